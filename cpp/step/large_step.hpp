// STEP 2 of the paper's tensor algorithms: find λ and x with λ‖x − ṽ(λ)‖^(p−1) inside the window.
#pragma once

#include <optional>

#include "model/problem.hpp"
#include "step/subproblem.hpp"

namespace largestep {

struct Window {
  // Bounds on ℓ·λ·r^(p−1).
  double lower, upper;
  // The error inequality is ‖λw + x − ṽ‖ ≤ sigma·r, for a subgradient w at x.
  double sigma;
  // The inexact subproblem's tolerance; zero selects the exact subproblem.
  double sigma_hat;
};

enum class Outcome {
  accepted,
  small_gradient,     // The point meets the gradient tolerance, but is no step of the framework.
  inequality_failed,  // With the given ℓ.
  not_finite,         // A derivative at ṽ.
  no_progress,        // Rounding hides the step, or the trials ran out.
};

struct LargeStep {
  Outcome outcome = Outcome::no_progress;
  Point point;                    // Unless accepted: the last point tried, which may be empty.
  double lambda = kNaN;           // NaN unless the point is inside the window.
  double lipschitz = kNaN;        // The ℓ of the window.
  double length = kNaN;           // r
  double remainder = kNaN;        // ‖∇Φ(x) − ∇T(x − ṽ)‖, at most ℓ r^p / p! for a true ℓ.
                                  // NaN for a proximal step, which has no model T.
  double centre_gradient = kNaN;  // ‖∇Φ(ṽ)‖
  Vector subgradient{};           // The w of an accepted step.
};

class LargeStepSearch {
 public:
  // Without `lipschitz`, ℓ rises when a step breaks the error inequality and falls when it can.
  LargeStepSearch(Problem& problem, Window window, std::optional<double> lipschitz);

  LargeStep step(const Point& x, const Vector& v, double A, double gradient_tolerance);

 private:
  double target() const;
  void start(TaylorModel& model);
  TensorStep solve(TaylorModel& model, const Vector& v_tilde, double lambda) const;
  LargeStep proximal_step(const Point& x, const Vector& v, double A, double lambda);
  void raise_lipschitz(double seen, int failures);
  void prepare_next(double lambda, double level, double seen);
  void set_lipschitz(double lipschitz);

  Problem& problem_;
  const Window window_;
  const int order_;
  const bool estimating_;
  double lipschitz_;
  double lambda_ = kNaN;      // The next trial.
  double last_ideal_ = kNaN;  // ℓ times the λ that would have met the target in the last step.
  double slope_ = 1;          // Of log(λ r^(p−1)) against log λ.
};

}  // namespace largestep
