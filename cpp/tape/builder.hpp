// Writes a tape while the user's program runs. Each operation is also carried out at once, since
// the program may branch on its result.
#pragma once

#include <stdexcept>

#include "linalg/design.hpp"
#include "tape/chain.hpp"
#include "tape/matrix_nodes.hpp"
#include "tape/scalar_run.hpp"
#include "tape/tape.hpp"

namespace largestep {

// The most numbers on a tape. With its derivatives each takes about 50 bytes, or 80 at order 4.
inline constexpr Index kLargestTape = 40'000'000;
// An operation on single numbers counts as this many, for its memory and the time to record it.
inline constexpr Index kScalarWeight = 20;

struct TapeTooLarge : std::length_error {
  TapeTooLarge() : std::length_error("the tape is too large") {}
};

class TapeBuilder {
 public:
  // A list of slots. One slot stands for itself repeated, where an operation allows that.
  struct List {
    const Slot* data;
    Index size;
    Slot operator[](Index i) const { return data[size == 1 ? 0 : i]; }
  };

  explicit TapeBuilder(const Vector& x);

  Index size() const { return static_cast<Index>(kinds_.size()); }
  double value(Slot slot) const { return space_.value[0][slot]; }
  bool is_constant(Slot slot) const { return kinds_[slot] == Kind::constant; }
  // Throws unless so many more numbers fit.
  void require_room(Index count) const;

  // Returns the first of their slots.
  Slot constants(const double* values, Index count);
  Slot apply(const Rule& rule, Slot a, Slot b);
  // The rest write the slots of their results to `out`. Matrices are listed column after column.
  void apply(const Rule& rule, List a, List b, Index count, Slot* out);
  // Within each run of `length` slots: the first, the rule of that and the second, and so on.
  void accumulate(const Rule& rule, List a, Index length, Slot* out);
  void sums(List a, Index terms, Slot* out);
  void look_up(List points, List knots, List table, Slot* out);
  void data_product(std::shared_ptr<const Design> data, List factor, Slot* out);
  void product(List a, Index a_rows, List b, Slot* out);
  void solve(List a, Index rows, Triangle part, List b, Slot* out);
  void cholesky(List a, Index rows, Slot* out);
  void log_determinant(List a, Index rows, Slot* out);

  // The program then depends on the slot's truth.
  void guard(Slot slot, bool is_branch);
  // Nothing more can be recorded afterwards. The tape takes the values, unless a copy must stay
  // here to be read.
  std::shared_ptr<Tape> finish(List outputs, bool keeps_values);

 private:
  // In the order in which they pass from operands to results.
  enum class Kind : std::uint8_t { constant, stepwise, active };

  Kind kind_of(List slots) const;
  Range allocate(Index count, Kind kind);
  // The same numbers in a row: the slots themselves, or copies.
  Range as_range(List slots);
  MatrixRange as_matrix(List slots, Index rows) {
    return {as_range(slots), rows, kind_of(slots) == Kind::constant};
  }
  // `make` gives the node for these results.
  template <class Make>
  Range add_node(Index count, Kind kind, Slot* out, Make make);
  void push(std::unique_ptr<Node> node);
  // Does the work by cheaper rules, if the constant allows that.
  bool simplify(const Rule& rule, List a, double b, Index count, Slot* out);

  const Index dim_;
  Workspace space_;
  std::vector<Kind> kinds_;
  Index scalar_operations_ = 0;
  Tape::Nodes nodes_;
  // The last node, if it can take more operations.
  ScalarRun* run_ = nullptr;
  Chain* chain_ = nullptr;
  std::vector<Guard> guards_;
};

}  // namespace largestep
