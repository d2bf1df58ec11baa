#include "solver/polyhedral_step.hpp"

#include "model/noise.hpp"

namespace largestep {
namespace {

// Each line search halves its step so often, and wants this share of the fall that the slope
// promises.
constexpr int kMostStepHalvings = 40;
constexpr double kWantedFall = 1e-4;
constexpr int kMostModelSteps = 100, kMostLipschitzTrials = 20;
// The model's minimiser may use this share of what the model's own error leaves of σ.
constexpr double kModelResidualShare = 0.5;

void add_metric(SymmetricMatrix& sum, const Metric& metric, double weight) {
  if (Hessian* matrix = metric.matrix()) {
    sum.add_stored(*matrix, weight);
  } else {
    for (Index j = 0; j < sum.size(); ++j)
      sum.add(j, j, weight * (metric.euclidean() ? 1 : metric.diagonal()[j]));
  }
}

// H + weight·M. A Hessian that is known only by its products is left to the secant updates.
SymmetricMatrix shifted(Hessian* hessian, const Metric& metric, double weight, Index size) {
  SymmetricMatrix sum(size);
  if (hessian && std::isfinite(hessian->norm_bound())) sum.add_stored(*hessian);
  add_metric(sum, metric, weight);
  sum.compress();
  return sum;
}

void update_bfgs(SymmetricMatrix& matrix, const Vector& step, const Vector& change) {
  const Vector product = matrix.times(step);
  const double curvature = change.dot(step), expected = product.dot(step);
  if (!(expected > 0 && curvature > std::sqrt(kEpsilon) * expected)) return;
  matrix.add_outer_product(change / std::sqrt(curvature), 1);
  matrix.add_outer_product(product / std::sqrt(expected), -1);
}

}  // namespace

PolyhedralSteps::PolyhedralSteps(ConstrainedProblem& problem, Evaluator& evaluator,
                                 LazySearch& lazy, Window window, std::optional<double> lipschitz)
    : problem_(problem),
      limits_(problem.limits()),
      evaluator_(evaluator),
      lazy_(lazy),
      window_(window),
      given_lipschitz_(lipschitz),
      guess_(Vector::Zero(limits_.count())) {}

// The rows are the same everywhere, so any linearisation serves for a step from x.
LocalStep PolyhedralSteps::solve(const Linearisation& at, SymmetricMatrix hessian,
                                 const Vector& gradient, const Vector& x, bool with_l1) {
  LocalProgram program(at, std::move(hessian), gradient, with_l1 ? limits_.l1_scale(at) : 0);
  const Hinges hinges = with_l1 ? limits_.for_step(at) : limits_.for_projection(at);
  LocalStep step = program.solve(0, hinges, problem_.linear_values(x), guess_);
  if (step.is_solved() && with_l1) guess_ = step.multipliers;
  return step;
}

Point PolyhedralSteps::point_at(const Vector& x) {
  const auto at = problem_.linearise(problem_.values(x));
  last_trial_ = at ? limits_.best_point(at) : Point{x, Vector()};
  lazy_.count_trial(last_trial_);
  return last_trial_;
}

// That is the dual of a gradient step on the proximal function.
LargeStep PolyhedralSteps::subgradient(const Metric& metric, const Linearisation& at,
                                       const Vector& x, const Vector& gradient, const Vector& h,
                                       double lambda) {
  const LocalStep step = solve(at, shifted(nullptr, metric, 1 / lambda, x.size()),
                               gradient + metric.times(h) / lambda, x);
  LargeStep found;
  if (!step.is_solved()) return found;
  found.multipliers = limits_.weights(step.multipliers, 0);
  found.subgradient = gradient + at.gradient(found.multipliers);
  found.eps = std::max(limits_.slack(at, problem_.linear_values(x), step.multipliers), 0.0);
  return found;
}

LargeStep PolyhedralSteps::certify(const Metric& metric, const Point& point, const Vector& v_tilde,
                                   double wanted) {
  const Vector h = point.x - v_tilde;
  LargeStep step = subgradient(metric, *point.rows, point.x, point.smooth, h, wanted);
  if (step.subgradient.size() == 0) return {};
  step.lambda = certified_lambda(metric, step.subgradient, h, step.eps, wanted,
                                 window_.sigma * (1 - kInequalityMargin));
  if (!(step.lambda > 0)) return {};
  step.outcome = StepOutcome::accepted, step.point = point, step.length = metric.norm(h);
  return step;
}

LargeStep PolyhedralSteps::proximal(const Metric& metric, const Point& from, const Vector& v_tilde,
                                    double lambda, int most_steps) {
  const auto gradient_of = [&](const Point& point) -> Vector {
    return point.smooth + metric.times(point.x - v_tilde) / lambda;
  };
  const auto value_of = [&](const Point& point) {
    return point.value + power(metric.norm(point.x - v_tilde), 2) / (2 * lambda);
  };
  Hessian* const hessian = evaluator_.order() > 1 ? lazy_.hessian_near(from).get() : nullptr;
  SymmetricMatrix model = shifted(hessian, metric, 1 / lambda, from.x.size());
  Point point = from;
  LargeStep best;
  best.lambda = 0;
  for (int count = 0;; ++count) {
    LargeStep found = certify(metric, point, v_tilde, lambda);
    if (found.lambda > best.lambda) best = std::move(found);
    if (best.lambda >= lambda || count == most_steps) break;

    const Vector gradient = gradient_of(point);
    const LocalStep step = solve(*point.rows, model, gradient, point.x);
    if (!step.is_solved()) break;
    const Hinges hinges = limits_.for_step(*point.rows);
    const double promise = step.move.dot(model.times(step.move));
    const double tie = kTie * (point.rows->noise[0] + kEpsilon * std::abs(value_of(point)) +
                               limits_.rounding(*point.rows, step.multipliers));
    Point next;
    double t = 1;
    for (int halving = 0; halving < kMostStepHalvings && !next.finite(); ++halving, t /= 2) {
      const Vector y = limits_.destination(point.x, step, hinges, t);
      if (y == point.x) break;
      next = point_at(y);
      if (!(value_of(next) <= value_of(point) - kWantedFall * t * promise + tie)) next = {};
    }
    if (!next.finite()) break;
    update_bfgs(model, next.x - point.x, gradient_of(next) - gradient);
    point = std::move(next);
  }
  return best;
}

// m(y) = T(y) + ψ(y) + weight·r^(p+1)/(p+1). Its regulariser's gradient is Mh/λ for 1/λ =
// weight·r^(p−1).
Vector PolyhedralSteps::minimise_model(const Metric& metric, TaylorModel& model, const Point& from,
                                       const Vector& v_tilde, double weight, double guess) {
  const int p = model.order();
  const Linearisation& at = *from.rows;
  const Hinges hinges = limits_.for_step(at);
  const auto value_at = [&](const Vector& y, Vector& gradient) {
    return model.evaluate(y - model.centre().x, gradient) +
           (limits_.box_l1() ? limits_.box_l1()->value(y) : 0) +
           weight * power(metric.norm(y - v_tilde), p + 1) / (p + 1);
  };
  const double room = kModelResidualShare * (window_.sigma - window_.lower / factorial(p));
  Vector y = model.centre().x, gradient;
  double value = value_at(y, gradient);
  for (int count = 0; count < kMostModelSteps; ++count) {
    const Vector h = y - v_tilde, pull = metric.times(h);
    const double r = metric.norm(h), stiffness = weight * power(r, p - 1);
    if (const LargeStep own =
            r > 0 ? subgradient(metric, at, y, gradient, h, 1 / stiffness) : LargeStep();
        own.subgradient.size() > 0 &&
        power(metric.dual_norm(own.subgradient / stiffness + pull), 2) + 2 * own.eps / stiffness <=
            power(room * r, 2)) {
      break;
    }
    // Beside ṽ the regulariser has no curvature, so the first step borrows that of the guess.
    const double damping = count == 0 && p > 1 ? std::max(stiffness, 1 / guess) : stiffness;
    SymmetricMatrix hessian = shifted(model.hessian().get(), metric, damping, y.size());
    if (r > 0 && p > 1) hessian.add_outer_product(std::sqrt((p - 1) * stiffness) / r * pull, 1);
    const LocalStep step = solve(at, hessian, gradient + stiffness * pull, y);
    if (!step.is_solved()) break;
    const double promise = step.move.dot(hessian.times(step.move));
    int halving = 0;
    for (double t = 1; halving < kMostStepHalvings; ++halving, t /= 2) {
      Vector next = limits_.destination(y, step, hinges, t), next_gradient;
      const double lower = value_at(next, next_gradient);
      if (!(lower < value - kWantedFall * t * promise)) continue;
      y = std::move(next), gradient = std::move(next_gradient), value = lower;
      break;
    }
    if (halving == kMostStepHalvings) break;
  }
  return y;
}

std::optional<LargeStep> PolyhedralSteps::tensor(const Metric& metric, const Point& from,
                                                 const Vector& v_tilde, double guess) {
  const int p = evaluator_.order();
  const Point known = last_trial_;
  const LocalStep nearest = solve(*from.rows, shifted(nullptr, metric, 1, from.x.size()),
                                  metric.times(from.x - v_tilde), from.x, false);
  if (!nearest.is_solved()) return {};
  const Vector inside = limits_.destination(from.x, nearest, limits_.for_projection(*from.rows), 1);
  const Point centre = inside == from.x ? from : point_at(inside);
  const auto model = centre.finite() ? evaluator_.model(centre, Accuracy::exact, true) : nullptr;
  if (!model || !model->finite()) return {};

  const auto remainder_at = [&](const Point& point) -> Vector {
    Vector predicted;
    model->evaluate(point.x - centre.x, predicted);
    return point.smooth - predicted;
  };
  const auto seen_at = [&](const Point& point, const Vector& base) {
    return factorial(p) * metric.dual_norm(remainder_at(point)) /
           power(metric.norm(point.x - base), p);
  };
  // The step has ℓ·λ·r^(p−1) at the lower end of the window.
  const double level = window_.lower * (1 + 2 * kInequalityMargin);
  double lipschitz = given_lipschitz_.value_or(known.finite() ? seen_at(known, centre.x) : 0);
  if (!(lipschitz > 0 && lipschitz < kInfinity)) {  // That for which a gradient step has the guess.
    lipschitz =
        level / guess / power(std::max(guess * metric.dual_norm(from.gradient), kEpsilon), p - 1);
  }
  LargeStep step;
  for (int count = 1; count <= kMostLipschitzTrials; ++count) {
    const Point point =
        point_at(minimise_model(metric, *model, from, v_tilde, lipschitz / level, guess));
    const double r = metric.norm(point.x - v_tilde), lambda = level / lipschitz / power(r, p - 1);
    if (!(r > 0)) return LargeStep();
    step = point.finite() ? certify(metric, point, v_tilde, lambda) : LargeStep();
    if (!(step.lambda >= lambda)) step = {StepOutcome::inequality_failed, point};
    step.lipschitz = lipschitz, step.centre_gradient = norm(centre.smooth);
    if (point.finite())
      step.seen = seen_at(point, v_tilde), step.remainder = norm(remainder_at(point));
    if (step.outcome == StepOutcome::accepted || given_lipschitz_) return step;
    // If ℓ was large enough, only rounding can have broken the inequality.
    if (step.seen <= lipschitz / 2) break;
    lipschitz = std::clamp(std::fmax(step.seen, power(2, count) * lipschitz), lipschitz,
                           power(10, p) * lipschitz);
  }
  step.outcome = StepOutcome::no_progress;
  return step;
}

}  // namespace largestep
