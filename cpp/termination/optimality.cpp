#include "termination/optimality.hpp"

#include "model/noise.hpp"
#include "termination/jacobian_check.hpp"

namespace largestep {
namespace {

// From differences, each further digit of many variables costs a tenth of the run.
constexpr double kDifferencedAccuracy = 1e-6;
// A row is met within this share of its change over the sizes. Newton's steps make that cheap.
// The second is a multiple of its noise, beyond what a quadratic program overlooks.
constexpr double kFeasibleShare = 1e-13, kFeasibleNoise = 4 * kNoiseBand;
// A multiplier holds its row if it balances more than this share of the gradient.
constexpr double kHoldingShare = 1e-7;
// Beyond this multiple of the start's size, nothing of the start is left in x's digits. Φ gets
// there sooner if it falls faster than the fifth power.
constexpr double kRunaway = 1e20;
// A tail is looked for along the move of so many iterates, and up to the last multiple of it. That
// move must be this share of x, and have brought less than this share of the fall of Φ.
constexpr long kLandmarkPeriod = 8;
constexpr double kTailShare = 1e-3, kTailReach = 100;
// A direction with no slope and no curvature is probed at this share of the sizes, and one that
// curves down at no less than the second.
constexpr double kFlatProbe = 0.03, kSaddleProbe = 1e-3;
// A variable below this share of its size may have a far smaller scale than that says.
constexpr double kTinyShare = 1e-2;
// A variable is named as flat if it has this share in such a direction.
constexpr double kFlatShare = 1e-2;
// The violation is stationary if a step against it, damped by the sizes, is this share of it.
constexpr double kStationaryViolation = 1e-4;
// A row is at fault if it has this share of the largest weighted violation.
constexpr double kFaultShare = 1e-3;
// A method with momentum cannot say when it is near, so it is tested once the gradient has this
// share.
constexpr double kDueShare = 1e-3;
// After so many escapes, the run is taken to be coming back to the same least violation.
constexpr int kMostEscapes = 10;
// A run that has lost the feasible set is sent back to it so many times.
constexpr int kMostReturns = 3;

Mask involved_in(const Vector& direction) {
  return direction.array().abs() > kFlatShare * direction.lpNorm<Eigen::Infinity>();
}

// Their curvature may swamp that of every direction in which they have a part. Empty if there are
// none.
Vector without_tiny_variables(const Linearisation& at, const Vector& direction) {
  const Array shares = at.x().cwiseQuotient(at.sizes).array().abs();
  if (!(shares > 0 && shares < kTinyShare).any()) return {};
  return direction.array() * shares.square();
}

Verdict suggesting(Point point) {
  Verdict verdict;
  verdict.suggestion = std::move(point);
  return verdict;
}

}  // namespace

bool meets_limits(const RowLimits& limits, const Linearisation& at, bool roughly) {
  const Vector allowed =
      (roughly ? kClearly : 1) * (kFeasibleShare * at.norms + kFeasibleNoise * at.noise);
  return (limits.violations(at.values).array().abs() <= allowed.head(at.functions()).array()).all();
}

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
      due_norm_(descends ? -1 : kDueShare * start.gradient_norm),
      growth_(limits_) {}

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
  if (roughly && criteria_.tol &&
      limits_.violations(at.values).lpNorm<Eigen::Infinity>() <= *criteria_.tol)
    return true;
  return meets_limits(limits_, at, roughly);
}

void OptimalityTest::observe(const Point& point) {
  if (last_x_.size() > 0 && last_x_ == point.x) return;
  growth_.observe(point, last_x_.size() > 0 ? point.rows->length(point.x - last_x_) : kInfinity);
  last_x_ = point.x;
  const double noise = limits_.weights(point.multipliers).cwiseAbs().dot(point.rows->noise);
  const bool has_fallen = point.value < std::exchange(last_value_, point.value) - kClearly * noise;
  if (has_fallen && falls_++ % kLandmarkPeriod == 0) {
    std::rotate(landmarks_, landmarks_ + 1, std::end(landmarks_));
    landmarks_[2] = {point.x, Vector(), point.value};
  }
  if ((!feasible_ || point.value < feasible_->value) && is_feasible(*point.rows, true))
    feasible_ = point;
}

// Where Φ only levels off, as exp(−x) does, the steps keep their length until its fall is lost in
// rounding, and Φ stays level far beyond.
bool OptimalityTest::is_on_tail(const Point& point, FeasibleProbes& probes) const {
  if (landmarks_[0].x.size() == 0) return false;
  const Vector move = landmarks_[2].x - landmarks_[1].x;
  const bool has_faded =
      landmarks_[1].value - point.value < kTailShare * (first_value_ - point.value);
  return has_faded && norm(move) >= norm(landmarks_[1].x - landmarks_[0].x) / 2 &&
         norm(move) >= kTailShare * norm(point.x) && probes.is_level_after(move) &&
         probes.is_level_after(kTailReach * move);
}

bool OptimalityTest::has_run_away(const Point& point) const {
  const Linearisation& at = *point.rows;
  if (!(point.x.lpNorm<Eigen::Infinity>() > kRunaway * first_size_ ||
        point.value < -power(kRunaway, 5) * std::max(std::abs(first_value_), 1.0))) {
    return false;
  }
  // So far out, the constraints must hold beside their own terms, and the objective still fall.
  const auto allowed = kStationaryViolation * at.norms.head(at.functions()).array();
  return point.value < first_value_ &&
         (limits_.violations(at.values).array().abs() <= allowed).all();
}

// A hinge may be active if it is on its limit or, where `tol` bounds the products of multipliers
// with slacks, if the method had it active.
Point OptimalityTest::with_best_multipliers(const Point& point, bool keeps_active) const {
  const Vector near = negligible_changes(*point.rows);
  const Mask chosen = Mask::NullaryExpr(limits_.count(), [&](Index k) {
    const Hinge& hinge = limits_[k];
    const double r = point.rows->values[hinge.row] - hinge.offset;
    if (keeps_active)
      return r == 0 || hinge.violation(r) != 0 || hinge.is_active(point.multipliers[k]);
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
  observe(point);
  if (has_run_away(point)) return {Reason::no_minimiser};
  if (!arrival.out_of_steps && !(point.gradient_norm <= due_norm_) && !meets_tolerance(point))
    return {};
  if (const auto better = problem_.refine(*point.rows, arrival.failed)) {
    return suggesting(limits_.point(better, point.multipliers));
  }
  Verdict verdict = judge(point, arrival);
  if (!verdict.ends_run()) return verdict;
  const bool has_converged =
      verdict.reason == Reason::small_step || verdict.reason == Reason::noise_level;
  verdict.multipliers_diverge = growth_.is_endless() && verdict.reason != Reason::infeasible;
  if (has_converged && growth_.is_endless() && !growth_.meets_conditions(point))
    verdict.reason = Reason::no_progress;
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
    if (meets_tolerance(point)) return test_tolerance(point);
  }
  if (!feasible && arrival.violation_weights.size() > 0) return test_infeasible(point, arrival);
  if (!feasible) return {stuck ? Reason::no_progress : Reason::none};
  if (criteria_.tol && !stuck) return {};
  point = with_best_multipliers(point, false);
  if (meets_tolerance(point)) return test_tolerance(point);
  Verdict verdict = test_step(point, arrival);
  if (criteria_.tol && verdict.ends_run()) return {Reason::tol_below_noise};
  return stuck && !verdict.ends_run() && !verdict.suggestion ? Verdict{Reason::no_progress}
                                                             : verdict;
}

Verdict OptimalityTest::test_tolerance(const Point& point) {
  const double error = problem_.is_differenced()
                           ? norm(point.rows->gradient_errors(limits_.weights(point.multipliers)))
                           : 0;
  return {error > *criteria_.tol ? Reason::tol_below_differences : Reason::small_gradient, error};
}

// The rows of the active hinges whose multipliers balance more than this much of the gradient.
Mask OptimalityTest::rows_held(const Point& point, double least) const {
  const Vector& norms = point.rows->norms;
  Mask held = Mask::Constant(norms.size(), false);
  for (Index k = 0; k < limits_.count(); ++k) {
    const Hinge& hinge = limits_[k];
    const double y = point.multipliers[k];
    held[hinge.row] |=
        std::min(y - hinge.least, hinge.most - y) * std::max(norms[hinge.row], kTiny) > least;
  }
  return held;
}

// For a method that has no step of its own to show. Empty unless the Hessians are exact.
Vector OptimalityTest::newton_move(const Point& point, const Vector& weights) {
  SymmetricMatrix hessian(point.x.size());
  problem_.add_hessians(point.x, weights, hessian);
  if (!hessian.finite() || problem_.lacks_hessian().any()) return {};
  LocalProgram program(*point.rows, std::move(hessian), point.smooth,
                       limits_.l1_scale(*point.rows));
  return program
      .solve(kEpsilon * program.scale(), limits_.hinges(), point.rows->values, point.multipliers)
      .move;
}

// Where the curvature gives no step, or may not last, values decide. The gains from `visible` on
// count.
std::optional<Point> OptimalityTest::refute(FeasibleProbes& probes, const TangentStep& found,
                                            const Vector& descent, double visible) const {
  std::vector<std::pair<Vector, double>> doubts;  // Directions, and how far to look at first.
  const auto both_ways = [&](const Vector& v, double t) {
    doubts.emplace_back(v, t), doubts.emplace_back(-v, t);
  };
  // A curvature may fade at once, as that of x·log x does beside zero, so this probe ignores it.
  if (!descent.isZero(0))
    doubts.emplace_back(descent, kClearly * std::max(probes.tie() / norm(descent), accuracy_));
  if (!found.unresolved.isZero(0)) {
    doubts.emplace_back(found.unresolved, std::max(visible / norm(found.unresolved), accuracy_));
  }
  if (found.falling.size() > 0) {
    both_ways(found.falling, std::max(std::sqrt(visible / -found.least_curvature), kSaddleProbe));
  }
  if (!found.flat.isZero(0)) both_ways(probes.turned_inward(found.flat), kFlatProbe);
  for (const auto& [direction, t] : doubts) {
    if (auto lower = probes.lower_along(direction, t)) return lower;
  }
  return {};
}

Verdict OptimalityTest::test_step(const Point& point, const Arrival& arrival) {
  const Linearisation& at = *point.rows;
  const Vector weights = limits_.weights(point.multipliers);
  const Vector residual = point.gradient.cwiseProduct(at.sizes), errors = at.free_errors(weights);
  const double slope = norm(residual), slope_noise = kNoiseBand * norm(errors);
  if (!arrival.failed && !(slope <= refused_residual_ / 2)) return {};
  refused_residual_ = slope;

  const Mask held = rows_held(point, slope_noise + kHoldingShare * at.norms[0]);
  Vector next = arrival.next_step.size() > 0 ? arrival.next_step : newton_move(point, weights);
  if (next.size() > 0) next = next.cwiseQuotient(at.sizes);
  const ReducedHessian hessian =
      measure_reduced_hessian(problem_, at, weights, TangentSpace(at, held),
                              {residual, next, without_tiny_variables(at, residual)});
  const TangentStep found(hessian, residual, errors);
  const Vector least_step = found.step + found.unresolved / std::max(hessian.error, kTiny);
  const double error = error_of(at, least_step.cwiseProduct(at.sizes)),
               gain = -found.step.dot(residual);

  FeasibleProbes probes(problem_, point, held, at.norms[0] + kFlatProbe * found.largest_curvature);
  const double visible = kClearly * std::max(probes.tie(), kUnseenGain * found.largest_curvature);
  // With no curvature to bound the step, only a slope that is negligible ends the run. Noise in the
  // values is no excuse for one along which Φ clearly curves down.
  const double hidden = found.falling.size() > 0 ? 0 : visible;
  const bool is_level =
      norm(found.unresolved) <= std::max({hidden, kHoldingShare * at.norms[0],
                                          kClearly * kUnseenGain * found.largest_curvature});
  if (point.value < refuted_value_ - probes.tie()) {  // Otherwise the run has come back before.
    std::optional<Point> lower;
    // A quasi-Newton matrix that overstates the curvature makes the method's step far too short.
    if (error > accuracy_ && gain > visible && norm(found.step) > 2 * norm(next)) {
      lower = probes.lower_along(found.step, std::min(norm(found.step), kFlatProbe));
    }
    if (!lower && (error <= accuracy_ || arrival.failed)) {
      // The noise of one variable's slope says nothing of the others'.
      const Mask is_real = residual.array().abs() > kNoiseBand * errors.array();
      lower = refute(probes, found, is_real.select(-residual, 0), visible);
    }
    if (lower) {
      refuted_value_ = point.value, refused_residual_ = kInfinity;
      return suggesting(std::move(*lower));
    }
  }
  if (!is_level || (error > accuracy_ && !(arrival.failed && gain <= visible))) return {};
  if (is_on_tail(point, probes)) return {Reason::no_minimiser};

  const double doubt = std::max(error_of(at, found.doubt.cwiseProduct(at.sizes)), kEpsilon);
  Verdict verdict{std::max(doubt, error) > accuracy_ ? Reason::noise_level : Reason::small_step,
                  doubt};
  verdict.singular = involved_in(found.unresolved);
  // A direction that a limit blocks leaves x determined.
  if (found.falling.size() == 0 && (held == rows_held(point, 0)).all())
    verdict.flat = involved_in(found.flat);
  return verdict;
}

Verdict OptimalityTest::test_infeasible(Point& point, const Arrival& arrival) {
  const Linearisation& at = *point.rows;
  const Vector& weights = arrival.violation_weights;
  const Vector violations = limits_.violations(at.values).cwiseProduct(weights);
  const LocalStep step = LocalProgram(at).solve(1, limits_.for_restoration(at, weights), at.values,
                                                Vector::Zero(limits_.count()));
  const bool stationary =
      step.is_solved() && step.length <= kStationaryViolation * norm(violations);
  if (!stationary && !arrival.failed) return {};
  if (refuted_violations_ < kMostEscapes) {
    if (auto better = less_violated(problem_, point, weights)) {
      ++refuted_violations_;
      return suggesting(std::move(*better));
    }
  }
  if (feasible_ && returns_++ < kMostReturns) return suggesting(*feasible_);
  if (feasible_) point = *feasible_;
  if (feasible_ || !stationary) return {Reason::no_progress};
  // The limits that pull against each other have multipliers in that step.
  Vector pulls = limits_.weights(step.multipliers, 0).cwiseProduct(at.norms).cwiseAbs();
  pulls.head(at.functions()) = pulls.head(at.functions()).cwiseMax(violations.cwiseAbs());
  Verdict verdict{Reason::infeasible};
  verdict.rows = where(pulls.array() > kFaultShare * violations.lpNorm<Eigen::Infinity>());
  return verdict;
}

}  // namespace largestep
