#include "step/large_step.hpp"

#include <utility>

namespace largestep {
namespace {

constexpr int kMostTrials = 200;
// Once a point meets the gradient tolerance, the search has this long to reach the window too.
constexpr int kTrialsAfterTolerance = 6;
// Keeps a step inside the window and the inequality when others recompute them.
constexpr double kMargin = 1e-7;

// ṽ = (A x + a v)/(A + a), where a² = λ(A + a).
Vector extrapolate(const Vector& x, const Vector& v, double A, double lambda) {
  if (A == 0) return v;
  const double a = lambda * (1 + std::sqrt(1 + 4 * A / lambda)) / 2;
  return x + a / (A + a) * (v - x);
}

// Root finding for level(λ) = target, on logarithms, where it is nearly linear: secant steps, and
// bisection when they leave the bracket or are slow to shrink it.
class Bracket {
 public:
  // `miss` is log(level/target), and infinite if λ was too large to evaluate.
  double next(double lambda, double miss, double& slope) {
    const double at = std::log(lambda);
    if (std::isfinite(miss - last_miss_) && at != last_) {
      slope = std::clamp((miss - last_miss_) / (at - last_), 0.2, 8.0);
    }
    last_ = at;
    last_miss_ = miss;
    (miss > 0 ? high_ : low_) = at;
    double guess = at - (miss == kInfinity ? 2 : std::clamp(miss / slope, -15.0, 15.0));
    if (std::isfinite(high_ - low_) && (++bracketed_ % 3 == 0 || guess <= low_ || guess >= high_)) {
      guess = (low_ + high_) / 2;
    }
    return std::exp(guess);
  }

  bool closed() const { return high_ - low_ < 1e-3 || low_ > 600 || high_ < -600; }

 private:
  double low_ = -kInfinity, high_ = kInfinity, last_ = kNaN, last_miss_ = kNaN;
  int bracketed_ = 0;
};

}  // namespace

LargeStepSearch::LargeStepSearch(Problem& problem, Window window, std::optional<double> lipschitz)
    : problem_(problem),
      window_(window),
      order_(problem.order()),
      estimating_(!lipschitz),
      lipschitz_(lipschitz.value_or(kNaN)) {}

// Above the window's geometric middle, since larger steps make A grow faster. At order 1 the level
// is ℓλ itself and cannot miss.
double LargeStepSearch::target() const {
  if (order_ == 1) return std::max(window_.lower, window_.upper * (1 - kMargin));
  const double height = window_.sigma_hat > 0 ? 0.8 : 0.5;
  return window_.lower * std::pow(window_.upper / window_.lower, height);
}

// First guesses, from the model along the gradient.
void LargeStepSearch::start(TaylorModel& model) {
  const Point& centre = model.centre();
  const double curvature = std::max(0.0, model.gradient_curvature());
  if (estimating_) {
    // Low, so that the first step is long: raising ℓ costs no new model, and ends near the truth.
    // With Krylov iteration a long step is dear, so there the guess is for a short one.
    const bool krylov = model.hessian() && !model.hessian()->direct();
    const double size = std::max((krylov ? 1e-3 : 1) * norm(centre.x),
                                 std::min(centre.gradient_norm / curvature, 1.0));
    const double guess = factorial(order_) * centre.gradient_norm / power(size, order_);
    if (std::isnan(lipschitz_)) lipschitz_ = std::clamp(guess, 1e-280, 1e280);
  }
  const double r =
      Regulariser{0, lipschitz_ / target(), order_}.length(curvature, centre.gradient_norm);
  lambda_ = std::clamp(target() / lipschitz_ / power(r, order_ - 1), 1e-280, 1e280);
}

TensorStep LargeStepSearch::solve(TaylorModel& model, double lambda) const {
  const double weight = lipschitz_ / factorial(order_);
  const double floor = 10 * kEpsilon * model.centre().gradient_norm;
  if (window_.sigma_hat == 0) {
    // ℓ r^(p+1)/p!, and not the paper's ℓ r^(p+1)/(p+1)!: see docs/theory.md.
    const double guess = (order_ + 1) * target() / factorial(order_) / lambda;
    return solve_subproblem(model, {0, (order_ + 1) * weight, order_}, {floor, 1e-11}, guess);
  }
  // Inside the window slope(r) < 1.5/λ, so this tolerance gives ‖λ∇Φ_ṽ(x) + h‖ ≤ σ̂ r.
  const double guess = (1 + target() / factorial(order_)) / lambda;
  return solve_subproblem(model, {1 / lambda, weight, order_}, {floor, window_.sigma_hat / 1.5},
                          guess);
}

// The window scales with 1/ℓ, and the next trial follows it.
void LargeStepSearch::set_lipschitz(double lipschitz) {
  lipschitz = std::clamp(lipschitz, 1e-280, 1e280);
  lambda_ *= std::pow(lipschitz_ / lipschitz, order_ == 1 ? 1 : 1 / std::max(slope_, 1.0));
  lipschitz_ = lipschitz;
}

// What a wild step saw says little about a shorter one, so ℓ rises by at most 10^p, and by
// more with each failure in a row.
void LargeStepSearch::raise_lipschitz(double seen, int failures) {
  const double most = power(10, order_) * lipschitz_;
  set_lipschitz(std::fmin(std::fmax(seen, power(2, failures) * lipschitz_), most));
}

void LargeStepSearch::prepare_next(double lambda, double level, double seen) {
  lambda_ = lambda * std::pow(target() / level, 1 / slope_);
  const double ideal = lambda_ * lipschitz_, trend = ideal / last_ideal_;
  last_ideal_ = ideal;
  if (order_ > 1 && trend > 0) lambda_ *= std::clamp(std::pow(trend, 0.7), 0.7, 30.0);
  if (estimating_) {
    set_lipschitz(std::clamp(seen, lipschitz_ * (order_ == 1 ? 0.9 : 0.25), lipschitz_));
  }
}

LargeStep LargeStepSearch::step(const Point& x, const Vector& v, double A,
                                double gradient_tolerance) {
  LargeStep result, fallback;
  Point centre = x;
  const auto move_centre = [&](Vector to) {
    if (to != centre.x) centre = to == x.x ? x : evaluate(problem_, std::move(to));
  };
  const auto finish = [&](Outcome outcome) {
    if (outcome != Outcome::accepted && fallback.point.finite()) return fallback;
    if (outcome == Outcome::not_finite) result.point = centre;
    result.outcome = outcome;
    result.lipschitz = lipschitz_;
    return result;
  };
  const auto keep_if_small = [&](const Point& point, double lambda) {
    if (!point.finite() || point.gradient_norm > gradient_tolerance) return;
    fallback = {Outcome::small_gradient, point, lambda, lipschitz_};
  };

  const bool first = A == 0 || std::isnan(lambda_);
  if (first) {
    if (A == 0) move_centre(v);
    if (!centre.finite()) return finish(Outcome::not_finite);
    const auto model = problem_.model(centre, Accuracy::exact);
    if (!model->finite()) return finish(Outcome::not_finite);
    start(*model);
  }

  Bracket bracket;
  for (int trial = 0, after_tolerance = 0, failures = 0; trial < kMostTrials; ++trial) {
    if (fallback.point.finite() && ++after_tolerance > kTrialsAfterTolerance) break;
    const double lambda = order_ == 1 ? target() / lipschitz_ : lambda_;
    move_centre(extrapolate(x.x, v, A, lambda));
    if (std::isnan(fallback.lambda)) keep_if_small(centre, kNaN);
    if (centre.gradient_norm == 0) break;

    const auto model = centre.finite() ? problem_.model(centre, Accuracy::exact) : nullptr;
    TensorStep step;
    double level = kInfinity;
    if (model && model->finite()) {
      step = solve(*model, lambda);
      problem_.note_negative_curvature(*model, step.negative_curvature);
      if (std::isnan(step.residual)) return finish(Outcome::not_finite);
      level = lipschitz_ * lambda * power(step.length, order_ - 1);
    }

    const bool inside = order_ == 1 ? level < kInfinity
                                    : level >= window_.lower * (1 + kMargin) &&
                                          level <= window_.upper * (1 - kMargin);
    // A subproblem that could not be solved says nothing about λ. A larger ℓ makes it easier.
    const bool unsolved =
        estimating_ && lambda * step.residual > step.length && level > window_.lower;
    if (!inside && order_ > 1 && !unsolved) {
      lambda_ = bracket.next(lambda, std::log(level / target()), slope_);
      if (!bracket.closed()) continue;
    }

    // Outside the window here, the level has jumped over it: ṽ left the domain, or the model is not
    // convex. Either shows that ℓ is too small.
    double seen = kInfinity;
    result = {};
    if (level < kInfinity) {
      result.point = evaluate(problem_, centre.x + step.h);
      result.length = norm(result.point.x - centre.x);
      result.centre_gradient = centre.gradient_norm;
    }
    if (result.point.finite()) {
      const Point& point = result.point;
      result.remainder = norm(point.gradient - step.taylor_gradient);
      seen = factorial(order_) * result.remainder / power(result.length, order_);
      if (inside) result.lambda = lambda;
      // The exact subproblem at order 1 can meet the inequality with equality.
      const double allowed = window_.sigma * result.length * (1 + (order_ == 1 ? 1e-12 : -kMargin));
      if (inside && result.length > 0 &&
          norm(lambda * point.gradient + (point.x - centre.x)) <= allowed) {
        problem_.probe_curvature(*model);
        result = finish(Outcome::accepted);
        prepare_next(lambda, level, seen);
        return result;
      }
      keep_if_small(point, result.lambda);
      if (result.length <= 10 * kEpsilon * norm(centre.x)) break;
    }
    if (!estimating_) return finish(Outcome::inequality_failed);
    if (problem_.seen_nonconvex() && trial > 20) break;
    raise_lipschitz(seen, ++failures);
    if (first && model && model->finite()) start(*model);
    bracket = {};
  }
  return finish(Outcome::no_progress);
}

}  // namespace largestep
