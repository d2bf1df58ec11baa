#include "step/finish.hpp"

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
// The check comes when the step is within this factor of the accuracy: the last steps gain from
// it, and leave the last call at the answer.
constexpr double kCheckAt = 30;
// A run that goes on to this multiple of its evaluations at the check is wandering in noise, where
// a step would be small by chance.
constexpr long kCheckLife = 2;
// One check may fail for coming too early.
constexpr int kMostFailedChecks = 2;

}  // namespace

void Finish::resume(const Vector& floor) {
  floor_ = floor;
  must_step_ = true;
  if (check_.passed) ++failed_checks_;
  forget_check();
}

void Finish::note_step(double decrease) {
  last_decrease_ = decrease;
  must_step_ = false;
}

Vector Finish::sizes(const Point& point) const {
  const auto magnitudes = point.x.cwiseAbs();
  if (floor_.size() > 0) return magnitudes.cwiseMax(floor_);
  return magnitudes
      .cwiseMax(coupled_share(problem_.traits(), point.x.size()) * magnitudes.maxCoeff())
      .cwiseMax(goal_.least);
}

bool Finish::is_checked(const Point& point) const {
  return check_.passed && problem_.counts().evaluations <= checked_until_ && check_.covers(point.x);
}

bool Finish::is_settled(const Point& point, const Vector& step, double noise) const {
  if (!goal_.by_step || must_step_) return false;
  const Traits traits = problem_.traits();
  const bool checked = is_checked(point);
  const double share = checked ? check_.share(point.gradient, step) : 1;
  const double error = step.cwiseQuotient(sizes(point)).lpNorm<Eigen::Infinity>() / share;
  const double promised = -point.gradient.dot(step), decrease = promised / share;
  if (error <= kNearRounding) return true;
  const bool accepted = error <= kCheckedAim * accuracy_ && decrease <= kCheckedAim * noise;
  if (!traits.values_only) {
    const double aim = traits.structured ? kSlowAim : kAim;
    return checked ? accepted : error <= aim * accuracy_ && decrease <= kVisible * noise;
  }
  if (error <= kAim * accuracy_ && decrease <= traits.precision * std::abs(point.value))
    return true;
  return ((accepted && point.x.size() > kFewVariables) || promised <= kGradientError * noise) &&
         kPaying * promised > last_decrease_;
}

bool Finish::check_if_due(SecantMemory& memory, const Point& point, const Vector& step,
                          double noise) {
  if (!goal_.by_step || !problem_.traits().differenced || failed_checks_ >= kMostFailedChecks ||
      check_.covers(point.x)) {
    return false;
  }
  const Vector size = sizes(point);
  const bool near = (step.array().abs() <= kCheckAt * accuracy_ * size.array()).all() &&
                    -point.gradient.dot(step) <= kCheckAt * kCheckAt * noise;
  if (!near && !is_settled(point, step, noise)) return false;
  check_ = check_secants(problem_, memory, point, noise, size);
  failed_checks_ += !check_.passed;
  checked_until_ = kCheckLife * problem_.counts().evaluations;
  if (check_.passed) {
    floor_ = size_floor(*memory.hessian(1), point.x, goal_.least,
                        coupled_share(problem_.traits(), point.x.size()));
  }
  return true;
}

std::unique_ptr<Hessian> Finish::curvature(const SecantMemory& memory, const Point& point) const {
  if (!is_checked(point)) return nullptr;
  return memory.hessian(check_.share(point.gradient, memory.direction()));
}

}  // namespace largestep
