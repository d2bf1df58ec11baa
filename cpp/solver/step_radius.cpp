#include "solver/step_radius.hpp"

#include "linalg/tune.hpp"

namespace largestep {
namespace {

// The search for a shift that makes the program convex starts below the last one, or else at this
// share of the scale, and rises by this factor.
constexpr double kFirstConvexifying = 1e-4, kShiftRise = 4;
constexpr int kMostShiftRises = 60, kMostShortenings = 8;
// A step may pass the radius by this factor, which saves solves.
constexpr double kRadiusSlack = 1.5;
// The radius grows by the first factor after a good step, and by the second after an excellent one.
constexpr double kGoodRatio = 0.5, kExcellentRatio = 0.9, kPoorRatio = 0.1;
constexpr double kGoodGrowth = 2, kExcellentGrowth = 5;
constexpr double kRestartRadius = 0.1;

}  // namespace

LocalStep StepRadius::solve(LocalProgram& program, const Hinges& hinges, const Vector& guess,
                            double least_shift, double gain) {
  const Linearisation& at = program.at();
  shift_ = least_shift, needed_ = 0;
  LocalStep step = program.solve(shift_, hinges, at.values, guess);
  for (int count = 0; count < kMostShiftRises && step.status == QpSolution::not_convex; ++count) {
    const double first = convexifying_ > 0 ? convexifying_ / kShiftRise : kFirstConvexifying;
    shift_ = std::max(kShiftRise * shift_, count == 0 ? first * program.scale() : 0);
    step = program.solve(shift_, hinges, at.values, guess);
    convexifying_ = shift_ / program.scale();
  }
  if (!step.is_solved() || step.length <= kRadiusSlack * radius_) return step;

  Hinges hard = hinges;
  bool is_violated = false;
  for (Hinge& hinge : hard) {
    if (hinge.compliance > 0 || !hinge.is_limit()) hinge.least = hinge.most = 0;
    hinge.compliance = 0;
    is_violated |= std::abs(hinge.violation(at.values[hinge.row] - hinge.offset)) > kEpsilon * at.norms[hinge.row];
  }
  if (is_violated) {
    const LocalStep nearest = LocalProgram(at).solve(1, hard, at.values, Vector::Zero(guess.size()));
    if (!nearest.is_solved()) return nearest;
    needed_ = nearest.length;
  }
  const double goal = std::max(radius_, tune("NEED", kRadiusSlack) * needed_);
  for (int count = 0; count < kMostShortenings && step.length > kRadiusSlack * goal; ++count) {
    // Along the step, the length is about the slope over this stiffness.
    const double squared = step.move.cwiseQuotient(at.sizes).squaredNorm();
    const double stiffness = std::max({program.curvature(step.move) / squared + shift_,
                                       (gain + std::abs(program.slope(step.move))) / squared});
    const double shift = shift_ + stiffness * (step.length / goal - 1) * power(2, count);
    LocalStep shorter = program.solve(shift, hinges, at.values, step.multipliers);
    if (!shorter.is_solved()) break;
    shift_ = shift, step = std::move(shorter);
  }
  return step;
}

void StepRadius::update(double length, double t, double ratio) {
  if (t < 1) {
    radius_ = tune("CUT", 1) * t * length;
  } else if (ratio < kPoorRatio) {
    radius_ = length / 2;
  } else if (ratio > kGoodRatio) {
    radius_ = std::max(radius_, (ratio > kExcellentRatio ? tune("G2", kExcellentGrowth) : tune("G1", kGoodGrowth)) * length);
  }
}

void StepRadius::widen() { radius_ = std::max(radius_, kRestartRadius); }

}  // namespace largestep
