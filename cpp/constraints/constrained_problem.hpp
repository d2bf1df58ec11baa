// One run's access to the objective and the constraints together, whatever gives their derivatives.
#pragma once

#include <optional>

#include "constraints/row_limits.hpp"

namespace largestep {

struct Constraint {
  std::shared_ptr<VectorFunction> function;
  Vector lower, upper;
  Mask kept;
};

class ConstrainedProblem {
 public:
  using Linearised = std::shared_ptr<const Linearisation>;

  // No difference has a shorter step than `least_steps`, which may be empty.
  ConstrainedProblem(std::shared_ptr<VectorFunction> objective, const BoxL1* box_l1,
                     const std::vector<Constraint>& constraints, Vector x0,
                     const Vector& least_steps);

  const RowLimits& limits() const { return limits_; }
  Index functions() const { return measured_.size(); }
  long jacobians() const { return jacobians_; }

  enum Asked { for_step, for_probe, constraints_alone };
  // Of all the rows. They are NaN, with no call, outside an inequality that is kept.
  Vector values(const Vector& x, Asked asked = for_step);
  // At the end of a step of this length. Beyond the sizes, the functions may overflow.
  Vector trial_values(const Vector& x, double length) {
    return values(x, length > 1 ? for_probe : for_step);
  }
  // The same with zeros for the functions that are not linear.
  Vector linear_values(const Vector& x) const;
  // Null if something is not finite.
  Linearised linearise(Vector values);
  // The nearest point to x that the kept rows allow, or nothing. It calls no user's function.
  std::optional<Vector> within_kept_rows(Vector x);
  // The point there, which has no gradient if something is not finite.
  Point start(const Vector& x);
  // The first function that was not finite at the last such point, and whether its value was.
  std::pair<Index, bool> culprit() const { return culprit_; }

  // Adds the exact Hessians of the rows that have them, with these weights.
  void add_hessians(const Vector& x, const Vector& weights, SymmetricMatrix& sum);
  // The other functions, as far as is known.
  const Mask& lacks_hessian() const { return lacks_hessian_; }
  const Mask& has_users_jacobian() const { return has_users_jacobian_; }

  // The relative error of the noisiest function.
  double precision(const Linearisation& at) const;
  bool is_differenced() const { return is_differenced_; }
  // Whether the differences, and the noise that was measured, belong to another place.
  bool is_rough(const Linearisation& at) const;
  // Measures the noise of the differenced functions, or of `all`, and fits the differences. Null if
  // that was done here before.
  Linearised refine(const Linearisation& at, bool all);
  // Goes back to forward differences, for a run that starts somewhere else.
  void undo_refinement();
  // A point beside x from which every move of this share of the sizes is allowed.
  Vector clear_of_limits(const Linearisation& at, double share) const;

 private:
  struct Block {
    std::shared_ptr<VectorFunction> function;
    Index first, size;
    std::optional<JacobianDifferences> differences{};
  };

  bool is_near_refinement(const Linearisation& at) const;
  Linearised linearise_linear_rows(const Vector& x, Vector sizes) const;
  Linearised assemble(Vector values, const std::vector<Slopes>& parts, Vector sizes) const;

  std::vector<Block> blocks_;
  const RowLimits limits_;
  const Vector x0_;
  Vector measured_, precision_;
  Mask lacks_hessian_, has_users_jacobian_;
  bool is_differenced_ = false;
  Vector refined_at_;
  Array refined_magnitudes_;
  bool refined_all_ = false;
  long jacobians_ = 0;
  std::pair<Index, bool> culprit_{0, false};
};

}  // namespace largestep
