#include "step/secant_diagonal.hpp"

namespace largestep {
namespace {

// The weight that earlier pairs keep in a score.
constexpr double kKeptOfScore = 0.7;
// A diagonal can fit by chance, so it must beat the plainer guess by this much.
constexpr double kClearlyBetter = 0.4;

// log(sᵀD⁻¹s · yᵀDy), which is least when Dy is a multiple of s.
double misfit(const Vector& inverse, const Vector& s, const Vector& y) {
  if (inverse.size() == 0) return std::log(s.squaredNorm()) + std::log(y.squaredNorm());
  return std::log((s.array().square() / inverse.array()).sum()) +
         std::log((y.array().square() * inverse.array()).sum());
}

// Entries that say nothing get the middle one of the others.
void fill_gaps(Vector& inverse) {
  if (all_finite(inverse) && inverse.minCoeff() > 0) return;
  const Eigen::ArrayX<bool> known = inverse.array() > 0 && inverse.array() < kInfinity;
  if (!known.any()) return inverse.resize(0);
  const double middle =
      std::exp(known.select(inverse.array().log(), 0).sum() / static_cast<double>(known.count()));
  inverse = known.select(inverse, middle);
}

}  // namespace

void SecantDiagonal::restart(const Vector& curvatures) {
  *this = {};
  if (curvatures.size() == 0) return;
  inverses_[kMeasured] = curvatures.cwiseAbs().cwiseInverse();
  fill_gaps(inverses_[kMeasured]);
  chosen_ = kMeasured;
}

void SecantDiagonal::observe(const Vector& step, const Vector& change, double curvature) {
  const double plain = misfit({}, step, change);
  for (const int k : {kMeasured, kLearnt}) {
    if (inverses_[k].size() == 0) continue;
    const double score = misfit(inverses_[k], step, change) - plain;
    if (std::isfinite(score)) misfits_[k] = kKeptOfScore * misfits_[k] + (1 - kKeptOfScore) * score;
  }
  const bool measured = inverses_[kMeasured].size() > 0 && misfits_[kMeasured] < kClearlyBetter;
  chosen_ = measured ? kMeasured : kIdentity;
  if (misfits_[kLearnt] < misfits_[chosen_] - kClearlyBetter) chosen_ = kLearnt;

  // Dividing by the curvature makes long and short steps count alike.
  if (steps_.size() == 0) steps_ = changes_ = Eigen::ArrayXd::Zero(step.size());
  steps_ += step.array().square() * (1 / curvature);
  changes_ += change.array().square() * (1 / curvature);
  inverses_[kLearnt] = (steps_ / changes_).sqrt();
  fill_gaps(inverses_[kLearnt]);
}

}  // namespace largestep
