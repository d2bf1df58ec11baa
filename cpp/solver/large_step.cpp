#include "solver/large_step.hpp"

#include <utility>

#include "hessian/hessian_metric.hpp"
#include "solver/proximal_point.hpp"
#include "subproblem/metric_box_l1.hpp"

namespace largestep {
namespace {

// A search takes two or three trials. This many let ℓ cross the range of a double.
constexpr int kMostTrials = 200;
// Once Φ is known not to be convex, a step may not exist.
constexpr int kTrialsIfNotConvex = 20;
// Once a point meets the gradient tolerance, the search has this long to reach the window too.
constexpr int kTrialsAfterTolerance = 6;
// The exact subproblem at order 1 can meet the error inequality with equality, up to this rounding.
constexpr double kEqualitySlack = 1e-12;
// A step or a residual of at most this relative size is rounding error.
constexpr double kRoundingOnly = 10 * kEpsilon;
// The relative residual that counts as exact: far below kInequalityMargin, and within reach of
// rounding.
constexpr double kExactResidual = 1e-11;
// Inside the window, λ times the regulariser's slope is below 1 + σ_u/2, and so below this.
constexpr double kLargestSlope = 1.5;

// Where to aim in the window, on a logarithmic scale. Larger steps make A grow faster, but the
// exact subproblem's window is too narrow to aim off its middle.
constexpr double kInexactHeight = 0.8, kExactHeight = 0.5;

// The slope of log(level) against log λ is 1 to p while ṽ stands still. A secant far outside that
// range saw ṽ move.
constexpr double kLeastSecant = 0.2, kGreatestSecant = 8;
// Moves of log λ: the longest that a secant is trusted for, and the retreat from a ṽ with no model.
constexpr double kLongestMove = 15, kRetreat = 2;
constexpr int kBisectionPeriod = 3;  // Secants alone may shrink the bracket from one end only.
// A bracket on log λ this narrow has a jump of the level in it, since every window is wider.
constexpr double kNarrowestBracket = 1e-3;
// If the jump is the edge of the domain, a closer ṽ would only give a worse model.
constexpr double kNarrowestAtEdge = 1;
constexpr double kLargestLog = 600;  // exp overflows at 709.

// With Krylov iteration a long step is dear, so the first is this fraction of ‖ṽ‖.
constexpr double kFirstKrylovStep = 1e-3;
// A failure raises ℓ by at most this to the power p, which shortens the step about this many times.
constexpr double kGreatestShortening = 10;
// A success lowers ℓ by at most these factors. At order 1 the next step has no search to absorb a
// bad guess.
constexpr double kFirstOrderFall = 0.9, kHigherOrderFall = 0.25;
// The next λ follows this power of its last change, damped against oscillation. It may rise fast,
// as it does near the minimiser, but falls slowly.
constexpr double kTrendPower = 0.7, kLeastTrend = 0.7, kGreatestTrend = 30;

// The proximal point tends to the minimiser as λ grows, so it ends up well inside the domain.
// These let λ grow a million times.
constexpr double kProximalGrowth = 10;
constexpr int kProximalAttempts = 7;

// Root finding for level(λ) = target, on logarithms, where it is nearly linear: secant steps, and
// bisection when they leave the bracket or are slow to shrink it.
class Bracket {
 public:
  // `miss` is log(level/target), and infinite if λ was too large to evaluate.
  double next(double lambda, double miss, double& slope) {
    const double at = std::log(lambda);
    if (std::isfinite(miss - last_miss_) && at != last_) {
      slope = std::clamp((miss - last_miss_) / (at - last_), kLeastSecant, kGreatestSecant);
    }
    last_ = at;
    last_miss_ = miss;
    (miss > 0 ? high_ : low_) = at;
    if (miss > 0) at_edge_ = miss == kInfinity;
    double guess =
        at - (miss == kInfinity ? kRetreat : std::clamp(miss / slope, -kLongestMove, kLongestMove));
    if (std::isfinite(high_ - low_) &&
        (++bracketed_ % kBisectionPeriod == 0 || guess <= low_ || guess >= high_)) {
      guess = (low_ + high_) / 2;
    }
    return std::exp(guess);
  }

  bool closed() const {
    return high_ - low_ < (at_edge_ ? kNarrowestAtEdge : kNarrowestBracket) || low_ > kLargestLog ||
           high_ < -kLargestLog;
  }

 private:
  double low_ = -kInfinity, high_ = kInfinity, last_ = kNaN, last_miss_ = kNaN;
  int bracketed_ = 0;
  bool at_edge_ = false;  // The upper end has no model.
};

}  // namespace

Vector extrapolate(const Vector& x, const Vector& v, double A, double lambda) {
  if (A == 0) return v;
  const double a = increment(lambda, A);
  return x + a / (A + a) * (v - x);
}

LargeStepSearch::LargeStepSearch(Evaluator& evaluator, Window window,
                                 std::optional<double> lipschitz)
    : evaluator_(evaluator),
      window_(window),
      order_(evaluator.order()),
      estimating_(!lipschitz),
      lipschitz_(lipschitz.value_or(kNaN)) {}

void LargeStepSearch::restart(std::shared_ptr<const Metric> metric) {
  if (metric && metric != metric_) {
    if (estimating_) lipschitz_ = kNaN;
    metric_ = std::move(metric);
    projected_.resize(0);
  }
  lambda_ = last_ideal_ = kNaN;
}

std::shared_ptr<Metric> LargeStepSearch::hessian_metric(const Point& start) {
  const auto hessian = hessian_for_metric(evaluator_, start.x, Accuracy::exact);
  return metric_from(*hessian, start, *metric_, last_lambda_);
}

// At order 1 the level is ℓλ itself and cannot miss.
double LargeStepSearch::target() const {
  if (order_ == 1) return std::max(window_.lower, window_.upper * (1 - kInequalityMargin));
  const double height = window_.sigma_hat > 0 ? kInexactHeight : kExactHeight;
  return window_.lower * std::pow(window_.upper / window_.lower, height);
}

// Outside the box, the model is at ṽ's projection, which is no further from any x inside. The last
// is kept, since another rounding of it would cost another model.
const Vector& LargeStepSearch::projection(const Vector& v_tilde) {
  if (!evaluator_.box_l1()) return v_tilde;
  if (projected_.size() == 0 || projected_ != v_tilde) {
    projection_ = nearest_inside(*metric_, *evaluator_.box_l1(), v_tilde);
    projected_ = v_tilde;
  }
  return projection_;
}

// First guesses, from the model along the gradient.
void LargeStepSearch::start(TaylorModel& model) {
  const Point& centre = model.centre();
  const double curvature = std::max(0.0, model.gradient_curvature(*metric_));
  const double gradient_norm = metric_->dual_norm(centre.gradient);
  if (estimating_) {
    // Low, so that the first step is long: raising ℓ costs no new model, and ends near the truth.
    const bool krylov = model.hessian() && !model.hessian()->direct();
    const double size = std::max((krylov ? kFirstKrylovStep : 1) * metric_->norm(centre.x),
                                 std::min(gradient_norm / curvature, 1.0));
    const double guess = factorial(order_) * gradient_norm / power(size, order_);
    if (std::isnan(lipschitz_)) lipschitz_ = representable(guess);
  }
  const double r = Regulariser{0, lipschitz_ / target(), order_}.length(curvature, gradient_norm);
  lambda_ = representable(target() / lipschitz_ / power(r, order_ - 1));
}

ModelStep LargeStepSearch::solve(TaylorModel& model, const Vector& v_tilde, double lambda) const {
  const Point& centre = model.centre();
  const Vector offset = centre.x == v_tilde ? Vector() : centre.x - v_tilde;
  const double weight = lipschitz_ / factorial(order_);
  // Beside l1, the least-norm subgradient is what is left of larger numbers.
  const double floor = kRoundingOnly * metric_->dual_norm(cleared(centre.smooth_gradient(),
                                                                  centre.gradient.array() == 0));
  if (window_.sigma_hat == 0) {
    // ℓ r^(p+1)/p!, and not the paper's ℓ r^(p+1)/(p+1)!: see docs/theory.md.
    const double guess = (order_ + 1) * target() / factorial(order_) / lambda;
    return solve_subproblem(model, {0, (order_ + 1) * weight, order_, offset, *metric_},
                            {floor, kExactResidual}, guess);
  }
  // This tolerance gives ‖λ∇Φ_ṽ(x) + h‖ ≤ σ̂ r.
  const double guess = (1 + target() / factorial(order_)) / lambda;
  return solve_subproblem(model, {1 / lambda, weight, order_, offset, *metric_},
                          {floor, window_.sigma_hat / kLargestSlope}, guess);
}

double LargeStepSearch::seen_lipschitz(const Vector& remainder, double length) const {
  return factorial(order_) * metric_->dual_norm(remainder) / power(length, order_);
}

// The window scales with 1/ℓ, and the next trial follows it.
void LargeStepSearch::set_lipschitz(double lipschitz) {
  lipschitz = representable(lipschitz);
  lambda_ *= std::pow(lipschitz_ / lipschitz, order_ == 1 ? 1 : 1 / std::max(slope_, 1.0));
  lipschitz_ = lipschitz;
}

// ℓ rises to the value seen, and at least by a factor that doubles with each failure in a row. What
// a wild step saw says little about a shorter one, hence the cap.
void LargeStepSearch::raise_lipschitz(double seen, int failures) {
  const double most = power(kGreatestShortening, order_) * lipschitz_;
  set_lipschitz(std::fmin(std::fmax(seen, power(2, failures) * lipschitz_), most));
}

void LargeStepSearch::prepare_next(double lambda, double level, double seen) {
  last_lambda_ = lambda;
  lambda_ = lambda * std::pow(target() / level, 1 / slope_);
  const double ideal = lambda_ * lipschitz_, trend = ideal / last_ideal_;
  last_ideal_ = ideal;
  if (order_ > 1 && trend > 0)
    lambda_ *= std::clamp(std::pow(trend, kTrendPower), kLeastTrend, kGreatestTrend);
  if (estimating_) {
    set_lipschitz(std::clamp(seen, lipschitz_ * (order_ == 1 ? kFirstOrderFall : kHigherOrderFall),
                             lipschitz_));
  }
}

// A shorter λ brings ṽ back, but while v is outside it can also pin x to the edge with a finite
// sum of a. A long step moves v to x + (A/a)(x − x_k), near x, and λ ≥ A makes A/a < 0.62.
LargeStep LargeStepSearch::proximal_step(const Point& x, const Vector& v, double A, double lambda,
                                         double largest_lipschitz) {
  lambda = std::max(lambda, A);
  for (int attempt = 0; attempt < kProximalAttempts; ++attempt, lambda *= kProximalGrowth) {
    const Vector v_tilde = extrapolate(x.x, v, A, lambda);
    Point point = proximal_point(evaluator_, *metric_, x, v_tilde, lambda,
                                 window_.sigma * (1 - kInequalityMargin));
    if (!point.finite()) continue;
    // The ℓ whose window holds the step. The step is large enough if that is at most the search's.
    const double length = metric_->norm(point.x - v_tilde);
    const double lipschitz = target() / (lambda * power(length, order_ - 1));
    if (!(lipschitz <= largest_lipschitz)) continue;
    LargeStep found{StepOutcome::accepted, point, lambda, lipschitz, length};
    found.subgradient =
        best_subgradient(*metric_, evaluator_.box_l1(), point, point.x - v_tilde, lambda);
    return found;
  }
  return {};
}

// The remainder at the known point gives a first ℓ that cannot be too high. With A = 0, ṽ is v for
// every λ, so the search stays on the one model.
std::optional<LargeStep> LargeStepSearch::step_at(const Vector& v_tilde, const Point& x,
                                                  const Point& known, double gradient_tolerance) {
  const Vector& inside = projection(v_tilde);
  const Point centre = inside == x.x ? x : evaluate(evaluator_, inside);
  const auto model = centre.finite() ? evaluator_.model(centre, Accuracy::exact) : nullptr;
  if (!model || !model->finite()) return std::nullopt;
  if (estimating_ && known.finite()) {
    const Vector h = known.x - centre.x;
    Vector predicted;
    model->evaluate(h, predicted);
    const double seen = seen_lipschitz(known.smooth_gradient() - predicted, metric_->norm(h));
    if (seen > 0 && seen < kInfinity) lipschitz_ = representable(seen);
  }
  return step(centre, v_tilde, 0, gradient_tolerance);
}

LargeStep LargeStepSearch::step(const Point& x, const Vector& v, double A,
                                double gradient_tolerance) {
  LargeStep result, fallback;
  Point centre = x;
  const BoxL1* box_l1 = evaluator_.box_l1();
  const auto move_centre = [&](const Vector& v_tilde) {
    const Vector& to = projection(v_tilde);
    if (to != centre.x) centre = to == x.x ? x : evaluate(evaluator_, to);
  };
  const auto finish = [&](StepOutcome outcome) {
    if (outcome != StepOutcome::accepted && fallback.point.finite()) return fallback;
    if (outcome == StepOutcome::not_finite) result.point = centre;
    result.outcome = outcome;
    result.lipschitz = lipschitz_;
    return result;
  };
  const auto keep_if_small = [&](const Point& point, double lambda) {
    if (!point.finite() || point.gradient_norm > gradient_tolerance) return;
    fallback = {StepOutcome::small_gradient, point, lambda, lipschitz_};
  };

  last_lambda_ = kNaN;
  const bool first = A == 0 || std::isnan(lambda_);
  if (first) {
    if (A == 0) move_centre(v);
    if (!centre.finite()) return finish(StepOutcome::not_finite);
    const auto model = evaluator_.model(centre, Accuracy::exact);
    if (!model->finite()) return finish(StepOutcome::not_finite);
    start(*model);
  }

  Bracket bracket;
  bool left_domain = false, tried_proximal = false;
  for (int trial = 0, after_tolerance = 0, failures = 0; trial < kMostTrials; ++trial) {
    if (fallback.point.finite() && ++after_tolerance > kTrialsAfterTolerance) break;
    const double lambda = order_ == 1 ? target() / lipschitz_ : lambda_;
    const Vector v_tilde = extrapolate(x.x, v, A, lambda);
    move_centre(v_tilde);
    if (std::isnan(fallback.lambda)) keep_if_small(centre, kNaN);
    if (centre.finite() && centre.gradient_norm == 0) break;
    left_domain = left_domain || !centre.finite();

    const auto model = centre.finite() ? evaluator_.model(centre, Accuracy::exact) : nullptr;
    ModelStep step;
    double level = kInfinity;
    if (model && model->finite()) {
      step = solve(*model, v_tilde, lambda);
      if (metric_->euclidean()) evaluator_.convexity().observe(*model, step.negative_curvature);
      if (std::isnan(step.residual)) return finish(StepOutcome::not_finite);
      level = lipschitz_ * lambda * power(step.length, order_ - 1);
    }

    const bool inside = order_ == 1 ? level < kInfinity
                                    : level >= window_.lower * (1 + kInequalityMargin) &&
                                          level <= window_.upper * (1 - kInequalityMargin);
    // A subproblem that could not be solved says nothing about λ. A larger ℓ makes it easier.
    const bool unsolved =
        estimating_ && lambda * step.residual > step.length && level > window_.lower;
    if (!inside && order_ > 1 && !unsolved) {
      lambda_ = bracket.next(lambda, std::log(level / target()), slope_);
      if (!bracket.closed()) continue;
    }

    // Outside the window here, the level has jumped over it: ṽ left the domain, or the model is not
    // convex. A larger ℓ, with its shorter λ, is the remedy for the second and the last resort for
    // the first.
    if (!inside && left_domain && !std::exchange(tried_proximal, true)) {
      LargeStep proximal = proximal_step(x, v, A, lambda, lipschitz_);
      if (proximal.outcome == StepOutcome::accepted) return proximal;
    }
    double seen = kInfinity;
    result = {};
    if (level < kInfinity) {
      result.point = evaluate(evaluator_, ProjectedPath(box_l1, centre.x, step.h).at(1));
      result.length = metric_->norm(result.point.x - v_tilde);
      result.centre_gradient = norm(centre.smooth_gradient());
    }
    if (result.point.finite()) {
      const Point& point = result.point;
      const Vector remainder = point.smooth_gradient() - step.taylor_gradient;
      result.remainder = norm(remainder);
      result.seen = seen = seen_lipschitz(remainder, result.length);
      if (inside) result.lambda = lambda;
      const double allowed =
          window_.sigma * result.length * (1 + (order_ == 1 ? kEqualitySlack : -kInequalityMargin));
      const Vector h = point.x - v_tilde;
      result.subgradient = best_subgradient(*metric_, box_l1, point, h, lambda);
      if (inside && result.length > 0 &&
          metric_->norm(lambda * metric_->solve(result.subgradient) + h) <= allowed) {
        evaluator_.convexity().probe(*model);
        result = finish(StepOutcome::accepted);
        prepare_next(lambda, level, seen);
        return result;
      }
      keep_if_small(point, result.lambda);
      if (result.length <= kRoundingOnly * metric_->norm(centre.x)) break;
    }
    if (!estimating_) return finish(StepOutcome::inequality_failed);
    if (evaluator_.convexity().violated() && trial > kTrialsIfNotConvex) break;
    raise_lipschitz(seen, ++failures);
    if (first && model && model->finite()) start(*model);
    bracket = {};
  }
  return finish(StepOutcome::no_progress);
}

}  // namespace largestep
