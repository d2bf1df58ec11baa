#include "solver/descent.hpp"

#include <utility>

#include "linalg/passes.hpp"
#include "linesearch/value_search.hpp"
#include "subproblem/lbfgs_step.hpp"

namespace largestep {
namespace {

// Python sees the run between iterations: callbacks, limits and the safety net.
constexpr int kStepsPerIteration = 20;
// The net's step is dear with differences, so an iteration that has not halved the gradient may go
// on for a step a variable, up to this many.
constexpr Index kMostStepsPerIteration = 200;
// Enough for a line search to cross the range of a double.
constexpr int kMostSearchTrials = 50;
// Each trial at the noise of Φ costs a gradient from values, whose slope may be all error.
constexpr int kMostDearTrials = 6;
// Secant pairs. Beyond a size, their passes over memory cost more than the steps that they save.
// Beside a gradient from values they cost nothing.
constexpr std::size_t kFullMemory = 200, kLongMemory = 30, kShortMemory = 6, kLeastMemory = 3;
// Where an evaluation's time is known, a pair needs this much of it for each unknown.
constexpr double kNanosecondsPerPair = 8;
constexpr Index kLargestForLongMemory = 2000;

// A gradient step is at least this long beside x, so that it changes the value visibly.
constexpr double kShortestGradientStep = 1e-6;
// Steps this long are on their way to overflow, which the diagnosis should see first.
constexpr double kRunaway = 1e90;
// The line search flattens the slope to this fraction. A step is extended further when it was dear.
constexpr double kTensorWolfe = 0.4, kFreeWolfe = 0.7;
constexpr double kLbfgsWolfe = 0.9;

// The first ℓ, relative to the one that would matter: small enough to give Newton's step wherever
// there is curvature.
constexpr double kFirstWeight = 1e-14;
// ℓ and its inverse must leave room for a few factors before they overflow.
constexpr double kMostWeight = 1e280;
// ℓ falls fast when Φ falls by this share of the prediction, and rises when by less than that.
constexpr double kGoodRatio = 0.7, kPoorRatio = 0.1;
constexpr double kWeightFall = 50, kWeightRise = 8;
// After a cut, ℓ at least doubles, and goes this share of the way to explaining the cut.
constexpr double kLeastWeightRise = 2, kCutShare = 0.3;
// A search that finds nothing counts as a cut to this fraction.
constexpr double kFailedCut = 0.01;
// A tensor step that is cut below this fraction is tried again with a larger ℓ, up to so many
// times.
constexpr double kShortestStep = 0.03;
constexpr int kMostAttempts = 4;
// A predicted decrease below this many times the noise says nothing of the model's quality.
constexpr double kMeasurable = 10;
// Above this many times, values alone can place a minimum or correct a secant.
constexpr double kWellMeasured = 1e3;

// A step that leaves no more than this share of the scaled gradient is Newton's in either norm.
constexpr double kNewtonLike = 0.1;
// The norm that lost gets another chance within this many models.
constexpr int kLongestRacePeriod = 8;

// The subproblem's residual, as a share of the gradient: with a factorisation; by Krylov iteration,
// times the root of the gradient's last fall, which counts down to kBestPayoff.
constexpr double kDirectForcing = 0.1, kKrylovForcing = 0.3, kBestPayoff = 0.01;
// It need not be smaller than this share of the goal, or that of the regulariser's own pull.
constexpr double kGoalShare = 0.3, kRegulariserShare = 0.2;
// Orders 3 and 4 correct the second-order step a few times, and stay near it.
constexpr Effort kEffort{8, 3};

std::size_t memory_for(const Evaluator& evaluator, Index size) {
  if (size > kLargestForLongMemory) {
    const double affordable = evaluator.costs().nanoseconds_per_unknown / kNanosecondsPerPair;
    return affordable > 0 ? std::clamp<std::size_t>(affordable, kLeastMemory, kLongMemory)
                          : kShortMemory;
  }
  return !evaluator.capabilities().gradient ? kFullMemory : kLongMemory;
}

}  // namespace

Descent::Descent(Evaluator& evaluator, Point start, Goal goal)
    : evaluator_(evaluator),
      finish_(evaluator, std::move(goal)),
      schedule_(evaluator, start, finish_.goal().gradient_norm),
      search_(evaluator, evaluator.properties().precision, kMostSearchTrials),
      lbfgs_(memory_for(evaluator, start.x.size())),
      point_(std::move(start)),
      norms_{{{point_, false}}, {{point_, !evaluator.properties().scaled}}} {}

void Descent::move_to(Point point) {
  if (point.x != point_.x) {
    path_length_ = length_before_ = kInfinity;
    finish_.note_jump();
  }
  point_ = std::move(point);
  restart_ = true;
}

void Descent::step_to(Point point) {
  if (restart_) return move_to(std::move(point));
  DescentReport unused;
  accept(std::move(point), true, unused);
}

void Descent::resume(const Vector& floor, const Vector& diagonal) {
  diagonal_ = diagonal;
  finish_.resume(floor);
  restart_ = true;
  race_in_ = 0;
  for (Norm& each : norms_) each.weight = kNaN;  // It may have been ℓ that kept the step short.
}

DescentReport Descent::iterate(double accuracy, double enough) {
  finish_.set_accuracy(accuracy);
  checked_.reset();
  learn_noise();
  DescentReport report;
  if (restart_) {
    schedule_.restart();
    if (schedule_.warming_up()) {
      gradient_step(report);
    } else {
      tensor_step(report);
    }
  }
  if (!restart_) quasi_newton_steps(report, enough);
  report.path_length = path_length_;
  report.recent_length = last_length_ + length_before_;
  return report;
}

// `learn` hands the step to the secant memory.
void Descent::accept(Point point, bool learn, DescentReport& report) {
  Vector step = evaluated(point.x - point_.x);
  const double promised = -dot(point_.gradient, step), fall = point_.value - point.value;
  length_before_ = std::exchange(last_length_, norm(step));
  path_length_ += last_length_;
  for (Norm& each : norms_) each.scale.observe(step, last_length_, promised, point.x);
  finish_.note_step(promised);
  if (learn) {
    // 2(Φ₀ − Φ₁) + (g₀ + g₁)·s is a sixth of the third derivative along the step.
    const double first = evaluator_.box_l1() ? dot(point_.smooth, step) : -promised;
    const double smooth_fall = fall - (point_.penalty - point.penalty);
    const double excess = fall > kWellMeasured * noise()
                              ? 2 * smooth_fall + first + dot(point.smooth_gradient(), step)
                              : 0;
    learn_step(lbfgs_, evaluator_.box_l1(), point_, point, std::move(step), excess);
  }
  report.moved = true;
  report.near = fall <= noise();
  pending_.reset();
  point_ = std::move(point);
  learn_noise();
}

// A gradient from values can say nothing more of their noise.
void Descent::learn_noise() {
  if (!evaluator_.capabilities().gradient) {
    search_.set_known_noise(kTie * evaluator_.value_noise(point_.value));
  }
  noise_ = search_.noise(point_);
}

double Descent::reach(const Vector& direction) const {
  return longest_step(evaluator_.properties(), point_.x, last_length_) / norm(direction);
}

// Along the step that rounding leaves: a variable that cannot move must not count in the slope.
LineSearch::Result Descent::search(const Vector& direction, double wolfe_c2) {
  const Vector possible = evaluated((point_.x + direction) - point_.x);
  const double farthest = reach(possible), t = std::min(1.0, farthest);
  if (!(!evaluator_.capabilities().gradient && !evaluator_.capabilities().hessian)) {
    auto found = search_.run(point_, possible, t, wolfe_c2, farthest);
    if (search_.noise_has_changed()) noise_ = search_.noise(point_);
    return found;
  }
  if (-t * point_.gradient.dot(possible) > kWellMeasured * noise()) {
    return search_by_values(evaluator_, point_, possible, t, farthest, noise());
  }
  // The noise may be only a guess, so the slopes decide well above it.
  LineSearch by_slopes(evaluator_, evaluator_.properties().precision, kMostDearTrials);
  by_slopes.set_known_noise(kMeasurable * noise());
  return by_slopes.run(point_, possible, t, wolfe_c2, farthest);
}

// The tensor step of order 1, where the line search finds the local ℓ.
void Descent::gradient_step(DescentReport& report) {
  finish_.forget_check();
  StepScale& scale = norms_[1].scale;
  scale.update(point_, diagonal_);
  const Vector slope = scale.times(point_.gradient);
  const double length = scale.last_length() > 0 ? scale.last_length() : 1;
  const Vector curvatures = scale.euclidean() ? evaluator_.curvatures() : Vector();
  Vector direction;
  if (!curvatures.isZero(0)) {
    lbfgs_.restart(nullptr, point_.gradient, 1, curvatures);
    direction = lbfgs_.direction();
  } else {
    lbfgs_.restart(scale.preconditioner(), point_.gradient, length / norm(slope));
    direction = scale.times(-length * (slope / norm(slope)));
    direction *= std::max(1.0, kShortestGradientStep * norm(scale.divide(point_.x)) / length);
  }
  auto found = search(stopped(evaluator_.box_l1(), point_, std::move(direction)), kLbfgsWolfe);
  if (found.t == 0) {
    report.near = true;
    report.failed = !schedule_.warming_up() || evaluator_.order() == 1;
    schedule_.end_warm_up();
    return;
  }
  accept(std::move(found.point), true, report);
  restart_ = false;
}

// The model, and the step, are in the norm's variables.
ModelStep Descent::propose(Norm& in, TaylorModel& model) {
  double& weight = in.weight;
  const StepScale& scale = in.scale;
  const int p = evaluator_.order();
  const double gradient_norm = model.centre().gradient_norm,
               curvature = std::isnan(weight) ? std::max(0.0, model.gradient_curvature()) : 0;
  if (std::isnan(weight)) {
    const double r = std::max(norm(model.centre().x), std::min(gradient_norm / curvature, 1.0));
    weight = kFirstWeight * gradient_norm / power(r, p);
  }
  // A Krylov solve goes further when the last one paid off.
  const double payoff = std::clamp(point_.gradient_norm / last_model_gradient_, kBestPayoff, 1.0);
  const double forcing =
      model.hessian()->direct() ? kDirectForcing : kKrylovForcing * std::sqrt(payoff);
  const double share =
      std::max(forcing, kGoalShare * finish_.goal().gradient_norm / point_.gradient_norm);
  const Tolerance tolerance{share * gradient_norm, kRegulariserShare,
                            finish_.negligible_share() * norm(model.centre().x),
                            evaluator_.affordable_products()};
  const auto solve = [&] {
    weight = std::clamp(weight, 1 / kMostWeight, kMostWeight);
    const Regulariser regulariser{0, weight, p};
    const double last = scale.last_length();
    const double length = last > 0 ? std::min(last, regulariser.length(0, gradient_norm))
                                   : regulariser.length(curvature, gradient_norm);
    return solve_subproblem(model, regulariser, tolerance, regulariser.slope(length), kEffort);
  };
  const ModelStep step = solve();
  // Negative curvature has no length of its own, and would crowd all else out of a step that is
  // cut.
  const double allowed = reach(scale.times(step.h));
  if (step.negative_curvature == 0 || !(allowed < 1)) return step;
  weight /= power(allowed, p - 1);
  return solve();
}

// By the ratio of actual to predicted decrease. A step that had to be cut to t·r moves ℓ towards
// the value at which the model would have stopped there.
void Descent::adapt_weight(Norm& in, const TaylorModel& model, const ModelStep& step,
                           const LineSearch::Result& found) {
  double& weight = in.weight;
  const int p = evaluator_.order();
  const double t = found.t > 0 ? found.t : kFailedCut, r = step.length;
  const double stiffness = -model.centre().gradient.dot(step.h) / r / r;
  const double ratio = (found.first_value - point_.value) / step.taylor_value;
  if (t < 1 && stiffness > 0) {
    weight = std::max(kLeastWeightRise * weight,
                      kCutShare * stiffness * (1 / t - 1) / power(t * r, p - 1));
  } else if (!(ratio < kGoodRatio) || -step.taylor_value < kMeasurable * noise()) {
    weight /= kWeightFall * power(t, p);
  } else if (ratio < kPoorRatio) {
    weight *= kWeightRise;
  }
}

Descent::Attempt Descent::step_in(Norm& in, const std::shared_ptr<TaylorModel>& plain, bool rough,
                                  DescentReport& report) {
  const auto model = in.scale.model(plain);
  const double wolfe_c2 = hessian_is_free(evaluator_) ? kFreeWolfe : kTensorWolfe;
  Attempt best;
  for (int attempt = 0; attempt < kMostAttempts; ++attempt) {
    const ModelStep step = propose(in, *model);
    const Vector h = in.scale.times(step.h);
    if (!rough && model == plain)
      evaluator_.note_negative_curvature(*model, step.negative_curvature);
    best.settled = attempt == 0 && finish_.is_settled(point_, finish_.measure(point_, h), noise());
    report.near |= best.settled;
    if (best.settled) break;
    auto found = search(h, wolfe_c2);
    adapt_weight(in, *model, step, found);
    const bool long_enough = found.t >= kShortestStep || -step.taylor_value < noise();
    if (found.t > 0 && (best.found.t == 0 || found.point.value < best.found.point.value)) {
      best.found = std::move(found);
      best.decrease = -point_.gradient.dot(h);
      best.model_gradient = in.scale.divide(
          model->box_l1() ? model->box_l1()->least_norm_subgradient(step.h, step.taylor_gradient)
                          : step.taylor_gradient);
      if (best.found.point.value < point().value) pending_ = best.found.point;
    }
    if (long_enough) break;
    rough_ = false;
  }
  best.shift = model->hessian()->shift();
  best.active = model->hessian()->active();
  if (best.found.t == 0 && !best.settled) in.weight = kNaN;  // It may have been too large.
  return best;
}

void Descent::tensor_step(DescentReport& report) {
  const bool rough = std::exchange(rough_, true) && !evaluator_.capabilities().only_exact_hessian;
  lbfgs_.restart(nullptr, point_.gradient, 1);  // Frees the old factorisation first.
  finish_.forget_check();
  const auto model = evaluator_.model(point_, rough ? Accuracy::rough : Accuracy::exact,
                                      std::exchange(wants_matrix_, false));
  if (!model->finite()) {
    report.bad_hessian = last_model_gradient_ == 0;
    if (!report.bad_hessian) gradient_step(report);
    restart_ = true;
    return;
  }
  diagonal_ = model->hessian()->diagonal();
  StepScale& scale = norms_[1].scale;
  scale.update(point_, diagonal_);
  if (scale.euclidean()) leader_ = 0;

  const long evaluations = evaluator_.counts().evaluations;
  Attempt best = step_in(norms_[leader_], model, rough, report);
  if (best.settled) {
    // A rough Hessian is no evidence until it has been checked.
    restart_ = !(rough && !evaluator_.capabilities().hessian && model->hessian()->direct()) ||
               std::isnan(best.shift);
    if (!restart_) lbfgs_.restart(model->hessian(), point_.gradient, 1);
    return;
  }
  // A diagonal can mislead, as on a chain, so the two norms race, less often while one keeps
  // winning.
  if (!scale.euclidean() &&
      (best.found.t == 0 ||
       (norm(scale.times(best.model_gradient)) > kNewtonLike * norm(scale.times(point_.gradient)) &&
        --race_in_ < 0))) {
    Attempt other = step_in(norms_[1 - leader_], model, rough, report);
    // Between values that tie, only the scaled norm is sure to have moved every variable.
    const double bias = leader_ == 0 ? noise() : -noise();
    if (other.found.t > 0 &&
        (best.found.t == 0 || other.found.point.value < best.found.point.value + bias)) {
      best = std::move(other);
      leader_ = 1 - leader_;
      race_period_ = 1;
    } else {
      race_period_ = std::min(2 * race_period_, kLongestRacePeriod);
      const auto hessian = norms_[leader_].scale.model(model)->hessian();
      hessian->set_active(best.active);
      if (!hessian->factor(best.shift)) best.shift = kNaN;
    }
    race_in_ = race_period_ - 1;
  }
  last_model_gradient_ = point_.gradient_norm;

  if (best.found.t == 0) {
    // The fault may be noise, or a rough Hessian.
    rough_ = false;
    report.near = true;
    if (!rough) gradient_step(report);
    restart_ = true;
    return;
  }
  schedule_.mark(best.decrease, evaluations);
  restart_ = hessian_is_free(evaluator_) || !model->hessian()->direct() || std::isnan(best.shift);
  if (!restart_) lbfgs_.restart(model->hessian(), point_.gradient, 1);
  accept(std::move(best.found.point), !restart_, report);
  if (report.near && !evaluator_.costs().structured) rough_ = false;
}

void Descent::quasi_newton_steps(DescentReport& report, double enough) {
  const Goal& goal = finish_.goal();
  const double first_norm = point_.gradient_norm;
  const Index most =
      !evaluator_.capabilities().hessian ? std::min(point_.x.size(), kMostStepsPerIteration) : 0;
  for (int count = 0;; ++count) {
    if ((point_.gradient_norm <= goal.gradient_norm &&
         !(goal.by_step && !evaluator_.capabilities().hessian)) ||
        point_.gradient_norm < enough || last_length_ > kRunaway) {
      return;
    }
    const bool halved = point_.gradient_norm <= first_norm / 2;
    if (count >= kStepsPerIteration && (halved || count >= most)) {
      report.near &= !halved;  // Values that tie are no reason to stop, while the gradient falls.
      return;
    }
    const auto next = [&] {
      return finish_.measure(
          point_, lbfgs_step(lbfgs_, evaluator_.box_l1(), point_, evaluator_.properties().convex));
    };
    Finish::Step step = next();
    if (!evaluator_.capabilities().gradient && evaluator_.sharpen(point_, step.direction)) {
      lbfgs_.set_gradient(point_.gradient);
      step = next();
    }
    if (finish_.check_if_due(lbfgs_, point_, step, noise())) step = next();
    schedule_.mark(step.promised, evaluator_.counts().evaluations);
    LineSearch::Result found;
    if (finish_.is_settled(point_, step, noise())) {
      report.near = true;
    } else {
      const bool due = !finish_.needs_no_hessian(point_) &&
                       schedule_.hessian_is_due(point_, step.direction, noise());
      if (!due) found = search(step.direction, kLbfgsWolfe);
      report.near &= !(due && halved);
      wants_matrix_ =
          due && !evaluator_.capabilities().hessian && evaluator_.costs().matrix < kInfinity;
    }
    if (found.t == 0) {
      if (report.near) checked_ = finish_.curvature(lbfgs_, point_);
      restart_ = true;
      schedule_.end_warm_up();
      return;
    }
    accept(std::move(found.point), true, report);
  }
}

}  // namespace largestep
