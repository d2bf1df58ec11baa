#include "step/descent.hpp"

#include <cstdlib>
#include <utility>

#include "step/error_estimate.hpp"
#include "step/subproblem.hpp"

namespace largestep {
namespace {

inline double knob(const char* name, double fallback) {
  const char* text = std::getenv(name);
  return text ? std::atof(text) : fallback;
}

constexpr int kMostStepsPerIteration = 20;
// A first Hessian that costs more evaluations than this has to wait for plain quasi-Newton steps.
constexpr double kDearHessian = 15;
// Below this cost a Hessian is as good as free, and each step gets its own.
constexpr double kFreeHessian = 0.5;
// The line search flattens the slope to this fraction. A step is extended further when it was dear.
#define kTensorFlatness knob("K_TF", 0.25)
#define kSecantFlatness knob("K_SF", 0.7)

}  // namespace

Descent::Descent(Problem& problem, Point start)
    : problem_(problem),
      search_(problem, problem.traits().precision),
      memory_(start.x.size() <= 2000 ? std::size_t(knob("K_M", 20)) : 8),
      point_(std::move(start)),
      anchor_(point_) {
  // Orders 3 and 4 were asked for by name, so they start with their own step.
  const Traits traits = problem.traits();
  warming_up_ = problem.order() == 1 ||
                (problem.order() == 2 && traits.matrix_cost > knob("K_DEAR", kDearHessian));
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

void Descent::tensor_step(const Goal& goal, DescentReport& report) {
  const int p = problem_.order();
  const bool rough = std::exchange(rough_, true) && !problem_.traits().rough_is_exact;
  memory_.restart(nullptr, point_.gradient, 1);  // Frees the old factorisation first.
  const auto model = problem_.model(point_, rough ? Accuracy::rough : Accuracy::exact);
  if (!model->finite()) {
    report.bad_hessian = std::isnan(weight_);
    if (!report.bad_hessian) gradient_step(report);
    restart_ = true;
    return;
  }
  const auto hessian = model->hessian();
  diagonal_ = hessian->diagonal();
  const double force = point_.gradient_norm;
  if (std::isnan(weight_)) {
    // Small enough that the first step is Newton's wherever there is curvature.
    const double r =
        std::min(force / std::max(0.0, model->gradient_curvature()), std::max(norm(point_.x), 1.0));
    weight_ = knob("K_W0", 1e-8) * force / power(r, p);
  }

  // A direct solve is precise anyway. A Krylov solve goes further as the gradient falls.
  const double progress = force / std::max(anchor_.gradient_norm, force);
  const double forcing = hessian->direct() ? knob("K_FD", 0.1) : knob("K_FK", 0.1);
  (void)progress;
  const Tolerance tolerance{std::max(forcing * force, 0.3 * goal.gradient_norm), 0.2};

  LineSearch::Result best;
  double slope = kNaN;
  for (int attempt = 0; attempt < 4; ++attempt) {
    weight_ = std::clamp(weight_, 1e-280, 1e280);
    const Regulariser regulariser{0, weight_, p};
    const double guess = regulariser.slope(
        last_length_ > 0 ? std::min(last_length_, regulariser.length(0, force))
                         : regulariser.length(model->gradient_curvature(), force));
    const TensorStep step = solve_subproblem(*model, regulariser, tolerance, guess, {8, 3});
    if (!rough) problem_.note_negative_curvature(*model, step.negative_curvature);
    if (attempt == 0 && settled(step.h, goal, report)) {
      weight_ /= 16;
      return;
    }
    const double t = first_trial(step.h), r = step.length;
    const bool dear = problem_.hessian_cost() > kFreeHessian;
    auto found = search_.run(point_, step.h, t, dear ? kTensorFlatness : kSecantFlatness);

    // A step that had to be cut to t·r sets ℓ so that the model would have stopped there.
    const double taken = found.t > 0 ? found.t : 0.01;
    const double stiffness = -point_.gradient.dot(step.h) / r / r;
    const double ratio = (found.first_value - point_.value) / step.taylor_value;
    if (taken < 1 && stiffness > 0) {
      const double extra = stiffness * (1 / taken - 1) + regulariser.slope(r);
      weight_ = knob("K_UP", 1) * extra / power(taken * r, p - 1);
    } else if (!(ratio < 0.7) || -step.taylor_value < 10 * noise()) {
      weight_ /= knob("K_DN", 16) * power(taken, p);
    } else if (ratio < 0.1) {
      weight_ *= 8;
    }

    if (found.t > 0 && (best.t == 0 || found.point.value < best.point.value)) {
      best = std::move(found);
      slope = point_.gradient.dot(step.h);
    }
    if (taken >= knob("K_RE", 0.1) || -step.taylor_value < noise()) break;
    rough_ = false;
  }

  if (best.t == 0) {
    // ℓ was raised for nothing if the fault was noise or a rough Hessian.
    weight_ = 1e-8 * force / power(std::max(norm(point_.x), goal.least_size), p);
    rough_ = false;
    report.near = true;
    if (!rough) gradient_step(report);
    restart_ = true;
    return;
  }
  model_cost_ = problem_.hessian_cost();
  marks_.push_back(
      {static_cast<double>(problem_.counts().evaluations) - 1, std::log(-slope), std::log(force)});
  restart_ = model_cost_ <= kFreeHessian || std::isnan(hessian->shift());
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
    marks_.push_back({static_cast<double>(problem_.counts().evaluations),
                      std::log(-point_.gradient.dot(direction)), std::log(point_.gradient_norm)});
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

// Progress is the fall of log(predicted decrease), and cost is counted in evaluations. A cycle of
// one Hessian and its steps does best when it ends as the recent rate drops below the cycle's own.
bool Descent::hessian_is_due(const Goal& goal) const {
  if (problem_.order() == 1) return false;
  const Mark &first = marks_.front(), &now = marks_.back();
  const double spent = now.spent - first.spent, cost = problem_.hessian_cost();
  if (marks_.size() < (warming_up_ ? 6 : 3)) return false;
  const Mark& past = marks_[marks_.size() - 1 - std::max<std::size_t>(2, marks_.size() / 3)];
  const double recent = (past.level - now.level) / (now.spent - past.spent);

  // The decrease goes with the square of the gradient.
  const double left = goal.gradient_norm > 0 ? 2 * (now.log_gradient - std::log(goal.gradient_norm))
                                             : std::max(5.0, 45 - (first.level - now.level));
  if (left < recent * (knob("K_END", 1) * cost + 2)) return false;
  if (warming_up_)
    return spent > knob("K_WARM", 0.25) * cost && left > recent * knob("K_WH", 4) * cost;
  if (spent < std::max(knob("K_MIN0", 3), knob("K_MIN", 0.5) * cost)) return false;
  if (spent > knob("K_MAX", 3) * cost + 10) return true;
  return !(recent > knob("K_AVG", 1) * std::max(0.0, first.level - now.level) / (spent + cost));
}

}  // namespace largestep
