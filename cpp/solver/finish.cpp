#include "solver/finish.hpp"

#include "linalg/passes.hpp"

namespace largestep {
namespace {

// Near a minimiser digits come fast, so aiming at this share of the accuracy costs less than a test
// that fails. With checked curvature the test sees the same step, and the second share will do.
constexpr double kAim = 0.01, kCheckedAim = 0.5;
// On a structured matrix they come slowly, and the test can supply the rest of its margin.
constexpr double kSlowAim = 0.1;
// While a step promises this many times the noise, they go on until they are that small beside x.
constexpr double kVisible = 10, kNearRounding = 20 * kEpsilon;
// A differenced gradient's own error promises about this share of the noise of Φ.
constexpr double kGradientError = 1e-6;
// From values alone, a step beyond the accuracy must cut the promised decrease by this factor.
constexpr double kPaying = 100;
// Or it must be longer than this, a fifth of √ε, which is below the bias of plain differences.
constexpr double kFinestDifference = 3e-9;
// The check comes when the step is within this factor of the accuracy: the last steps gain from
// it, and leave the last call at the answer.
constexpr double kCheckAt = 30;
// A run that goes on to this multiple of its evaluations at the check is wandering in noise, where
// a step would be small by chance.
constexpr long kCheckLife = 2;
// Where it met less than this share of the memory's curvature, the steps must go on by so much more
// that they may end in the gradient's noise.
constexpr double kFairShare = 0.1;
// One check may fail for coming too early.
constexpr int kMostFailedChecks = 2;

}  // namespace

void Finish::resume(const Vector& floor) {
  floor_ = floor;
  must_step_ = refused_ = true;
  if (check_.passed) ++failed_checks_;
  forget_check();
}

void Finish::note_step(double decrease) {
  last_decrease_ = decrease;
  must_step_ = refused_ = false;
}

auto Finish::sizes(const Point& point) const {
  const bool known = floor_.size() > 0;
  const double guess =
      known ? 0 : coupled_share(evaluator_, point.x.size(), accuracy_) * largest(point.x);
  return point.x.cwiseAbs().cwiseMax(known ? floor_ : goal_.least).cwiseMax(guess);
}

Finish::Step Finish::measure(const Point& point, Vector direction) const {
  const double promised = -dot(point.gradient, direction);
  const double error = goal_.by_step ? largest(direction.cwiseQuotient(sizes(point))) : kInfinity;
  return {std::move(direction), promised, error};
}

bool Finish::is_covered(const Point& point) const {
  const BoxL1* box_l1 = evaluator_.box_l1();
  return check_.covers(point.x) &&
         (!box_l1 || same_mask(check_.active, box_l1->active(point.x, point.gradient)));
}

bool Finish::is_checked(const Point& point) const {
  return check_.passed && evaluator_.counts().evaluations <= checked_until_ && is_covered(point);
}

bool Finish::needs_no_hessian(const Point& point) const {
  return is_checked(point) && check_.least_share >= kFairShare;
}

double Finish::negligible_share() const {
  return goal_.by_step && !refused_ ? kAim * accuracy_ : 0;
}

bool Finish::is_settled(const Point& point, const Step& step, double noise) const {
  if (!goal_.by_step || must_step_) return false;
  const bool checked = is_checked(point);
  const double share = checked ? check_.share(point.gradient, step.direction) : 1;
  const double error = step.error / share, promised = step.promised, decrease = promised / share;
  if (error <= kNearRounding) return true;
  const bool accepted = error <= kCheckedAim * accuracy_ && decrease <= kCheckedAim * noise;
  if (evaluator_.capabilities().gradient) {
    const double aim = evaluator_.costs().structured ? kSlowAim : kAim;
    return checked ? accepted : error <= aim * accuracy_ && decrease <= kVisible * noise;
  }
  const bool unseen = decrease <= evaluator_.properties().precision * std::abs(point.value);
  const bool finest = accepted && largest(step.direction) <= share * kFinestDifference;
  if (error <= kAim * accuracy_ && (unseen || finest)) return true;
  return ((accepted && point.x.size() > kFewVariables) || promised <= kGradientError * noise) &&
         kPaying * promised > last_decrease_;
}

bool Finish::check_if_due(Lbfgs& lbfgs, const Point& point, const Step& step, double noise) {
  if (!goal_.by_step || evaluator_.capabilities().hessian || failed_checks_ >= kMostFailedChecks ||
      is_covered(point)) {
    return false;
  }
  const bool near =
      step.error <= kCheckAt * accuracy_ && step.promised <= kCheckAt * kCheckAt * noise;
  if (!near && !is_settled(point, step, noise)) return false;
  // The check knows nothing of a held variable, which must therefore be in no doubt.
  if (evaluator_.box_l1()) {
    const Mask sure = surely_active(evaluator_, point, *lbfgs.hessian(1), sizes(point), accuracy_);
    if (!same_mask(sure, lbfgs.active())) return false;
  }
  check_ = check_lbfgs(evaluator_, lbfgs, point, noise, sizes(point));
  failed_checks_ += !check_.passed;
  checked_until_ = kCheckLife * evaluator_.counts().evaluations;
  if (check_.passed) {
    floor_ = size_floor(*lbfgs.hessian(1), point.x, goal_.least, evaluator_, accuracy_);
  }
  return true;
}

std::unique_ptr<Hessian> Finish::curvature(const Lbfgs& lbfgs, const Point& point) const {
  if (!is_checked(point) || !same_mask(check_.active, lbfgs.active())) return nullptr;
  return lbfgs.hessian(check_.share(point.gradient, lbfgs.direction()));
}

}  // namespace largestep
