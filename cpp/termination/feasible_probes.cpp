#include "termination/feasible_probes.hpp"

#include "constraints/tangent_space.hpp"

namespace largestep {
namespace {

// Each correction cuts the violation by about the length of the probe.
constexpr int kMostProbeCorrections = 3;
// Each probe is this many times as long as the last, up to the sizes themselves.
constexpr double kProbeGrowth = 8;
// A violation costs at least this many times what a move of that length could gain.
constexpr double kLeastProbePenalty = 10;
// The violation is probed in so many directions, each way and at these shares of the sizes.
constexpr int kViolationDirections = 4;
constexpr double kViolationShares[] = {1, 0.1, 1e-2, 1e-3};
// A smaller relative fall of the violation may be what the method's last step left.
constexpr double kClearFall = 1e-7;
// Towards limits that are far away, so many probes take it to the end of x's digits.
constexpr int kMostFarProbes = 20;

// The move that would meet all the limits if the rows were linear. Empty if there is none.
Vector move_to_limits(const RowLimits& limits, const Linearisation& at) {
  return LocalProgram(at)
      .solve(1, limits.for_projection(at), at.values, Vector::Zero(limits.count()))
      .move;
}

}  // namespace

FeasibleProbes::FeasibleProbes(ConstrainedProblem& problem, const Point& point, const Mask& held,
                               double scale)
    : problem_(problem), point_(point), merit_{problem.limits()} {
  const Linearisation& at = *point.rows;
  const RowLimits& limits = problem.limits();
  const Index count = at.functions();
  merit_.weights =
      (2 * limits.weights(point.multipliers).head(count).array().abs())
          .max(kLeastProbePenalty * scale / at.norms.head(count).array().max(kEpsilon * kEpsilon));
  tie_ = merit_.tie(at);
  hinges_ = limits.for_projection(at);
  for (Index k = 0; k < limits.count(); ++k) {
    if (held[limits[k].row] && limits[k].is_active(point.multipliers[k])) {
      hinges_[k].least = -kInfinity, hinges_[k].most = kInfinity;
    }
  }
}

// Projections with the Jacobian of the centre. The first needs no values.
Vector FeasibleProbes::corrected(Vector x) {
  const Linearisation& at = *point_.rows;
  const RowLimits& limits = problem_.limits();
  if (!projection_) projection_.emplace(at);
  Vector values = at.values + stacked_times(at.jacobian, x - point_.x);
  for (int count = 0; count <= kMostProbeCorrections && all_finite(values); ++count) {
    const LocalStep step = projection_->solve(1, hinges_, values, Vector::Zero(limits.count()));
    if (!step.is_solved() || (count > 0 && step.length <= kClearly * kEpsilon)) break;
    x = limits.destination(x, step, hinges_, 1);
    values = problem_.values(x, ConstrainedProblem::constraints_alone);
  }
  return limits.box_l1() ? limits.box_l1()->project(x) : x;
}

std::optional<Point> FeasibleProbes::lower_along(const Vector& direction, double t) {
  const Vector move = direction.cwiseProduct(point_.rows->sizes) / norm(direction);
  double lowest = merit_.of(point_.rows->values) - kTie * tie_;
  Vector best;
  for (; t <= 1; t *= kProbeGrowth) {
    Vector values = problem_.values(corrected(point_.x + t * move), ConstrainedProblem::for_probe);
    if (!all_finite(values) || !(merit_.of(values) < lowest)) break;
    lowest = merit_.of(values);
    best = std::move(values);
  }
  const auto there = best.size() > 0 ? problem_.linearise(std::move(best)) : nullptr;
  if (!there) return {};
  return problem_.limits().point(there, point_.multipliers);
}

Vector FeasibleProbes::turned_inward(Vector direction) const {
  const BoxL1* const box = problem_.limits().box_l1();
  for (Index j = 0; box && j < direction.size(); ++j) {
    if (point_.x[j] == (direction[j] > 0 ? box->upper() : box->lower())[j]) direction[j] *= -1;
  }
  return direction;
}

bool FeasibleProbes::is_level_after(const Vector& move) {
  const Vector x = corrected(point_.x + move),
               values = problem_.values(x, ConstrainedProblem::for_probe);
  // The rows' rounding grows with x, so each may be off by that of the sizes times the move.
  const Array allowed = kClearly * kEpsilon * (1 + point_.rows->length(move)) *
                        point_.rows->norms.head(merit_.weights.size());
  return norm(x - point_.x) > norm(move) / 2 &&
         merit_.limits.objective(values) <= point_.value + tie_ &&
         (merit_.limits.violations(values).array().abs() <= kClearly * allowed).all();
}

std::optional<Point> less_violated(ConstrainedProblem& problem, const Point& point,
                                   const Vector& weights) {
  const Linearisation& at = *point.rows;
  const RowLimits& limits = problem.limits();
  const double first = norm(limits.violations(at.values).cwiseProduct(weights));
  const double unclear =
      kClearFall * first + kClearly * norm(at.noise.head(at.functions()).cwiseProduct(weights));
  double least = first - unclear;
  Vector best;
  const auto probe = [&](const Vector& move) {
    Vector x = point.x + move;
    if (limits.box_l1()) x = limits.box_l1()->project(x);
    x = problem.within_kept_rows(x).value_or(point.x);
    const Vector values = problem.values(x, ConstrainedProblem::constraints_alone);
    const double found =
        all_finite(values) ? norm(limits.violations(values).cwiseProduct(weights)) : kInfinity;
    if (found < least) least = found, best = std::move(x);
    return found;
  };

  // Limits that are very far away make the violation look level over the sizes.
  if (const Vector move = move_to_limits(limits, at); move.size() > 0) {
    double t = 1 / at.length(move);
    for (int count = 0; count < kMostFarProbes && t < 1; ++count) {
      t = std::min(kProbeGrowth * t, 1.0);
      const double found = probe(t * move);
      if (found > least + 2 * unclear) break;
    }
  }
  Mask violated = Mask::Constant(at.values.size(), false);
  violated.head(at.functions()) = limits.violations(at.values).array() != 0;
  const TangentSpace tangents(at, violated);
  for (int k = 0; k < kViolationDirections; ++k) {
    Vector direction = generic_vector(point.x.size(), k);
    if (k % 2 == 1) direction = tangents.project(direction);
    if (direction.isZero(kEpsilon)) continue;
    for (const double share : kViolationShares) {
      for (const double side : {1.0, -1.0}) probe(side * share * direction.cwiseProduct(at.sizes));
    }
  }
  if (best.size() == 0) return {};
  const auto there = problem.linearise(problem.values(best, ConstrainedProblem::for_probe));
  if (!there) return {};
  return limits.point(there, point.multipliers);
}

}  // namespace largestep
