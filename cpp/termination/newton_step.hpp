// The evidence that the success test (_stopping/success.py) weighs: Newton's step from a point,
// from the cheapest curvature that can be trusted there.
#pragma once

#include "model/evaluator.hpp"

namespace largestep {

// Up to this size every digit that values can give is cheap.
inline constexpr Index kFewVariables = 10;

// A variable that is far smaller than those it is coupled to cannot have digits of its own. It is
// measured against this share of them.
double coupled_share(const Evaluator& evaluator, Index size, double accuracy);

// A minimiser at zero has no digits, so a size is at least a tiny share of the start's, or of 1.
Vector least_sizes(const Vector& x0);

// The least that each variable's size counts as. `least` bounds it from below.
Vector size_floor(const Hessian& hessian, const Vector& x, const Vector& least,
                  const Evaluator& evaluator, double accuracy);

// The variables that would stay on their breakpoints if the others were off by `accuracy` times
// their sizes. A weaker hold could hide a long step, or a way down from a saddle.
Mask surely_active(Evaluator& evaluator, const Point& point, Hessian& hessian, const Vector& sizes,
                   double accuracy);

// With a separable term, all is on the face of the variables that are not held beyond doubt.
class NewtonStep {
 public:
  // `accuracy` is the relative size of step that matters. `least` bounds the variables' sizes from
  // below. `checked`, if there is one, stands for the Hessian.
  NewtonStep(Evaluator& evaluator, const Point& point, double accuracy, const Vector& least,
             std::shared_ptr<Hessian> checked = nullptr);

  // H⁻¹b; infinite where the curvature gives no answer.
  Vector solve(Vector b);
  // The part of v along which the curvature is negative, or no larger than its own error.
  // Without a factorisation, a mix of variables costs a solve. That is spent only where it matters:
  // beside a short step on a Φ that is not convex, where a plateau would pass for a minimiser.
  Vector unresolved(Vector v);
  // Whether this point's own Hessian is factorised.
  bool direct() const { return added_.size() > 0; }
  Vector times(const Vector& v) { return hessian_->apply_on_face(cleared(v, active())); }
  const Mask& active() const { return hessian_->active(); }

  Vector step;
  Vector floor, sizes;      // Each variable's own scale is max(|x|, floor).
  Vector diagonal;          // Of the Hessian, made positive; empty if it is not known.
  bool indefinite = false;  // By much more than the Hessian's error.

 private:
  struct Krylov {
    Vector x;
    bool ended;  // With a negligible residual, or an x that is too long to matter.
    // If there is one, the direction of no positive curvature that stopped it, and wayᵀH·way.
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
