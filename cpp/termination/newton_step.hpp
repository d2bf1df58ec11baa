// The evidence that the test of convergence weighs: Newton's step from a point, from the cheapest
// curvature that can be trusted there.
#pragma once

#include "termination/criteria.hpp"

namespace largestep {

// With bounds or l1, all is on the face of the variables that are not strictly active.
class NewtonStep {
 public:
  // `least` bounds the variables' sizes from below. `checked`, if there is one, stands for the
  // Hessian.
  NewtonStep(Evaluator& evaluator, const Point& point, const Criteria& criteria,
             const Vector& least, std::shared_ptr<Hessian> checked = nullptr);

  // H⁻¹b; infinite where the curvature gives no answer.
  Vector solve(Vector b);
  // The part of v along which the curvature is negative, or no larger than its own error.
  // Without a factorisation, a mix of variables costs a solve. That is spent only where it matters:
  // beside a short step on a Φ that may not be convex, where a plateau would pass for a minimiser.
  Vector unresolved(Vector v);
  // Whether this point's own Hessian is factorised.
  bool direct() const { return added_.size() > 0; }
  Vector times(const Vector& v) { return hessian_->apply_on_face(cleared(v, active())); }
  bool is_differenced() const { return error_bounds().size() > 0; }
  const Vector& error_bounds() const { return hessian_->error_bounds(); }
  const Mask& active() const { return hessian_->active(); }

  Vector step;
  Vector floor, sizes;      // Each variable's own scale is max(|x|, floor).
  Vector diagonal;          // Of the Hessian, made positive; empty if it is not known.
  bool indefinite = false;  // By much more than the Hessian's error.

 private:
  struct Krylov {
    Vector x;
    bool ended;  // With a negligible residual, or an x that is too long to matter.
    // If there is one, the direction of no positive curvature that stopped it, and its curvature.
    Vector direction{};
    double curvature = 0;
  };

  // A step beyond this is far too long to pass.
  double longest_step() const { return std::sqrt(accuracy_) * norm(cleared(sizes, active())); }
  void factor();
  Krylov conjugate_gradients(const Vector& b, double longest);
  Vector forgotten(const Vector& v);
  double curvature_share(double curvature, const Vector& p);
  bool is_lost_in_error(double share) const;
  bool residual_is_negligible(const Vector& residual, const Vector& solved, const Vector& b,
                              const Vector& peak) const;

  Properties known_;
  double accuracy_;
  std::shared_ptr<Hessian> hessian_, preconditioner_;
  Vector added_;              // To the diagonal, in the factorisation of this point's own Hessian.
  Eigen::ArrayX<bool> idle_;  // Without that factorisation: which variables have no curvature.
  bool may_be_plateau_ = false;
};

}  // namespace largestep
