#include "step/descent.hpp"

#include <utility>

namespace largestep {
namespace {

// Python sees the run between iterations: callbacks, limits and the safety net.
constexpr int kMostStepsPerIteration = 20;
// Enough for a line search to cross the range of a double.
constexpr int kMostSearchTrials = 50;
// Secant pairs. Beyond a size, their passes over memory cost more than the steps that they save.
constexpr std::size_t kLongMemory = 20, kShortMemory = 6;
constexpr Index kLargestForLongMemory = 2000;

// How far a first trial may go, as a multiple of max(‖x‖, 1) and of the last step. A user's
// function may have other basins, or take for ever far away; a native objective does neither.
constexpr double kReachOfCallables = 1, kReachOfNative = 100;
constexpr double kReachGrowth = 4;
// A gradient step is at least this long beside x, so that it changes the value visibly.
constexpr double kShortestGradientStep = 1e-6;
// Steps this long are on their way to overflow, which the diagnosis should see first.
constexpr double kRunaway = 1e90;
// The line search flattens the slope to this fraction. A step is extended further when it was dear.
constexpr double kTensorFlatness = 0.4;
constexpr double kSecantFlatness = 0.7;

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
// While it is more than that, the steps go on until they are this small beside x.
constexpr double kNearRounding = 20 * kEpsilon;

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

// Costs, in evaluations. A first Hessian that is dearer than this waits for quasi-Newton steps.
constexpr double kDearHessian = 15;
// Below this cost a Hessian is as good as free, and each step gets its own.
constexpr double kFreeHessian = 0.5;
// Krylov steps start with up to this many quasi-Newton steps, which are as good while Φ is far from
// quadratic.
constexpr double kStepsBeforeKrylov = 50;
// A factorisation serves for this multiple of its cost, and for no fewer evaluations than that.
constexpr double kService = 1.5, kLeastService = 6;
// After a new Hessian, about so many steps are still needed.
constexpr double kStepsToFinish = 4;
// Finishing takes about this many Hessians from a cold start, so the first may wait for that share
// of its cost, and for no fewer evaluations than it takes to see a rate.
constexpr double kHessiansToFinish = 4, kStepsToSeeRate = 5;
// The default rule takes the predicted decrease down by about e⁴⁵; past that, e⁵ is taken to
// remain.
constexpr double kDefaultFall = 45, kLeastFallLeft = 5;

}  // namespace

Descent::Descent(Problem& problem, Point start, Goal goal)
    : problem_(problem),
      goal_(std::move(goal)),
      search_(problem, problem.traits().precision, kMostSearchTrials),
      memory_(start.x.size() <= kLargestForLongMemory ? kLongMemory : kShortMemory),
      point_(std::move(start)),
      norms_{{{point_, false}}, {{point_, !problem.traits().native}}} {
  // Orders 3 and 4 were asked for by name, so they start with their own step.
  const double cost = std::min(problem.traits().matrix_cost, static_cast<double>(point_.x.size()));
  warming_up_ = problem.order() == 1 || (problem.order() == 2 && cost > kDearHessian);
}

void Descent::mark(double decrease, long evaluations) {
  marks_.push_back({static_cast<double>(evaluations), std::log(decrease)});
}

void Descent::move_to(Point point) {
  point_ = std::move(point);
  restart_ = true;
}

void Descent::resume(const NewtonStep& evidence) {
  diagonal_ = evidence.diagonal;
  floor_ = evidence.floor;
  restart_ = must_step_ = true;
  race_in_ = 0;
  for (Norm& each : norms_) each.weight = kNaN;  // It may have been ℓ that kept the step short.
}

DescentReport Descent::iterate(double noise) {
  search_.set_known_noise(noise);
  DescentReport report;
  if (restart_) {
    marks_.clear();
    if (warming_up_) {
      gradient_step(report);
    } else {
      tensor_step(report);
    }
  }
  if (!restart_) quasi_newton_steps(report);
  return report;
}

void Descent::accept(Point point, DescentReport& report) {
  for (Norm& each : norms_) each.scale.observe(point_, point);
  last_length_ = norm(point.x - point_.x);
  report.moved = true;
  report.near = point_.value - point.value <= noise();
  must_step_ = false;
  pending_.reset();
  point_ = std::move(point);
}

// Steps earn their length: the line search goes beyond this only while Φ keeps falling steeply.
double Descent::first_trial(const Vector& direction) const {
  const double reach = problem_.traits().native ? kReachOfNative : kReachOfCallables;
  const double farthest = reach * std::max({norm(point_.x), 1.0, kReachGrowth * last_length_});
  return std::min(1.0, farthest / norm(direction));
}

// Along the step that rounding leaves: a variable that cannot move must not count in the slope.
LineSearch::Result Descent::search(const Vector& direction, double flatness) {
  const Vector possible = (point_.x + direction) - point_.x;
  return search_.run(point_, possible, first_trial(possible), flatness);
}

bool Descent::settled(const Vector& step, DescentReport& report) const {
  if (goal_.error == 0 || must_step_) return false;
  const auto magnitudes = point_.x.array().abs();
  const double error =
      floor_.size() > 0
          ? (step.array().abs() / magnitudes.max(floor_.array())).maxCoeff()
          : (step.array().abs() /
             magnitudes.max(kCoupledShare * magnitudes.maxCoeff()).max(goal_.least.array()))
                .maxCoeff();
  const bool visible = -point_.gradient.dot(step) > kMeasurable * noise();
  const bool small = error <= (visible ? kNearRounding : goal_.error);
  report.near |= small;
  return small;
}

// The tensor step of order 1, where the line search finds the local ℓ.
void Descent::gradient_step(DescentReport& report) {
  StepScale& scale = norms_[1].scale;
  scale.update(point_, diagonal_);
  const Vector slope = scale.times(point_.gradient);
  const double length = scale.last_length() > 0 ? scale.last_length() : 1;
  memory_.restart(scale.preconditioner(), point_.gradient, length / norm(slope));
  Vector direction = scale.times(-length * (slope / norm(slope)));
  direction *= std::max(1.0, kShortestGradientStep * norm(scale.divide(point_.x)) / length);
  auto found = search(direction, kSecantFlatness);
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

// The model, and the step, are in the norm's variables.
TensorStep Descent::propose(Norm& in, TaylorModel& model) {
  double& weight = in.weight;
  const StepScale& scale = in.scale;
  const int p = problem_.order();
  const double force = model.centre().gradient_norm,
               curvature = std::isnan(weight) ? std::max(0.0, model.gradient_curvature()) : 0;
  if (std::isnan(weight)) {
    const double r = std::max(norm(model.centre().x), std::min(force / curvature, 1.0));
    weight = kFirstWeight * force / power(r, p);
  }
  // A Krylov solve goes further when the last one paid off.
  const double payoff = std::clamp(point_.gradient_norm / last_model_gradient_, kBestPayoff, 1.0);
  const double forcing =
      model.hessian()->direct() ? kDirectForcing : kKrylovForcing * std::sqrt(payoff);
  const double share = std::max(forcing, kGoalShare * goal_.gradient_norm / point_.gradient_norm);
  const auto solve = [&] {
    weight = std::clamp(weight, 1 / kMostWeight, kMostWeight);
    const Regulariser regulariser{0, weight, p};
    const double last = scale.last_length();
    const double length = last > 0 ? std::min(last, regulariser.length(0, force))
                                   : regulariser.length(curvature, force);
    return solve_subproblem(model, regulariser, {share * force, kRegulariserShare},
                            regulariser.slope(length), kEffort);
  };
  const TensorStep step = solve();
  // Negative curvature has no length of its own, and would crowd all else out of a step that is
  // cut.
  const double allowed = first_trial(scale.times(step.h));
  if (step.negative_curvature == 0 || !(allowed < 1)) return step;
  weight /= power(allowed, p - 1);
  return solve();
}

// By the ratio of actual to predicted decrease. A step that had to be cut to t·r moves ℓ towards
// the value at which the model would have stopped there.
void Descent::adapt_weight(Norm& in, const TaylorModel& model, const TensorStep& step,
                           const LineSearch::Result& found) {
  double& weight = in.weight;
  const int p = problem_.order();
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
  const double flatness =
      problem_.hessian_cost() > kFreeHessian ? kTensorFlatness : kSecantFlatness;
  Attempt best;
  for (int attempt = 0; attempt < kMostAttempts; ++attempt) {
    const TensorStep step = propose(in, *model);
    const Vector h = in.scale.times(step.h);
    if (!rough && model == plain) problem_.note_negative_curvature(*model, step.negative_curvature);
    best.settled = attempt == 0 && settled(h, report);
    if (best.settled) break;
    auto found = search(h, flatness);
    adapt_weight(in, *model, step, found);
    const bool long_enough = found.t >= kShortestStep || -step.taylor_value < noise();
    if (found.t > 0 && (best.found.t == 0 || found.point.value < best.found.point.value)) {
      best.found = std::move(found);
      best.decrease = -point_.gradient.dot(h);
      best.model_gradient = in.scale.divide(step.taylor_gradient);
      if (best.found.point.value < point().value) pending_ = best.found.point;
    }
    if (long_enough) break;
    rough_ = false;
  }
  best.shift = model->hessian()->shift();
  if (best.found.t == 0 && !best.settled) in.weight = kNaN;  // It may have been too large.
  return best;
}

void Descent::tensor_step(DescentReport& report) {
  const bool rough = std::exchange(rough_, true) && !problem_.traits().rough_is_exact;
  memory_.restart(nullptr, point_.gradient, 1);  // Frees the old factorisation first.
  const auto model = problem_.model(point_, rough ? Accuracy::rough : Accuracy::exact);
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

  const long evaluations = problem_.counts().evaluations;
  Attempt best = step_in(norms_[leader_], model, rough, report);
  if (best.settled) return;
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
      if (!norms_[leader_].scale.model(model)->hessian()->factor(best.shift)) best.shift = kNaN;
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
  mark(best.decrease, evaluations);
  restart_ = problem_.hessian_cost() <= kFreeHessian || !model->hessian()->direct() ||
             std::isnan(best.shift);
  if (!restart_) {
    memory_.restart(model->hessian(), point_.gradient, 1);
    memory_.update(best.found.point.x - point_.x, best.found.point.gradient);
  }
  accept(std::move(best.found.point), report);
  if (report.near) rough_ = false;
}

void Descent::quasi_newton_steps(DescentReport& report) {
  for (int count = 0; count < kMostStepsPerIteration; ++count) {
    if (point_.gradient_norm <= goal_.gradient_norm || last_length_ > kRunaway) return;
    const Vector direction = memory_.direction();
    mark(-point_.gradient.dot(direction), problem_.counts().evaluations);
    LineSearch::Result found;
    if (!settled(direction, report) && !hessian_is_due()) {
      found = search(direction, kSecantFlatness);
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

// A Hessian is due once the last has served its time, unless the recent rate of progress would
// finish the run for less.
bool Descent::hessian_is_due() const {
  if (problem_.order() == 1 || marks_.size() < 3) return false;
  // The rate is that of the last third of the steps, and of two at least.
  const Mark &first = marks_.front(), &now = marks_.back();
  const Mark& past = marks_[marks_.size() - 1 - std::max<std::size_t>(2, marks_.size() / 3)];
  const double spent = now.spent - first.spent, cost = problem_.hessian_cost();
  const double rate = (past.level - now.level) / (now.spent - past.spent);
  // The decrease goes with the square of the gradient.
  const double left = goal_.gradient_norm > 0
                          ? 2 * std::log(point_.gradient_norm / goal_.gradient_norm)
                          : std::max(kLeastFallLeft, kDefaultFall - (first.level - now.level));
  const auto finishes_within = [&](double evaluations) { return left < rate * evaluations; };
  if (!warming_up_) {
    return spent >= std::max(kLeastService, kService * cost) &&
           !finishes_within(cost + kStepsToFinish);
  }
  if (problem_.prefers_matrix()) {
    return spent > std::max(kStepsToSeeRate, cost / kHessiansToFinish) &&
           !finishes_within(kHessiansToFinish * cost);
  }
  // Krylov iteration ends within d products, so it waits for no more than half as many steps.
  const double least = std::min(kStepsBeforeKrylov, static_cast<double>(point_.x.size()) / 2);
  return spent > least && !finishes_within(least);
}

}  // namespace largestep
