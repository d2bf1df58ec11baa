#include "solver/restoration.hpp"

#include "linalg/tune.hpp"

namespace largestep {
namespace {

// A row's weight makes its gradient a unit vector, unless its limit is then farther than this.
constexpr double kFarthestLimit = 10;
constexpr double kRestoredShare = 0.1;
// The least shift, beside the violation. It vanishes with that, which keeps the convergence quadratic.
constexpr double kRestorationShift = 1e-6;
constexpr double kEnoughRestored = 1e-4;  // Of the fall that the model predicts.
// A step that lowers the violation by less than this share is idle, and so many end the search.
constexpr double kIdleFall = 1e-9;
constexpr int kMostIdleRestorations = 5, kMostRestorationTrials = 30;
constexpr double kRestorationCut = 0.25;

Vector row_weights(const RowLimits& limits, const Linearisation& at) {
  Vector distances = Vector::Constant(at.functions(), kInfinity);
  for (const Hinge& hinge : limits.hinges()) {
    if (limits.is_on_variable(hinge)) continue;
    distances[hinge.row] = std::min(distances[hinge.row], std::abs(at.values[hinge.row] - hinge.offset));
  }
  const Array scales = at.norms.head(at.functions()).cwiseMax(distances / kFarthestLimit);
  return (scales > 0).select(scales.inverse(), 1);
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
  return violation(at.values) <= tune("RESTORED", kRestoredShare) * first_violation_;
}

void Restoration::restart() {
  idle_ = 0;
  radius_.widen();
}

// The rows' curvature gives fast convergence to a least violation that is not zero. Where it is
// not convex, the Gauss-Newton model does better without it.
Outcome Restoration::step(Point& point) {
  const Linearisation& at = *point.rows;
  const double before = violation(at.values), least_shift = tune("RSHIFT", kRestorationShift) * before;
  Vector pulls = Vector::Zero(at.values.size());
  pulls.head(at.functions()) = limits_.violations(at.values).cwiseProduct(weights_.cwiseAbs2());
  const Hinges hinges = limits_.for_restoration(at, weights_);
  Vector guess = Vector::NullaryExpr(limits_.count(), [&](Index k) { return hinges[k].clamp(pulls[hinges[k].row]); });
  std::optional<LocalProgram> program;
  program.emplace(at, hessian_.at(point.rows, pulls), Vector::Zero(point.x.size()), 1);
  if (!is_slow_ || !program->solve(tune("RCONV", 1e-3) * before, hinges, at.values, guess).is_solved()) program.emplace(at);

  for (int count = 0; count < kMostRestorationTrials && idle_ < kMostIdleRestorations; ++count) {
    LocalStep step = radius_.solve(*program, hinges, guess, least_shift, before * before);
    if (!step.is_solved()) break;
    guess = step.multipliers;
    const double linear = violation(at.values + stacked_times(at.jacobian, step.move));
    const double predicted = (before - linear) * (before + linear) - program->curvature(step.move);
    TRACE("  restore: violation %.6e len %.1e shift %.1e radius %.1e pred %.1e\n", before, step.length, radius_.shift().weight, radius_.radius(), predicted / before / before);
    if (!(predicted > kTie * kEpsilon * before * before) || step.length <= kEpsilon) break;
    const auto ratio_of = [&](const Vector& values) { return (before - violation(values)) * (before + violation(values)) / predicted; };
    Vector values = problem_.values(limits_.destination(point.x, step, hinges, 1), ConstrainedProblem::for_probe);
    for (int k = 0; k < tune("RSOC", 2) && ratio_of(values) < 0.75 && all_finite(values); ++k) {
      const LocalStep next = program->solve(radius_.shift(), hinges, at.as_if_linear(values), guess);
      if (!next.is_solved()) break;
      Vector better = problem_.values(limits_.destination(point.x, next, hinges, 1), ConstrainedProblem::for_probe);
      if (!(violation(better) < violation(values))) break;
      values = std::move(better);
    }
    const double after = violation(values), ratio = ratio_of(values);
    const auto there = ratio > kEnoughRestored ? problem_.linearise(std::move(values)) : nullptr;
    radius_.update(step.length, there ? 1 : kRestorationCut, ratio);
    if (!there) continue;
    is_slow_ = after > tune("RSLOW", 0.9) * before;
    idle_ = after < (1 - kIdleFall) * before ? 0 : idle_ + 1;
    point = limits_.point(there, Vector::Zero(limits_.count()));
    if (idle_ == 0) renew_weights(*there);
    return idle_ > 0 ? Outcome::tie : Outcome::progress;
  }
  return Outcome::failed;
}

// Weights from where the rows had other scales would hide some of them.
void Restoration::renew_weights(const Linearisation& at) {
  if (renewals_ == tune("RENEW", 20)) return;
  Vector fresh = row_weights(limits_, at);
  const Array ratios = (fresh.array() / weights_.array()).tail(fresh.size() - 1);
  if (!(ratios.maxCoeff() > tune("DRIFT", 10) * ratios.minCoeff())) return;
  const double left = violation(at.values) / first_violation_;
  weights_ = std::move(fresh);
  first_violation_ = violation(at.values) / left;
  ++renewals_;
}

}  // namespace largestep
