#include "solver/regularised_step.hpp"

#include <utility>

namespace largestep {
namespace {

// The first ℓ, relative to the one that would matter: small enough to give Newton's step wherever
// there is curvature.
constexpr double kFirstWeight = 1e-14;
// ℓ falls by the second factor when Φ falls by this share of the prediction.
constexpr double kGoodRatio = 0.7, kWeightFall = 50;
// After a cut, ℓ at least doubles, and goes this share of the way to explaining the cut.
constexpr double kCutShare = 0.3;
// A step that is cut below this fraction is tried again with a larger ℓ, up to so many times. A
// search that finds nothing counts as such a cut.
constexpr double kShortestStep = 0.03;
constexpr int kMostAttempts = 4;

// The subproblem's residual may be this share of the regulariser's gradient, plus the same share of
// Φ's. In Krylov iteration that is times the root of the gradient's last fall.
constexpr double kForcing = 0.3;
// Orders 3 and 4 correct the second-order step a few times, and stay near it.
constexpr Effort kEffort{8, 3};

}  // namespace

RegularisedStep::RegularisedStep(Evaluator& evaluator, StepSearch& search, const Trigger& trigger,
                                 const Point& start)
    : evaluator_(evaluator),
      search_(search),
      trigger_(trigger),
      norms_{{{start, false}}, {{start, !evaluator.properties().scaled}}} {}

void RegularisedStep::note_step(const Vector& step, double decrease, const Vector& x) {
  for (Norm& each : norms_) each.scale.observe(step, search_.last_length(), decrease, x);
}

void RegularisedStep::resume(const Vector& diagonal) {
  diagonal_ = diagonal;
  for (Norm& each : norms_) each.weight = kNaN;  // It may have been ℓ that kept the step short.
}

Vector RegularisedStep::restart_from_gradient(const Point& point, Lbfgs& lbfgs) {
  StepScale& scale = norms_[1].scale;
  scale.update(point, diagonal_);
  const Vector curvatures = scale.euclidean() ? evaluator_.oracle().curvatures() : Vector();
  if (!curvatures.isZero(0)) {
    lbfgs.restart(nullptr, point.gradient, 1, curvatures);
    return lbfgs.direction();
  }
  const Vector slope = scale.times(point.gradient);
  const double length = scale.last_length() > 0 ? scale.last_length() : 1;
  lbfgs.restart(scale.preconditioner(), point.gradient, length / norm(slope));
  return scale.times(-length * (slope / norm(slope)));
}

// A diagonal can mislead, as on a chain of variables. So both norms get a try, unless the first
// step solves Newton's equations even in the scaled norm, and so owes little to its regulariser.
RegularisedStep::Result RegularisedStep::run(const Point& point,
                                             const std::shared_ptr<TaylorModel>& model,
                                             bool rough) {
  diagonal_ = model->hessian()->diagonal();
  StepScale& scale = norms_[1].scale;
  scale.update(point, diagonal_);
  if (scale.euclidean()) leader_ = 0;

  Attempt best = attempt(norms_[leader_], point, model, rough);
  const auto is_newtons = [&] {
    return best.found.t > 0 &&
           norm(scale.times(best.model_gradient)) <= kForcing * norm(scale.times(point.gradient));
  };
  if (!best.is_small && !scale.euclidean() && !is_newtons()) {
    Attempt other = attempt(norms_[1 - leader_], point, model, rough);
    // Between values that tie, only the scaled norm is sure to have moved every variable.
    const double bias = leader_ == 0 ? search_.noise() : -search_.noise();
    if (other.found.t > 0 &&
        (best.found.t == 0 || other.found.point.value < best.found.point.value + bias)) {
      best = std::move(other);
      leader_ = 1 - leader_;
    } else {
      const auto hessian = norms_[leader_].scale.model(model)->hessian();
      hessian->set_active(best.active);
      if (!hessian->factor(best.shift)) best.shift = kNaN;
    }
  }
  if (!best.is_small) last_gradient_norm_ = point.gradient_norm;
  best.is_factorised = model->hessian()->direct() && !std::isnan(best.shift);
  return std::move(best);
}

RegularisedStep::Attempt RegularisedStep::attempt(Norm& in, const Point& point,
                                                  const std::shared_ptr<TaylorModel>& plain,
                                                  bool rough) {
  const auto model = in.scale.model(plain);
  Attempt best;
  for (int count = 0; count < kMostAttempts; ++count) {
    const ModelStep step = solve(in, point, *model);
    const Vector h = in.scale.times(step.h);
    if (!rough && model == plain) evaluator_.convexity().observe(*model, step.negative_curvature);
    best.is_small = count == 0 && trigger_.is_small(point, h, search_.noise());
    if (best.is_small) break;
    auto found = search_.run(point, h);
    adapt_weight(in, *model, step, found);
    const bool long_enough = found.t >= kShortestStep || -step.taylor_value < search_.noise();
    if (found.t > 0 && (best.found.t == 0 || found.point.value < best.found.point.value)) {
      best.found = std::move(found);
      best.decrease = -point.gradient.dot(h);
      const BoxL1* box_l1 = model->box_l1();
      best.model_gradient =
          in.scale.divide(box_l1 ? box_l1->least_norm_subgradient(step.h, step.taylor_gradient)
                                 : step.taylor_gradient);
    }
    if (long_enough) break;
  }
  best.shift = model->hessian()->shift();
  best.active = model->hessian()->active();
  if (best.found.t == 0 && !best.is_small) in.weight = kNaN;  // It may have been too large.
  return best;
}

// The model, and the step, are in the norm's variables.
ModelStep RegularisedStep::solve(Norm& in, const Point& point, TaylorModel& model) {
  const int p = evaluator_.order();
  const double slope = model.centre().gradient_norm, size = norm(model.centre().x);
  double curvature = 0;
  if (std::isnan(in.weight)) {
    curvature = std::max(0.0, model.gradient_curvature());
    in.weight = kFirstWeight * slope / power(std::max(size, std::min(slope / curvature, 1.0)), p);
  }
  // A Krylov solve goes further when the last one paid off.
  const double payoff = std::min(point.gradient_norm / last_gradient_norm_, 1.0);
  const double share = kForcing * (model.hessian()->direct() ? 1 : std::sqrt(payoff));
  const Tolerance tolerance{share * slope, kForcing, evaluator_.affordable_products()};
  const auto minimise = [&] {
    in.weight = representable(in.weight);
    const Regulariser regulariser{0, in.weight, p};
    const double last = in.scale.last_length();
    const double length = last > 0 ? std::min(last, regulariser.length(0, slope))
                                   : regulariser.length(curvature, slope);
    return solve_subproblem(model, regulariser, tolerance, regulariser.slope(length), kEffort);
  };
  const ModelStep step = minimise();
  // Negative curvature has no length of its own, and would crowd all else out of a step that is
  // cut.
  const double allowed = search_.reach(point, in.scale.times(step.h));
  if (step.negative_curvature == 0 || !(allowed < 1)) return step;
  in.weight /= power(allowed, p - 1);
  return minimise();
}

// By the ratio of actual to predicted decrease. A step that had to be cut to t·r moves ℓ towards
// the value at which the model would have stopped there.
void RegularisedStep::adapt_weight(Norm& in, const TaylorModel& model, const ModelStep& step,
                                   const LineSearch::Result& found) {
  const int p = evaluator_.order();
  const double t = found.t > 0 ? found.t : kShortestStep / 3, r = step.length;
  const double curvature = -model.centre().gradient.dot(step.h) / r / r;
  const double ratio = (found.first_value - model.centre().value) / step.taylor_value;
  if (t < 1 && curvature > 0) {
    in.weight = std::max(2 * in.weight, kCutShare * curvature * (1 / t - 1) / power(t * r, p - 1));
  } else if (!(ratio < kGoodRatio) || -step.taylor_value < kTie * search_.noise()) {
    in.weight /= kWeightFall * power(t, p);
  }
}

}  // namespace largestep
