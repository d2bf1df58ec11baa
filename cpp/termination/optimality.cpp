#include "termination/optimality.hpp"

#include "linalg/tune.hpp"
#include "model/noise.hpp"
#include "termination/feasible_probes.hpp"
#include "termination/reduced_hessian.hpp"

namespace largestep {
namespace {

// From differences, each further digit of many variables costs a tenth of the run.
constexpr double kDifferencedAccuracy = 1e-6;
// A row is met within this share of its change over the sizes. Newton's steps make that cheap.
constexpr double kFeasibleShare = 1e-13;
// A multiplier holds its row if it balances more than this share of the gradient.
constexpr double kHoldingShare = 1e-7;
// Multipliers that rise by this factor so many times in a row, as x converges, have no limit.
constexpr double kSteepRise = 1.15;
constexpr int kEndlessRises = 8;
// Beyond this multiple of the start's size, nothing of the start is left in x's digits.
constexpr double kRunaway = 1e20;
// A direction with no slope and no curvature is probed at this share of the sizes, and one that
// curves down at no less than the second.
constexpr double kFlatProbe = 0.03, kSaddleProbe = 1e-3;
// A variable is named as flat if it has this share in such a direction.
constexpr double kFlatShare = 1e-2;
// The violation is stationary if a step against it, damped by the sizes, is this share of it.
constexpr double kStationaryViolation = 1e-4;
// A row is at fault if it has this share of the largest weighted violation.
constexpr double kFaultShare = 1e-3;
// A method with momentum cannot say when it is near, so it is tested once the gradient has this share.
constexpr double kDueShare = 1e-3;
// After so many escapes, the run is taken to be coming back to the same least violation.
constexpr int kMostEscapes = 10;

Verdict suggesting(Point point) {
  Verdict verdict;
  verdict.suggestion = std::move(point);
  return verdict;
}

}  // namespace

OptimalityTest::OptimalityTest(ConstrainedProblem& problem, const Evaluator& evaluator,
                               const Point& start, const Criteria& criteria, bool descends)
    : problem_(problem),
      limits_(problem.limits()),
      criteria_(criteria),
      accuracy_(problem.is_differenced() && start.x.size() > kFewVariables
                    ? std::max(criteria.asked_accuracy, kDifferencedAccuracy)
                    : criteria.asked_accuracy),
      coupled_share_(criteria.coupled_share(evaluator, problem.is_differenced())),
      first_value_(start.value),
      first_size_(std::max(start.x.lpNorm<Eigen::Infinity>(), 1.0)),
 due_norm_(descends ? -1 : kDueShare * start.gradient_norm) {}

Vector OptimalityTest::error_sizes(const Linearisation& at) const {
  return at.x().cwiseAbs().cwiseMax(coupled_share_ * at.sizes);
}

double OptimalityTest::error_of(const Linearisation& at, const Vector& move) const {
  return move.cwiseQuotient(error_sizes(at)).lpNorm<Eigen::Infinity>();
}

// Of each row: what noise and a move within the accuracy can do.
Vector OptimalityTest::negligible_changes(const Linearisation& at) const {
  const Vector move = accuracy_ * error_sizes(at);
  Vector changes(at.values.size());
  changes << at.jacobian.cwiseAbs() * move, move;
  return changes + kTie * kNoiseBand * at.noise;
}

bool OptimalityTest::is_feasible(const Linearisation& at, bool roughly) const {
  const Vector allowed = roughly ? Vector(at.norms * kFeasibleShare * 1e3 + kClearly * kNoiseBand * at.noise)
                                 : Vector(kFeasibleShare * at.norms + 4 * kNoiseBand * at.noise);
  return (limits_.violations(at.values).array().abs() <= allowed.head(at.functions()).array()).all();
}

void OptimalityTest::watch_multipliers(const Point& point) {
  if (last_x_.size() > 0 && last_x_ == point.x) return;
  const double size = norm(point.multipliers);
  rises_ = size > kSteepRise * last_multipliers_ ? rises_ + 1 : std::max(rises_ - kEndlessRises / 2, 0);
  rises_ = std::min(rises_, 3 * kEndlessRises);
  last_multipliers_ = size, last_x_ = point.x;
}

bool OptimalityTest::has_run_away(const Point& point) const {
  const Linearisation& at = *point.rows;
  if (!(point.x.lpNorm<Eigen::Infinity>() > kRunaway * first_size_ ||
        point.value < -power(kRunaway, 5) * std::max(std::abs(first_value_), 1.0))) {
    return false;
  }
  // So far out, the constraints must hold beside their own terms, and the objective still fall.
  const auto allowed = kStationaryViolation * at.norms.head(at.functions()).array();
  return point.value < first_value_ && (limits_.violations(at.values).array().abs() <= allowed).all();
}

// A hinge may be active if it is on its limit or, where `tol` bounds the products of multipliers
// with slacks, if the method had it active.
Point OptimalityTest::with_best_multipliers(const Point& point, bool keeps_active) const {
  const Vector near = negligible_changes(*point.rows);
  const Mask chosen = Mask::NullaryExpr(limits_.count(), [&](Index k) {
    const Hinge& hinge = limits_[k];
    const double r = point.rows->values[hinge.row] - hinge.offset;
    if (keeps_active) return r == 0 || hinge.violation(r) != 0 || hinge.is_active(point.multipliers[k]);
    return std::abs(r) <= near[hinge.row] || hinge.violation(r) != 0;
  });
  return limits_.best_point(point.rows, chosen, point.multipliers);
}

bool OptimalityTest::meets_tolerance(const Point& point) const {
  return criteria_.tol && point.gradient_norm <= *criteria_.tol &&
         limits_.violations(point.rows->values).lpNorm<Eigen::Infinity>() <= *criteria_.tol &&
         limits_.complementarity(point) <= *criteria_.tol;
}

Verdict OptimalityTest::check(Point& point, const Arrival& arrival) {
  watch_multipliers(point);
  if (has_run_away(point)) return {Reason::no_minimiser};
  if (!arrival.out_of_steps && !(point.gradient_norm <= due_norm_) && !meets_tolerance(point)) return {};
  if (const auto better = problem_.refine(*point.rows, arrival.failed)) {
    return suggesting(limits_.point(better, point.multipliers));
  }
  Verdict verdict = judge(point, arrival);
  if (!verdict.ends_run()) return verdict;
  verdict.multipliers_diverge = rises_ >= kEndlessRises && verdict.reason != Reason::infeasible;
  // x has converged, but the optimality conditions have no solution there.
  const double residual = norm(point.gradient.cwiseProduct(point.rows->sizes));
  if (verdict.multipliers_diverge && !criteria_.tol && residual > kHoldingShare * point.rows->norms[0]) {
    verdict.reason = Reason::no_progress;
  }
  if (Indices wrong = rows_with_wrong_jacobian(problem_, *point.rows); !wrong.empty()) {
    verdict = {Reason::wrong_derivative};
    verdict.rows = std::move(wrong);
  }
  return verdict;
}

Verdict OptimalityTest::judge(Point& point, const Arrival& arrival) {
  const bool stuck = arrival.failed, feasible = is_feasible(*point.rows, stuck);
  if (criteria_.tol) {
    if (!meets_tolerance(point)) point = with_best_multipliers(point, true);
    if (meets_tolerance(point)) return test_tolerance(point, stuck);
  }
  if (!feasible && arrival.violation_weights.size() > 0) return test_infeasible(point, arrival);
  if (!feasible) return {stuck ? Reason::no_progress : Reason::none};
  if (criteria_.tol && !stuck) return {};
  point = with_best_multipliers(point, false);
  if (meets_tolerance(point)) return test_tolerance(point, stuck);
  Verdict verdict = test_step(point, arrival);
  if (criteria_.tol && verdict.ends_run()) return {Reason::tol_below_noise};
  return stuck && !verdict.ends_run() && !verdict.suggestion ? Verdict{Reason::no_progress} : verdict;
}

Verdict OptimalityTest::test_tolerance(const Point& point, bool /*stuck*/) {
  const double error =
      problem_.is_differenced() ? norm(point.rows->gradient_errors(limits_.weights(point.multipliers))) : 0;
  return {error > *criteria_.tol ? Reason::tol_below_differences : Reason::small_gradient, error};
}

// Newton's step on the tangent space, axis by axis. Where the curvature gives none, values decide.
Verdict OptimalityTest::test_step(const Point& point, const Arrival& arrival) {
  const Linearisation& at = *point.rows;
  const Vector weights = limits_.weights(point.multipliers);
  const Vector residual = point.gradient.cwiseProduct(at.sizes), errors = at.free_errors(weights);
  const double slope = norm(residual), slope_noise = kNoiseBand * norm(errors);
  if (!arrival.failed && !(slope <= refused_residual_ / 2)) return {};
  refused_residual_ = slope;

  Mask held = weights.cwiseProduct(at.norms).array().abs() > slope_noise + kHoldingShare * at.norms[0];
  for (Index k = 0; k < limits_.count(); ++k) {
    if (limits_[k].is_equality()) held[limits_[k].row] = true;
  }
  Mask active = Mask::Constant(held.size(), false);
  for (Index k = 0; k < limits_.count(); ++k) active[limits_[k].row] |= limits_[k].is_active(point.multipliers[k]);
  held = held && active;
  const TangentSpace tangents(at, held);
  Vector next = arrival.next_step;
  if (SymmetricMatrix hessian(at.sizes.size()); next.size() == 0) {  // Newton's, if that is known.
    problem_.add_hessians(point.x, weights, hessian);
    if (hessian.finite() && !problem_.lacks_hessian().any()) {
      LocalProgram program(at, std::move(hessian), point.smooth, limits_.l1_scale(at));
      next = program.solve(kEpsilon * program.scale(), limits_.hinges(), at.values, point.multipliers).move;
    }
  }
  if (next.size() > 0) next = next.cwiseQuotient(at.sizes);
  const auto [axes, curvatures, curvature_error] =
      measure_reduced_hessian(problem_, at, weights, tangents, {residual, next});

  const Vector slopes = axes.transpose() * residual;
  const Vector slope_errors = (axes.cwiseAbs2().transpose() * errors.cwiseAbs2()).cwiseSqrt();
  const Vector zero = Vector::Zero(residual.size());
  Vector step = zero, doubt = zero, flat = zero, unresolved = zero;
  for (Index k = 0; k < slopes.size(); ++k) {
    const bool slopes_down = std::abs(slopes[k]) > kNoiseBand * slope_errors[k] + kEpsilon * slope_noise;
    if (curvatures[k] > curvature_error) {
      doubt += axes.col(k).cwiseAbs() * (std::abs(slopes[k]) + slope_errors[k]) / curvatures[k];
      if (slopes_down) step -= slopes[k] / curvatures[k] * axes.col(k);
    } else if (slopes_down) {
      unresolved -= slopes[k] * axes.col(k);
    } else {
      flat += axes.col(k) * std::abs(generic_vector(1, static_cast<int>(k))[0]);
    }
  }
  const double error = error_of(at, (step + unresolved / std::max(curvature_error, kTiny)).cwiseProduct(at.sizes));
  TRACE("test: slope %.1e noise %.1e axes %d curv %.1e..%.1e err %.1e error %.1e unres %.1e\n", slope, slope_noise, int(slopes.size()), slopes.size() ? curvatures[0] : 0., slopes.size() ? curvatures.maxCoeff() : 0., curvature_error, error, unresolved.norm());

  const double bend = slopes.size() > 0 ? curvatures.cwiseAbs().maxCoeff() : 0;
  FeasibleProbes probes(problem_, point, held, at.norms[0] + kFlatProbe * bend);
  const double visible = kClearly * std::max(probes.tie(), kUnseenGain * bend);
  std::vector<std::pair<Vector, double>> doubts;  // Directions, and how far to look at first.
  const auto both_ways = [&](const Vector& v, double t) {
    doubts.emplace_back(v, t), doubts.emplace_back(-v, t);
  };
  if (error > accuracy_ && -step.dot(residual) > visible && norm(step) > 2 * norm(next)) {
    doubts.emplace_back(step, std::min(norm(step), kFlatProbe));
  }
  if (error <= accuracy_ || arrival.failed) {
    // A curvature may fade at once, as that of x·log x does beside zero.
    if (slope > slope_noise) doubts.emplace_back(-residual, std::max(visible / slope, kClearly * accuracy_));
    if (!unresolved.isZero(0)) doubts.emplace_back(unresolved, std::max(visible / norm(unresolved), accuracy_));
    if (slopes.size() > 0 && curvatures[0] < -curvature_error) {
      both_ways(axes.col(0), std::max(std::sqrt(visible / -curvatures[0]), kSaddleProbe));
    }
    if (!flat.isZero(0)) both_ways(flat, kFlatProbe);
  }
  if (point.value < refuted_value_ - probes.tie()) {  // Otherwise the run has come back before.
    for (const auto& [direction, t] : doubts) {
      if (auto lower = probes.lower_along(direction, t)) {
        refuted_value_ = point.value, refused_residual_ = kInfinity;
        return suggesting(std::move(*lower));
      }
    }
  }

  const bool gains_nothing = -step.dot(residual) <= visible && norm(unresolved) * kSaddleProbe <= visible;
  if (error > accuracy_ && !(arrival.failed && gains_nothing)) return {};
  Verdict verdict{Reason::small_step, error_of(at, doubt.cwiseProduct(at.sizes))};
  if (verdict.error > accuracy_ || error > accuracy_) verdict.reason = Reason::noise_level;
  verdict.error = std::max(verdict.error, kEpsilon);
  verdict.singular = unresolved.array().abs() > kFlatShare * unresolved.lpNorm<Eigen::Infinity>();
  // A curvature that is negative only across a limit leaves x determined.
  if (slopes.size() > 0 && curvatures[0] >= -curvature_error && (held == active).all()) {
    verdict.flat = flat.array().abs() > kFlatShare * flat.lpNorm<Eigen::Infinity>();
  }
  return verdict;
}

Verdict OptimalityTest::test_infeasible(const Point& point, const Arrival& arrival) {
  const Linearisation& at = *point.rows;
  const Vector& weights = arrival.violation_weights;
  const Vector violations = limits_.violations(at.values).cwiseProduct(weights);
  const LocalStep step = LocalProgram(at).solve(1, limits_.for_restoration(at, weights), at.values,
                                                Vector::Zero(limits_.count()));
  const bool stationary = step.is_solved() && step.length <= kStationaryViolation * norm(violations);
  TRACE("infeasible? step %.1e violation %.1e\n", step.length, norm(violations));
  if (!stationary && !arrival.failed) return {};
  if (refuted_violations_ < kMostEscapes) {
    if (auto better = less_violated(problem_, point, weights)) {
      ++refuted_violations_;
      return suggesting(std::move(*better));
    }
  }
  if (!stationary) return {Reason::no_progress};
  // The limits that pull against each other have multipliers in that step.
  Vector pulls = limits_.weights(step.multipliers, 0).cwiseProduct(at.norms).cwiseAbs();
  pulls.head(at.functions()) = pulls.head(at.functions()).cwiseMax(violations.cwiseAbs());
  Verdict verdict{Reason::infeasible};
  verdict.rows = where(pulls.array() > kFaultShare * violations.lpNorm<Eigen::Infinity>());
  return verdict;
}

}  // namespace largestep
