#include "step/descent.hpp"

#include <utility>

#include "step/error_estimate.hpp"

namespace largestep {
namespace {

constexpr int kMostStepsPerIteration = 20;
// A first Hessian that costs more evaluations than this has to wait for plain quasi-Newton steps.
constexpr double kDearHessian = 15;
// Krylov steps start with up to this many of those, which are as good while Φ is far from
// quadratic.
constexpr double kStepsBeforeKrylov = 50;
// Below this cost a Hessian is as good as free, and each step gets its own.
constexpr double kFreeHessian = 0.5;
// The line search flattens the slope to this fraction. A step is extended further when it was dear.
constexpr double kTensorFlatness = 0.4;
constexpr double kSecantFlatness = 0.7;
// The first ℓ, relative to the one that would matter: small enough to give Newton's step wherever
// there is curvature.
constexpr double kFirstWeight = 1e-14;
// A tensor step that is cut below this fraction is tried again with a larger ℓ.
constexpr double kShortestStep = 0.03;

}  // namespace

Descent::Descent(Problem& problem, Point start)
    : problem_(problem),
      search_(problem, problem.traits().precision, 50),
      memory_(start.x.size() <= 2000 ? 20 : 6),
      point_(std::move(start)),
      anchor_(point_) {
  // Orders 3 and 4 were asked for by name, so they start with their own step.
  const double cost = std::min(problem.traits().matrix_cost, static_cast<double>(point_.x.size()));
  warming_up_ = problem.order() == 1 || (problem.order() == 2 && cost > kDearHessian);
}

void Descent::mark(const Vector& direction, long evaluations) {
  marks_.push_back({static_cast<double>(evaluations), std::log(-point_.gradient.dot(direction))});
}

void Descent::move_to(Point point) {
  point_ = std::move(point);
  restart_ = true;
}

DescentReport Descent::iterate(const Goal& goal) {
  DescentReport report;
  if (restart_) {
    marks_.clear();
    if (warming_up_) {
      gradient_step(report);
    } else {
      tensor_step(goal, report);
    }
  }
  if (!restart_) quasi_newton_steps(goal, report);
  return report;
}

void Descent::accept(Point point, DescentReport& report) {
  const double fall = point_.value - point.value, tie = noise();
  last_length_ = norm(point.x - point_.x);
  report.moved = true;
  report.near = fall <= tie;
  if (fall > 1e3 * tie) std::swap(anchor_, point_);
  point_ = std::move(point);
}

// No trial point is wildly far from the points so far, where the user's function may not expect it.
double Descent::first_trial(const Vector& direction) const {
  const double farthest = std::max({10 * norm(point_.x), 100 * last_length_, 100.0});
  return std::min(1.0, farthest / norm(direction));
}

bool Descent::settled(const Vector& step, const Goal& goal, DescentReport& report) const {
  if (goal.error == 0) return false;
  if (step.lpNorm<Eigen::Infinity>() >
      goal.error * std::max(point_.x.lpNorm<Eigen::Infinity>(), goal.least_size)) {
    return false;
  }
  if (relative_size(step, point_.x, diagonal_, goal.least_size) > goal.error) return false;
  return report.near = true;
}

// The tensor step of order 1, where the line search finds the local ℓ.
void Descent::gradient_step(DescentReport& report) {
  const double length = last_length_ > 0 ? last_length_ : 1;
  const double scale = length / point_.gradient_norm;
  memory_.restart(nullptr, point_.gradient, scale);
  const Vector direction = -length * (point_.gradient / point_.gradient_norm);
  const double least = 1e-6 * norm(point_.x) / length;
  auto found = search_.run(point_, direction, std::max(1.0, least), kSecantFlatness);
  if (found.t == 0) {
    report.near = true;
    report.failed = !warming_up_ || problem_.order() == 1;
    warming_up_ = problem_.order() == 1;
    return;
  }
  memory_.update(found.point.x - point_.x, found.point.gradient);
  accept(std::move(found.point), report);
  restart_ = false;
}

TensorStep Descent::propose(TaylorModel& model, const Goal& goal) {
  const int p = problem_.order();
  const double force = point_.gradient_norm,
               curvature = std::isnan(weight_) ? std::max(0.0, model.gradient_curvature()) : 0;
  if (std::isnan(weight_)) {
    const double r = std::min(force / curvature, std::max(norm(point_.x), 1.0));
    weight_ = kFirstWeight * force / power(r, p);
  }
  weight_ = std::clamp(weight_, 1e-280, 1e280);
  const Regulariser regulariser{0, weight_, p};
  const double length = last_length_ > 0 ? std::min(last_length_, regulariser.length(0, force))
                                         : regulariser.length(curvature, force);
  // A Krylov solve goes further when the last one paid off.
  const double payoff = std::clamp(force / last_model_gradient_, 0.01, 1.0);
  const double forcing = model.hessian()->direct() ? 0.1 : 0.3 * std::sqrt(payoff);
  const Tolerance tolerance{std::max(forcing * force, 0.3 * goal.gradient_norm), 0.2};
  return solve_subproblem(model, regulariser, tolerance, regulariser.slope(length), {8, 3});
}

// By the ratio of actual to predicted decrease. A step that had to be cut to t·r moves ℓ towards
// the value at which the model would have stopped there.
void Descent::adapt_weight(const TensorStep& step, const LineSearch::Result& found) {
  const int p = problem_.order();
  const double t = found.t > 0 ? found.t : 0.01, r = step.length;
  const double stiffness = -point_.gradient.dot(step.h) / r / r;
  const double ratio = (found.first_value - point_.value) / step.taylor_value;
  if (t < 1 && stiffness > 0) {
    weight_ = std::max(2 * weight_, 0.3 * stiffness * (1 / t - 1) / power(t * r, p - 1));
  } else if (!(ratio < 0.7) || -step.taylor_value < 10 * noise()) {
    weight_ /= 50 * power(t, p);
  } else if (ratio < 0.1) {
    weight_ *= 8;
  }
}

void Descent::tensor_step(const Goal& goal, DescentReport& report) {
  const bool rough = std::exchange(rough_, true) && !problem_.traits().rough_is_exact;
  memory_.restart(nullptr, point_.gradient, 1);  // Frees the old factorisation first.
  const auto model = problem_.model(point_, rough ? Accuracy::rough : Accuracy::exact);
  if (!model->finite()) {
    report.bad_hessian = last_model_gradient_ == 0;
    if (!report.bad_hessian) gradient_step(report);
    restart_ = true;
    return;
  }
  const auto hessian = model->hessian();
  diagonal_ = hessian->diagonal();
  const bool dear = problem_.hessian_cost() > kFreeHessian;

  LineSearch::Result best;
  for (int attempt = 0; attempt < 4; ++attempt) {
    const TensorStep step = propose(*model, goal);
    if (!rough) problem_.note_negative_curvature(*model, step.negative_curvature);
    if (attempt == 0 && settled(step.h, goal, report)) {
      weight_ /= 1e3;  // In case it was ℓ that kept the step short.
      return;
    }
    const long evaluations = problem_.counts().evaluations;
    auto found =
        search_.run(point_, step.h, first_trial(step.h), dear ? kTensorFlatness : kSecantFlatness);
    adapt_weight(step, found);
    const bool long_enough = found.t >= kShortestStep || -step.taylor_value < noise();
    if (found.t > 0 && (best.t == 0 || found.point.value < best.point.value)) {
      best = std::move(found);
      marks_.clear();
      mark(step.h, evaluations);
    }
    if (long_enough) break;
    rough_ = false;
  }
  last_model_gradient_ = point_.gradient_norm;

  if (best.t == 0) {
    // The fault may be noise, a rough Hessian, or an ℓ that badly scaled variables made too large.
    const double size = std::max({norm(point_.x), goal.least_size, 1e-30});
    weight_ = kFirstWeight * point_.gradient_norm / power(size, problem_.order());
    rough_ = false;
    report.near = true;
    if (!rough) gradient_step(report);
    restart_ = true;
    return;
  }
  restart_ = !dear || !hessian->direct() || std::isnan(hessian->shift());
  if (!restart_) {
    memory_.restart(hessian, point_.gradient, 1);
    memory_.update(best.point.x - point_.x, best.point.gradient);
  }
  accept(std::move(best.point), report);
  if (report.near) rough_ = false;
}

void Descent::quasi_newton_steps(const Goal& goal, DescentReport& report) {
  for (int count = 0; count < kMostStepsPerIteration; ++count) {
    if (point_.gradient_norm <= goal.gradient_norm || last_length_ > 1e90) return;
    const Vector direction = memory_.direction();
    mark(direction, problem_.counts().evaluations);
    LineSearch::Result found;
    if (!settled(direction, goal, report) && !hessian_is_due(goal)) {
      found = search_.run(point_, direction, first_trial(direction), kSecantFlatness);
    }
    if (found.t == 0) {
      restart_ = true;
      warming_up_ = problem_.order() == 1;
      return;
    }
    memory_.update(found.point.x - point_.x, found.point.gradient);
    accept(std::move(found.point), report);
  }
}

// A factorisation serves for half as much again as it cost, and for longer if the recent rate of
// progress would finish the run for less than another.
bool Descent::hessian_is_due(const Goal& goal) const {
  if (problem_.order() == 1 || marks_.size() < 3) return false;
  const Mark &first = marks_.front(), &now = marks_.back();
  const Mark& past = marks_[marks_.size() - 1 - std::max<std::size_t>(2, marks_.size() / 3)];
  const double spent = now.spent - first.spent, cost = problem_.hessian_cost();
  const double rate = (past.level - now.level) / (now.spent - past.spent);
  // The decrease goes with the square of the gradient. The default rule takes it down by about e⁴⁵.
  const double left = goal.gradient_norm > 0
                          ? 2 * std::log(point_.gradient_norm / goal.gradient_norm)
                          : std::max(5.0, 45 - (first.level - now.level));
  if (!warming_up_) return spent >= std::max(6.0, 1.5 * cost) && !(left < rate * (cost + 4));
  if (problem_.prefers_matrix())
    return spent > std::max(5.0, cost / 4) && !(left < rate * 4 * cost);
  const double least = std::min(kStepsBeforeKrylov, static_cast<double>(point_.x.size()) / 2);
  return spent > least && !(left < rate * least);
}

}  // namespace largestep
