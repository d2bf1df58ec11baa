// STEP 2 of the paper's tensor algorithms: find λ and x with λ‖x − ṽ(λ)‖^(p−1) inside the window.
#pragma once

#include <optional>

#include "model/evaluator.hpp"
#include "subproblem/subproblem.hpp"

namespace largestep {

// Keeps a step inside the window and the inequality when others recompute them.
inline constexpr double kInequalityMargin = 1e-7;

struct Window {
  // Bounds on ℓ·λ·r^(p−1).
  double lower, upper;
  // The error inequality is ‖λM⁻¹w + x − ṽ‖ ≤ sigma·r, for a subgradient w at x.
  double sigma;
  // The inexact subproblem's tolerance; zero selects the exact subproblem.
  double sigma_hat;
};

enum class StepOutcome {
  accepted,
  small_gradient,     // The point meets the gradient tolerance, but is no step of the framework.
  inequality_failed,  // With the given ℓ.
  not_finite,         // A derivative at ṽ.
  no_progress,        // Rounding hides the step, or the trials ran out.
};

struct LargeStep {
  StepOutcome outcome = StepOutcome::no_progress;
  Point point;                    // Unless accepted: the last point tried, which may be empty.
  double lambda = kNaN;           // NaN unless the point is inside the window.
  double lipschitz = kNaN;        // The ℓ of the window.
  double length = kNaN;           // r
  double seen = kNaN;             // p!‖∇Φ(x) − ∇T(x − ṽ)‖/r^p, which is at most a true ℓ.
                                  // NaN for a proximal step, which has no model T.
  double remainder = kNaN;        // The Euclidean norms of that difference,
  double centre_gradient = kNaN;  // and of ∇Φ(ṽ).
  Vector subgradient{};           // The w of an accepted step.
  // With linear constraints: its ε, and the multiplier of each row.
  double eps = 0;
  Vector multipliers{};
};

// The a > 0 with a² = λ(A + a).
inline double increment(double lambda, double A) {
  return lambda * (1 + std::sqrt(1 + 4 * A / lambda)) / 2;
}

// ṽ = (A x + a v)/(A + a).
Vector extrapolate(const Vector& x, const Vector& v, double A, double lambda);

class LargeStepSearch {
 public:
  // Without `lipschitz`, ℓ rises when a step breaks the error inequality and falls when it can.
  LargeStepSearch(Evaluator& evaluator, Window window, std::optional<double> lipschitz);

  LargeStep step(const Point& x, const Vector& v, double A, double gradient_tolerance);
  // For a new sequence; null keeps the metric. All norms are the metric's, but for that of the
  // gradient tolerance.
  void restart(std::shared_ptr<const Metric> metric);
  // For a sequence from this point; null if the Hessian is not finite.
  std::shared_ptr<Metric> hessian_metric(const Point& start);
  // The step from a fixed ṽ, unless Φ has no model there. The two points spare evaluations.
  std::optional<LargeStep> step_at(const Vector& v_tilde, const Point& x, const Point& known,
                                   double gradient_tolerance);
  // A step with at least this λ, which needs no model at ṽ. It is large for an ℓ up to the given.
  LargeStep proximal_step(const Point& x, const Vector& v, double A, double lambda,
                          double largest_lipschitz);

 private:
  double target() const;
  const Vector& projection(const Vector& v_tilde);
  void start(TaylorModel& model);
  ModelStep solve(TaylorModel& model, const Vector& v_tilde, double lambda) const;
  double seen_lipschitz(const Vector& remainder, double length) const;
  void raise_lipschitz(double seen, int failures);
  void prepare_next(double lambda, double level, double seen);
  void set_lipschitz(double lipschitz);

  Evaluator& evaluator_;
  const Window window_;
  const int order_;
  const bool estimating_;
  std::shared_ptr<const Metric> metric_ = std::make_shared<Metric>();
  Vector projected_, projection_;  // The last ṽ, and its nearest point in the box.
  double lipschitz_;
  double lambda_ = kNaN;       // The next trial.
  double last_lambda_ = kNaN;  // Of the last step, unless that failed or had no model.
  double last_ideal_ = kNaN;   // ℓ times the λ that would have met the target in the last step.
  double slope_ = 1;           // Of log(λ r^(p−1)) against log λ.
};

}  // namespace largestep
