#include "solver/restoration.hpp"

namespace largestep {
namespace {

// A row's weight makes its gradient a unit vector, unless its limit is then farther than this.
constexpr double kFarthestLimit = 10;
// The weights are renewed when the rows' scales have drifted apart by this factor. Since that
// changes the function, it is done only so often.
constexpr double kWeightDrift = 10;
constexpr int kMostRenewals = 20;
// The other steps are tried again at this share of the first violation.
constexpr double kRestoredShare = 0.1;
// The least shift, beside the violation. It vanishes with that, which keeps the convergence
// quadratic.
constexpr double kRestorationShift = 1e-6;
// The rows' curvature is used after a step that left this share, if the second shift makes it
// convex.
constexpr double kSlowRestoration = 0.9, kConvexRestorationShift = 1e-3;
// Of the fall that the model predicts: a step with less than the first is corrected, so many times,
// and one with less than the second is cut to the third.
constexpr double kUncorrectedRatio = 0.75, kEnoughRestored = 1e-4, kRestorationCut = 0.25;
constexpr int kMostRestorationCorrections = 2, kMostRestorationTrials = 30;
// A step that lowers the violation by less than this share is idle, and so many end the search.
constexpr double kIdleFall = 1e-9;
constexpr int kMostIdleRestorations = 5;

Vector row_weights(const RowLimits& limits, const Linearisation& at) {
  Vector distances = Vector::Constant(at.functions(), kInfinity);
  for (const Hinge& hinge : limits.hinges()) {
    if (limits.is_on_variable(hinge)) continue;
    distances[hinge.row] =
        std::min(distances[hinge.row], std::abs(at.values[hinge.row] - hinge.offset));
  }
  const Array scales = at.norms.head(at.functions()).cwiseMax(distances / kFarthestLimit);
  return (scales > 0).select(scales.inverse(), 1);
}

SymmetricMatrix positive_part(const Vector& diagonal) {
  SymmetricMatrix part(diagonal.size());
  for (const Index j : where(diagonal.array() > 0)) part.add(j, j, diagonal[j]);
  part.compress();
  return part;
}

}  // namespace

Restoration::Restoration(ConstrainedProblem& problem, LagrangianHessian& hessian,
                         const Linearisation& start)
    : problem_(problem),
      limits_(problem.limits()),
      hessian_(hessian),
      weights_(row_weights(limits_, start)),
      first_violation_(violation(start.values)),
      radius_(1) {}

double Restoration::violation(const Vector& values) const {
  return all_finite(values) ? norm(limits_.violations(values).cwiseProduct(weights_)) : kInfinity;
}

bool Restoration::is_done(const Linearisation& at) const {
  return violation(at.values) <= kRestoredShare * first_violation_;
}

void Restoration::restart() {
  idle_ = 0;
  radius_.widen();
}

// The values at the end of the step, or of a correction for the rows' curvature if that does
// better.
Vector Restoration::trial(LocalProgram& program, const Hinges& hinges, const LocalStep& step,
                          double enough) {
  const Linearisation& at = program.at();
  const auto values_of = [&](const LocalStep& one) {
    return problem_.trial_values(limits_.destination(at.x(), one, hinges, 1), one.length);
  };
  Vector values = values_of(step);
  for (int count = 0; count < kMostRestorationCorrections; ++count) {
    if (!all_finite(values) || violation(values) <= enough) break;
    const LocalStep next =
        program.solve(radius_.shift(), hinges, at.as_if_linear(values), step.multipliers);
    if (!next.is_solved()) break;
    Vector better = values_of(next);
    if (!(violation(better) < violation(values))) break;
    values = std::move(better);
  }
  return values;
}

// The rows' curvature gives fast convergence to a least violation that is not zero. Elsewhere the
// Gauss-Newton model does better without it. If it is not convex, its diagonal still keeps the
// steps from zigzagging in a variable on which the rows curve sharply.
Outcome Restoration::step(Point& point) {
  const Linearisation& at = *point.rows;
  const double before = violation(at.values), least_shift = kRestorationShift * before;
  Vector pulls = Vector::Zero(at.values.size());
  pulls.head(at.functions()) = limits_.violations(at.values).cwiseProduct(weights_.cwiseAbs2());
  const Hinges hinges = limits_.for_restoration(at, weights_);
  Vector guess = Vector::NullaryExpr(
      limits_.count(), [&](Index k) { return hinges[k].clamp(pulls[hinges[k].row]); });
  SymmetricMatrix hessian = hessian_.at(point.rows, pulls);
  const Vector zero = Vector::Zero(point.x.size()), diagonal = is_slow_ ? hessian.diagonal() : zero;
  std::optional<LocalProgram> program;
  if (is_slow_) program.emplace(at, std::move(hessian), zero, 1);
  if (!is_slow_ ||
      !program->solve(kConvexRestorationShift * before, hinges, at.values, guess).is_solved())
    program.emplace(at, positive_part(diagonal), zero, 1);

  for (int count = 0; count < kMostRestorationTrials && idle_ < kMostIdleRestorations; ++count) {
    const LocalStep step = radius_.solve(*program, hinges, guess, least_shift, before * before);
    if (!step.is_solved()) break;
    guess = step.multipliers;
    const double linear = violation(at.values + stacked_times(at.jacobian, step.move));
    const double predicted = (before - linear) * (before + linear) - program->curvature(step.move);
    if (!(predicted > kTie * kEpsilon * before * before) || step.length <= kEpsilon) break;
    Vector values =
        trial(*program, hinges, step,
              std::sqrt(std::max(before * before - kUncorrectedRatio * predicted, 0.0)));
    const double after = violation(values), ratio = (before - after) * (before + after) / predicted;
    const auto there = ratio > kEnoughRestored ? problem_.linearise(std::move(values)) : nullptr;
    radius_.update(step.length, there ? 1 : kRestorationCut, ratio);
    if (!there) continue;
    is_slow_ = after > kSlowRestoration * before;
    idle_ = after < (1 - kIdleFall) * before ? 0 : idle_ + 1;
    point = limits_.point(there, Vector::Zero(limits_.count()));
    if (idle_ == 0) renew_weights(*there);
    return idle_ > 0 ? Outcome::tie : Outcome::progress;
  }
  return Outcome::failed;
}

// Weights from where the rows had other scales would hide some of them.
void Restoration::renew_weights(const Linearisation& at) {
  if (renewals_ == kMostRenewals) return;
  Vector fresh = row_weights(limits_, at);
  const Array ratios = (fresh.array() / weights_.array()).tail(fresh.size() - 1);
  if (!(ratios.maxCoeff() > kWeightDrift * ratios.minCoeff())) return;
  const double left = violation(at.values) / first_violation_;
  weights_ = std::move(fresh);
  first_violation_ = violation(at.values) / left;
  ++renewals_;
}

}  // namespace largestep
