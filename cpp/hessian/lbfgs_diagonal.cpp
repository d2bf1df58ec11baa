#include "hessian/lbfgs_diagonal.hpp"

#include "linalg/passes.hpp"

namespace largestep {
namespace {

// The weight that earlier pairs keep in a score.
constexpr double kKeptOfScore = 0.7;
// A diagonal can fit by chance, so it must beat the plainer guess by this much.
constexpr double kClearlyBetter = 0.4;

// Entries that say nothing get the middle one of the others.
void fill_gaps(Vector& inverse) {
  constexpr Index kMostSeen = 64;  // They give the middle well enough.
  const auto is_known = [](double entry) { return entry > 0 && entry < kInfinity; };
  const Index count = std::count_if(inverse.begin(), inverse.end(), is_known);
  if (count == 0) return inverse.resize(0);
  double logs = 0, seen = 0;
  for (Index i = 0, wait = 0; i < inverse.size(); ++i) {
    if (wait -= is_known(inverse[i]); wait >= 0) continue;
    logs += std::log(inverse[i]), ++seen;
    wait = (count - 1) / kMostSeen;
  }
  const double middle = std::exp(logs / seen);
  for (double& entry : inverse) entry = is_known(entry) ? entry : middle;
}

}  // namespace

void LbfgsDiagonal::restart(const Vector& curvatures) {
  *this = {};
  if (curvatures.size() == 0) return;
  inverses_[kMeasured] = curvatures.cwiseAbs().cwiseInverse();
  fill_gaps(inverses_[kMeasured]);
  chosen_ = kMeasured;
}

void LbfgsDiagonal::observe(const Vector& step, const Vector& change, double curvature) {
  if (steps_.size() == 0) steps_ = changes_ = Eigen::ArrayXd::Zero(step.size());
  Vector learnt(step.size());
  // For each candidate D, sᵀD⁻¹s and yᵀDy. Then a count of the pieces that have gaps.
  using Sums = Eigen::Array<double, 2, kCandidates + 1>;
  const Sums sums = sum_pieces(step.size(), [&](Piece of) {
    const auto s = of(step).square(), y = of(change).square();
    Sums own = Sums::Zero();
    own.col(kIdentity) << s.sum(), y.sum();
    for (const int k : {kMeasured, kLearnt}) {
      if (inverses_[k].size() == 0) continue;
      own.col(k) << (s / of(inverses_[k])).sum(), (y * of(inverses_[k])).sum();
    }
    // Dividing by the curvature makes long and short steps count alike.
    of(steps_) += s * (1 / curvature);
    of(changes_) += y * (1 / curvature);
    of(learnt) = (of(steps_) / of(changes_)).sqrt();
    own(0, kCandidates) = !(of(learnt).sum() < kInfinity && of(learnt).minCoeff() > 0);
    return own;
  });
  // This is least when Dy is a multiple of s.
  const auto misfit = [&](int k) { return std::log(sums(0, k)) + std::log(sums(1, k)); };
  for (const int k : {kMeasured, kLearnt}) {
    const double score = misfit(k) - misfit(kIdentity);
    if (std::isfinite(score)) misfits_[k] = kKeptOfScore * misfits_[k] + (1 - kKeptOfScore) * score;
  }
  const bool measured = inverses_[kMeasured].size() > 0 && misfits_[kMeasured] < kClearlyBetter;
  chosen_ = measured ? kMeasured : kIdentity;
  if (misfits_[kLearnt] < misfits_[chosen_] - kClearlyBetter) chosen_ = kLearnt;
  inverses_[kLearnt] = std::move(learnt);
  if (sums(0, kCandidates) > 0) fill_gaps(inverses_[kLearnt]);
}

}  // namespace largestep
