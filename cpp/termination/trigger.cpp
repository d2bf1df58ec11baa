#include "termination/trigger.hpp"

namespace largestep {
namespace {

// Near a minimiser digits come fast, so aiming at this share of the accuracy costs less than a test
// that fails. With checked curvature the test sees the same step, and half of it will do.
constexpr double kAim = 0.01;
// From values alone, a step beyond the accuracy must be longer than this, a fifth of √ε, which is
// below the bias of plain differences.
constexpr double kFinestDifference = 3e-9;
// The check comes when the step is within this factor of the accuracy: the last steps gain from
// it, and leave the last call at the answer.
constexpr double kCheckAt = 30;
// Where it met less than this share of the matrix's curvature, the steps must go on by so much more
// that they may end in the gradient's noise.
constexpr double kFairShare = 0.1;
// The test takes a curvature for none if its allowance for rounding is over this share of it.
constexpr double kUnresolvedShare = 0.1;

// Where the Hessian is singular, the rounding of the gradient keeps the steps long for ever.
bool is_unresolved(const Evaluator& evaluator, const Vector& step, double promised) {
  const auto& hessian = evaluator.last_hessian();
  return evaluator.properties().convex && hessian && hessian->direct() &&
         hessian->overstatement == 1 &&
         kJitter * dot(hessian->diagonal(), step.cwiseAbs2()) >= kUnresolvedShare * promised;
}

}  // namespace

void Trigger::note_step(double decrease) {
  last_decrease_ = decrease;
  refused_ = false;
}

void Trigger::note_refusal(const Vector& floor) {
  floor_ = floor.cwiseMax(least_);  // The test may have been on another working set.
  refused_ = true;
  has_failed_ |= check_.passed;
  forget_check();
}

auto Trigger::sizes(const Point& point) const {
  const bool known = floor_.size() > 0;
  const double guess = known ? 0 : criteria_.coupled_share(evaluator_) * largest(point.x);
  return point.x.cwiseAbs().cwiseMax(known ? floor_ : least_).cwiseMax(guess);
}

bool Trigger::is_covered(const Point& point) const {
  const BoxL1* box_l1 = evaluator_.box_l1();
  return check_.covers(point.x) &&
         (!box_l1 || same_mask(check_.active, box_l1->active(point.x, point.gradient)));
}

bool Trigger::is_checked(const Point& point) const {
  return check_.passed && evaluator_.counts().evaluations <= checked_until_ && is_covered(point);
}

bool Trigger::needs_no_hessian(const Point& point) const {
  return is_checked(point) && check_.least_share >= kFairShare;
}

bool Trigger::is_small(const Point& point, const Vector& step, double noise) const {
  if (criteria_.tol || refused_) return false;
  const bool checked = is_checked(point);
  const double share = checked ? check_.least_share : 1;
  const double error = largest(step.cwiseQuotient(sizes(point))) / share;
  // Where the least value is zero, the noise shrinks with Φ and would never hide a decrease.
  if (error <= kRoundingMove) return true;
  const double promised = -dot(point.gradient, step), decrease = promised / share;
  if (promised <= noise && is_unresolved(evaluator_, step, promised)) return true;
  const double accuracy = criteria_.accuracy(evaluator_);
  const bool accepted = error <= accuracy / 2 && decrease <= noise / 2;
  if (evaluator_.capabilities().gradient) {
    return checked ? accepted : error <= kAim * accuracy && decrease <= kTie * noise;
  }
  const bool unseen = decrease <= evaluator_.properties().precision * std::abs(point.value);
  const bool finest = accepted && largest(step) <= share * kFinestDifference;
  if (error <= kAim * accuracy && (unseen || finest)) return true;
  // Further digits are taken only while each step cuts the promised decrease by a clear factor.
  const bool pays = kClearly * promised <= last_decrease_, many = point.x.size() > kFewVariables;
  if (many && accepted && !pays) return true;
  // The gradient's own errors may promise all of the decrease. Among many variables such a step is
  // then not tried even after fast ones, since it could spoil an answer that would pass.
  if ((pays && !(many && error <= accuracy)) || !(promised <= noise)) return false;
  const Vector errors = evaluator_.oracle().gradient_errors();
  return errors.size() > 0 && promised <= errors.dot(step.cwiseAbs());
}

bool Trigger::check_if_due(Lbfgs& lbfgs, const Point& point, const Vector& step, double noise) {
  if (criteria_.tol || evaluator_.capabilities().hessian || has_failed_ || is_covered(point)) {
    return false;
  }
  const double accuracy = criteria_.accuracy(evaluator_);
  const bool near = -dot(point.gradient, step) <= kCheckAt * kCheckAt * noise &&
                    largest(step.cwiseQuotient(sizes(point))) <= kCheckAt * accuracy;
  if (!near && !is_small(point, step, noise)) return false;
  // The check knows nothing of an active variable, which must therefore be strictly so.
  if (evaluator_.box_l1()) {
    const Vector errors = slope_errors(*lbfgs.hessian(1), lbfgs.active(), accuracy * sizes(point));
    if (!same_mask(strictly_active(evaluator_, point, errors), lbfgs.active())) return false;
  }
  check_ = check_lbfgs(evaluator_, lbfgs, point, noise, sizes(point));
  has_failed_ = !check_.passed;
  // A run that doubles its evaluations after this is wandering in noise, where a step would be
  // small by chance.
  checked_until_ = 2 * evaluator_.counts().evaluations;
  if (check_.passed) floor_ = criteria_.size_floor(evaluator_, *lbfgs.hessian(1), point.x, least_);
  return true;
}

std::unique_ptr<Hessian> Trigger::checked_curvature(const Lbfgs& lbfgs, const Point& point) const {
  if (!is_checked(point) || !same_mask(check_.active, lbfgs.active())) return nullptr;
  return lbfgs.hessian(check_.least_share);
}

}  // namespace largestep
