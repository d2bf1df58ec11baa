// The Jacobian of one function from its values. The differences are forward ones until they are
// refined, and then central ones with steps that are fitted to the function.
#pragma once

#include "oracle/box_l1.hpp"
#include "oracle/vector_function.hpp"

namespace largestep {

// A Jacobian, with the error of each stored entry.
struct Slopes {
  SparseRows matrix;
  Vector errors;
};

// Where a difference may go from a point.
struct Surroundings {
  const Vector &x, &sizes;
  const BoxL1* box;
  // If some rows must stay feasible: adding t times this to a move of t times the sizes keeps them
  // so. Otherwise empty.
  const Vector& inward;
};

class JacobianDifferences {
 public:
  // No step is shorter than `least_steps`, which may be empty. If it `keeps_zeros`, a slope that
  // rounding may have hidden has an entry for its error.
  JacobianDifferences(VectorFunction& function, Index dim, Vector least_steps, bool keeps_zeros);

  // `measured` is the least noise that each value is known to have.
  Slopes jacobian(const Surroundings& around, const Vector& values, const Vector& measured);
  // The next Jacobian fits the steps of central differences, and later ones use them.
  void refine() { must_fit_ = is_central_ = true; }
  void undo_refinement() { must_fit_ = is_central_ = false; }

 private:
  struct Entry {
    Index row;
    double slope, error;
    double gain;  // The error still lacks this multiple of the row's noise.
  };
  using Column = std::vector<Entry>;
  // Variables that share no row, and so are moved together.
  struct Group {
    Indices variables;
    double share = 0;         // Of the sizes: the step of its central difference.
    bool is_constant = true;  // Its columns have not been seen to change.
    Array truncation{};       // Of the rows' changes over that step. Empty if it is below noise.
  };
  // The steps of a group's variables, and the multiple of them at which the second sample lies.
  struct Steps {
    Vector moves;
    double share, second;
  };

  Steps steps_of(const Indices& variables, double share, bool central) const;
  Vector change(const Indices& variables, const Steps& steps, double multiple, bool probes = false);
  void forward(const Group& group, double share);
  void central(Group& group);
  void fit(Group& group);
  void store(const Group& group, const Steps& steps, const Vector& changes, double gain,
             const Array& truncation = {});
  bool constant_columns_hold();
  void renew(Group& group, bool compares);
  void estimate_noise();
  Slopes assemble() const;

  VectorFunction& function_;
  const Vector least_steps_;
  const bool keeps_zeros_;
  const SparseMatrix pattern_;
  std::vector<Group> groups_;
  std::vector<Column> columns_;
  bool has_columns_ = false, is_central_ = false, must_fit_ = false;

  // Of the call in progress.
  const Surroundings* around_ = nullptr;
  const Vector *values_ = nullptr, *measured_ = nullptr;
  Array noise_, scales_;  // Of each row: its value's error, and its change over the sizes.
};

}  // namespace largestep
