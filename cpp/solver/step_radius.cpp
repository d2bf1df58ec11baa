#include "solver/step_radius.hpp"

namespace largestep {
namespace {

// The search for a shift that makes the program convex starts below the last one, and rises by this
// factor.
constexpr double kConvexifyingRise = 4;
constexpr int kMostShiftRises = 60;
// It then bisects, by at most this factor and so many times, while the step is under this share of
// the radius. Where that is far, this multiple of the last step stands for it.
constexpr double kDeepestCut = 30, kShortShare = 0.3, kLongerStep = 10;
constexpr int kMostBisections = 8, kMostLargeBisections = 3;
// A step may pass the radius by this factor, which saves solves.
constexpr double kRadiusSlack = 1.5;
// The radius grows by the first factor after a good step, and by the second after an excellent one.
constexpr double kGoodGrowth = 2, kExcellentGrowth = 5;
constexpr double kExcellentRatio = 0.9, kFairRatio = 0.5, kPoorRatio = 0.1;
// A step under this share of the radius would need hundreds more to get there.
constexpr double kHeldBackShare = 1e-2;
// A violation that a move of this share of the sizes removes is not worth a program.
constexpr double kNegligibleMove = 1e-12;
// A radius that old derivatives have made smaller than this says nothing of new ones.
constexpr double kRestartRadius = 0.1;

}  // namespace

// On the least move that meets the hard limits. The shift then holds back only what Φ asks for, and
// does not inflate the multipliers. False if there is no such move.
bool StepRadius::centre_shift(const Linearisation& at, const Hinges& hinges) {
  Hinges hard = hinges;
  bool is_violated = false;
  for (Hinge& hinge : hard) {
    if (hinge.compliance > 0 || !hinge.is_limit()) hinge.least = hinge.most = 0;
    hinge.compliance = 0;
    is_violated |= std::abs(hinge.violation(at.values[hinge.row] - hinge.offset)) >
                   kNegligibleMove * at.norms[hinge.row];
  }
  shift_.centre.setZero(at.sizes.size());
  if (!is_violated) return true;
  if (nearest_guess_.size() == 0) nearest_guess_.setZero(hard.size());
  LocalStep nearest = LocalProgram(at).solve(1, hard, at.values, nearest_guess_);
  if (!nearest.is_solved()) return false;
  needed_ = nearest.length, nearest_guess_ = std::move(nearest.multipliers);
  shift_.centre = std::move(nearest.move);
  return true;
}

LocalStep StepRadius::solve(LocalProgram& program, const Hinges& hinges, const Vector& guess,
                            double least_shift, double gain) {
  const Linearisation& at = program.at();
  shift_ = least_shift, needed_ = 0, is_for_convexity_ = false;
  LocalStep step = program.solve(shift_, hinges, at.values, guess);
  if (step.status == QpSolution::inconsistent || step.length <= kRadiusSlack * radius_) return step;
  if (!centre_shift(at, hinges)) return {QpSolution::inconsistent};

  // The search keeps a shift that is too small, and the step of the least one that is not.
  const double goal = std::max(radius_, std::min(needed_, 1.0));
  // A solve of a large program is dear, so there it is repeated only while the steps are too timid.
  const int most_cuts = at.sizes.size() <= kLargestSmallProgram ? kMostBisections
                        : was_excellent_                        ? kMostLargeBisections
                                                                : 0;
  LocalStep best{QpSolution::not_convex};
  Shift trial = shift_;
  double too_small = 0, shortest = 0;
  for (int rises = 0, cuts = 0; rises < kMostShiftRises;) {
    const Vector free = step.is_solved() ? Vector(step.move - trial.centre) : Vector();
    const double length = step.is_solved() ? at.length(free) : kInfinity;
    if (length <= kRadiusSlack * goal) {
      best = std::move(step), shift_ = trial;
    } else {
      if (step.status == QpSolution::inconsistent) break;
      // Just above the least shift that is convex, a step follows the negative curvature. That
      // leaves a saddle fast, or shows a quasi-Newton matrix that it is wrong.
      too_small = trial.weight, is_for_convexity_ = !step.is_solved();
      shortest =
          kShortShare * (step.is_solved() ? goal : std::min(goal, kLongerStep * last_length_));
    }
    if (best.is_solved()) {
      if (cuts == most_cuts || at.length(best.move - trial.centre) >= shortest) break;
      trial.weight = std::max(std::sqrt(too_small * shift_.weight), shift_.weight / kDeepestCut);
      ++cuts;
    } else if (step.is_solved()) {  // Along the step, the length is about the slope over the
                                    // stiffness.
      const double squared = free.cwiseQuotient(at.sizes).squaredNorm();
      const double stiffness = std::max(program.curvature(free) / squared + trial.weight,
                                        (gain + std::abs(program.slope(free))) / squared);
      trial.weight += stiffness * (length / goal - 1) * power(2, rises++);
    } else {
      trial.weight = std::max(kConvexifyingRise * trial.weight, convexifying_ * program.scale());
      convexifying_ = trial.weight / program.scale() / kConvexifyingRise;
      ++rises;
    }
    step = program.solve(trial, hinges, at.values, best.is_solved() ? best.multipliers : guess);
  }
  return best;
}

bool StepRadius::holds_back(const LocalStep& step) const {
  return is_for_convexity_ && was_excellent_ && step.length < kHeldBackShare * radius_;
}

void StepRadius::update(double length, double t, double ratio) {
  last_length_ = t * length;
  was_excellent_ = t == 1 && ratio > kExcellentRatio;
  if (t < 1) {
    radius_ = t * length;
  } else if (ratio < kPoorRatio) {
    radius_ = length / 2;
  } else if (ratio > kFairRatio) {
    radius_ =
        std::max(radius_, (ratio > kExcellentRatio ? kExcellentGrowth : kGoodGrowth) * length);
  }
}

void StepRadius::widen() { radius_ = std::max(radius_, kRestartRadius); }

}  // namespace largestep
