// The limits of the rows and of the variables, and the l1 term, as one list of hinges.
#pragma once

#include "constraints/local_program.hpp"
#include "model/point.hpp"

namespace largestep {

class RowLimits {
 public:
  // The three have an entry for each function, the objective included. A row that is `kept` is
  // linear, and must hold wherever the user's functions are called.
  RowLimits(Vector lower, Vector upper, Mask kept, const BoxL1* box_l1, Index dim);

  const Hinges& hinges() const { return hinges_; }
  const Hinge& operator[](Index k) const { return hinges_[k]; }
  Index count() const { return static_cast<Index>(hinges_.size()); }
  const BoxL1* box_l1() const { return box_l1_; }
  bool is_on_variable(const Hinge& hinge) const { return hinge.row >= lower_.size(); }
  bool is_kept(const Hinge& hinge) const { return is_on_variable(hinge) || kept_[hinge.row]; }
  bool keeps_rows() const { return kept_.any(); }

  // By how much each function is above its limits, or, if negative, below them.
  Vector violations(const Vector& values) const;
  // Φ with its l1 term.
  double objective(const Vector& values) const;
  // The weight of each row in the Lagrangian.
  Vector weights(const Vector& multipliers, double of_objective = 1) const;
  // The same without the slopes of the l1 term.
  Vector weights_of_limits(const Vector& multipliers) const;
  // The most by which that term changes over the sizes.
  double l1_scale(const Linearisation& at) const;

  // The hinges for a step from there: the inequalities that are kept lie inside by their rounding.
  Hinges for_step(const Linearisation& at) const;
  // The same with no l1 term, for a projection.
  Hinges for_projection(const Linearisation& at) const;
  // The same with the rows that are not kept as penalties, Σ (weight·violation)²/2.
  Hinges for_restoration(const Linearisation& at, const Vector& weights) const;
  // x + t·move, inside the box. A full step lands exactly on the breakpoints that are active.
  Vector destination(const Vector& x, const LocalStep& step, const Hinges& hinges, double t) const;
  // As in Surroundings. Empty if no kept row is near, or if they leave no room.
  Vector inward(const Linearisation& at) const;

  // The point with these multipliers. Its gradient is the Lagrangian's.
  Point point(std::shared_ptr<const Linearisation> at, Vector multipliers) const;
  // With the multipliers that make that shortest, if only the `chosen` hinges may be active.
  Point best_point(std::shared_ptr<const Linearisation> at, const Mask& chosen,
                   const Vector& guess) const;
  // The same, if those may be active that are reached, but for rounding, or passed.
  Point best_point(std::shared_ptr<const Linearisation> at) const;
  // The ε for which these multipliers give an ε-subgradient at those values: each times its slack.
  // A slack within its rounding counts as none, and the second is the most that this can leave out.
  double slack(const Linearisation& at, const Vector& values, const Vector& multipliers) const;
  double rounding(const Linearisation& at, const Vector& multipliers) const;
  // The largest product of a multiplier with the distance from its limit.
  double complementarity(const Point& point) const;

 private:
  const Vector lower_, upper_;
  const Mask kept_;
  const BoxL1* const box_l1_;
  const Index dim_;
  Hinges hinges_;
};

}  // namespace largestep
