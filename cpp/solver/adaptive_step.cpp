#include "solver/adaptive_step.hpp"

#include <utility>

#include "hessian/hessian_metric.hpp"

namespace largestep {
namespace {

// The first λ times the curvature, which is 1 in the Hessian's own metric: 4/5 of Newton's step.
constexpr double kFirstGuess = 4;
// A sequence's first step may fall this far short of that, which costs a few steps to climb back.
constexpr double kFirstShortfall = 1e3;
// Before a fresh model, the old one gets so many more attempts, each at a λ that many times lower.
constexpr int kRetries = 2;
constexpr double kRetryFall = 16;
// On a polyhedron, the proximal step makes so many quasi-Newton steps.
constexpr int kMostPolyhedralSteps = 200;

}  // namespace

AdaptiveSearch::AdaptiveSearch(Evaluator& evaluator, Window window, std::optional<double> lipschitz,
                               bool borrows, ConstrainedProblem* constraints)
    : evaluator_(evaluator),
      window_(window),
      estimating_(!lipschitz),
      lazy_(evaluator, window.sigma * (1 - kInequalityMargin), borrows),
      fresh_(evaluator, window, lipschitz),
      lipschitz_(lipschitz.value_or(0)) {
  if (constraints)
    polyhedral_ =
        std::make_unique<PolyhedralSteps>(*constraints, evaluator, lazy_, window, lipschitz);
}

std::shared_ptr<Metric> AdaptiveSearch::hessian_metric(const Point& start) {
  first_guess_ = kFirstGuess;
  const auto& hessian = lazy_.hessian_near(start);
  if (!hessian) return nullptr;
  if (lazy_.has_recent_metric() && !metric_->euclidean()) {
    return std::const_pointer_cast<Metric>(metric_);
  }
  lazy_.note_new_metric();
  return metric_from(*hessian, start, *metric_, last_lambda_);
}

void AdaptiveSearch::restart(std::shared_ptr<const Metric> metric) {
  fresh_.restart(metric);
  if (!metric || metric == metric_) return;
  if (estimating_) lipschitz_ = 0;
  metric_ = std::move(metric);
}

// By the curvature along the steepest direction, and for a step no longer than max(‖x‖, 1).
double AdaptiveSearch::first_guess(const Point& x) {
  const double gradient_norm = metric_->dual_norm(x.gradient);
  const Vector unit = metric_->solve(x.gradient / gradient_norm);
  double guess = std::max(norm(x.x), 1.0) / norm(unit) / gradient_norm;
  if (Hessian* hessian = evaluator_.order() > 1 ? lazy_.hessian_near(x).get() : nullptr) {
    const double curvature = unit.dot(hessian->apply(unit));
    if (curvature > 0) guess = std::min(guess, kFirstGuess / curvature);
  }
  return guess > 0 ? representable(guess) : 1;
}

// Whether it is full or large. With A = 0, ṽ is v whatever the guess, so any λ can be the guess.
bool AdaptiveSearch::serves(const LargeStep& step, double A) const {
  const double level = lipschitz_ * step.lambda * power(step.length, evaluator_.order() - 1);
  return step.lambda >= (A == 0 ? first_guess_ / kFirstShortfall : guess_) ||
         level >= window_.lower * (1 + kInequalityMargin);
}

LargeStep AdaptiveSearch::attempt(const Point& x, const Vector& v_tilde, double lambda,
                                  double gradient_tolerance) {
  return polyhedral_ ? polyhedral_->proximal(*metric_, x, v_tilde, lambda, kMostLazySteps)
                     : lazy_.run(*metric_, x, v_tilde, lambda, gradient_tolerance);
}

LargeStep AdaptiveSearch::lazy_step(const Point& x, const Vector& v_tilde, double A,
                                    double gradient_tolerance) {
  LargeStep best = attempt(x, v_tilde, guess_, gradient_tolerance);
  const bool lower_may_serve = A == 0 || lipschitz_ > 0;
  double aim = guess_;
  for (int retry = 0; retry < kRetries && lower_may_serve && !serves(best, A); ++retry) {
    aim /= kRetryFall;
    if (best.lambda >= aim) break;
    LargeStep other = attempt(x, v_tilde, aim, gradient_tolerance);
    if (other.lambda > best.lambda) best = std::move(other);
  }
  return best;
}

// The paper's step on the true model at ṽ, which is large. Where Φ has no model there, a proximal
// step, which is full.
LargeStep AdaptiveSearch::fresh_step(const Point& x, const Vector& v_tilde,
                                     double gradient_tolerance) {
  std::optional<LargeStep> step =
      polyhedral_ ? polyhedral_->tensor(*metric_, x, v_tilde, guess_)
                  : fresh_.step_at(v_tilde, x, lazy_.last_trial(), gradient_tolerance);
  if (!step && polyhedral_) {
    LargeStep found = polyhedral_->proximal(*metric_, x, v_tilde, guess_, kMostPolyhedralSteps);
    return found.lambda >= guess_ ? found : LargeStep();
  }
  if (!step || step->outcome == StepOutcome::not_finite)
    return fresh_.proximal_step(x, v_tilde, 0, guess_, kInfinity);
  if (step->outcome == StepOutcome::accepted) {
    lipschitz_ = std::max(lipschitz_, step->lipschitz);
    if (evaluator_.order() > 1) lazy_.adopt(evaluator_.last_hessian());
  }
  return std::move(*step);
}

AdaptiveStep AdaptiveSearch::step(const Point& x, const Vector& v, double A,
                                  double gradient_tolerance) {
  lazy_.begin(x);
  if (std::isnan(first_guess_)) first_guess_ = first_guess(x);
  // A sequence takes over the last guess, unless that led to a failure.
  if (A == 0) guess_ = last_lambda_ > 0 ? std::max(guess_, first_guess_) : first_guess_;
  const Vector v_tilde = extrapolate(x.x, v, A, guess_);
  LargeStep found = lazy_step(x, v_tilde, A, gradient_tolerance);
  if (!serves(found, A) && !polyhedral_ && lazy_.lowest().gradient_norm <= gradient_tolerance) {
    // The run can end there, and a fresh model is at its dearest so near to the rounding floor.
    found = {StepOutcome::small_gradient, lazy_.lowest()};
  } else if (!serves(found, A)) {
    LargeStep fresh = fresh_step(x, v_tilde, gradient_tolerance);
    lazy_.offer(fresh.point);
    // Its ℓ may show that the lazy step was large after all.
    if (!(found.lambda > fresh.lambda && serves(found, A))) found = std::move(fresh);
  }
  AdaptiveStep step{std::move(found), guess_, lazy_.end()};
  if (step.outcome != StepOutcome::accepted) {  // What has been learnt may be the cause.
    last_lambda_ = kNaN;
    lazy_.adopt(nullptr);
    return step;
  }
  if (A == 0) step.guess = step.lambda;
  const bool full = step.lambda >= step.guess;
  step.lipschitz = full ? kNaN : lipschitz_;
  guess_ = full ? step.guess * kGuessFactor : step.guess / kGuessFactor;
  last_lambda_ = step.lambda;
  return step;
}

}  // namespace largestep
