#include "solver/constrained_descent.hpp"

#include "model/noise.hpp"

namespace largestep {
namespace {

// The first step's length beside the sizes: with exact Hessians, and with none yet.
constexpr double kFirstExactRadius = 10, kFirstBlindRadius = 0.5;
// The least shift beside the objective's scale, which gives a linear program one solution.
constexpr double kLeastShiftShare = 1e-12;
// The violation dominates a step if it needs this share of its length. The line search then ends at
// the first share of the step, and otherwise at the second.
constexpr double kRestoringShare = 0.25;
constexpr double kLeastRestoringShare = 1e-2, kLeastStepShare = 1e-3;
// The descent is stuck after so many searches that found nothing, or steps that gained nothing.
constexpr int kMostFailedSearches = 4, kMostIdleSteps = 10;
// Each restoration has its own weights, so they can cycle. After so many with no step between them,
// the last one goes on to its end.
constexpr int kMostRestorations = 20;
// Where values tie, a step makes progress if an error falls to this share of its least.
constexpr double kErrorProgress = 0.7;
// If the termination test does not take the gradient for noise, its error is so much less feared.
constexpr double kRefusedDoubt = 4;
// Forward differences lead no nearer to a solution than this.
constexpr double kRoughError = 1e-6;
// After a longer step, a gradient that is lost in noise does not end the run.
constexpr double kNearSolution = 1e-4;

// If the rows can be met only by a move of this many times the sizes, slopes that are mere rounding
// are taken to have hidden a contradiction. The termination test finds rows that really are so far.
constexpr double kFarthestLimits = 1e12;
// A row has oscillated over a step if its slope at the end would have changed it this many times as
// much as was either seen or expected. A slope below the inverse share of its gradient is ignored.
constexpr double kOscillation = 1e3;
// A limit counts as reached within this share of a step's length. The step on those limits is
// taken only if it is so many times as long.
constexpr double kReachedShare = 1e-3, kFaceGain = 2;

// At the top of a cosine, a slope that is only an error asks for a step over millions of periods.
// Its end may have a lower merit by chance.
bool has_oscillated(const Linearisation& from, const Linearisation& to) {
  const Index count = to.functions();
  const Vector move = to.x() - from.x();
  const Array known =
      (to.values - from.values).head(count).cwiseAbs() + (from.jacobian * move).cwiseAbs();
  const Array allowed = (kOscillation * known).max(to.norms.head(count).array() / kOscillation);
  return ((to.jacobian * move).array().abs() > allowed).tail(count - 1).any();
}

// The hinges, with those that the step reaches as equalities.
Hinges face_of(const Linearisation& at, Hinges hinges, const LocalStep& step) {
  const Vector values = at.values + stacked_times(at.jacobian, step.move);
  for (Index k = 0; k < step.multipliers.size(); ++k) {
    Hinge& hinge = hinges[k];
    if (!hinge.is_active(step.multipliers[k])) {
      const double slack = std::abs(values[hinge.row] - hinge.offset);
      if (slack > kReachedShare * step.length * at.norms[hinge.row]) continue;
      hinge.offset = values[hinge.row];
    }
    hinge.least = -kInfinity, hinge.most = kInfinity;
  }
  return hinges;
}

}  // namespace

ConstrainedDescent::ConstrainedDescent(const OptimalityTest& test, const Point& start)
    : test_(test),
      problem_(test.problem()),
      limits_(problem_.limits()),
      hessian_(problem_),
      radius_(0),
      search_(problem_),
      guess_(start.multipliers) {}

void ConstrainedDescent::restart() {
  failures_ = idle_ = 0;
  least_residual_ = least_violation_ = kInfinity;
  radius_.widen();
  if (restoration_) restoration_->restart();
}

void ConstrainedDescent::describe(Arrival& arrival) const {
  if (restoration_) {
    arrival.violation_weights = restoration_->weights();
  } else if (step_.is_solved()) {
    arrival.next_step = step_.move;
  }
}

// False if the linearised rows contradict each other.
bool ConstrainedDescent::plan(const Point& point) {
  const Linearisation& at = *point.rows;
  const Vector weights = limits_.weights(point.multipliers);
  program_.reset();
  planned_at_ = point.rows;
  program_.emplace(at, hessian_.at(point.rows, weights), point.smooth, limits_.l1_scale(at));
  if (radius_.radius() == 0) {
    radius_ = StepRadius(problem_.lacks_hessian()[0] ? kFirstBlindRadius : kFirstExactRadius);
  }
  // Where Φ is flat, the gradient's error is to move x less than the steps do that Φ asks for.
  const double noise = doubt_ * norm(at.free_errors(weights));
  const double least_shift = std::max(kLeastShiftShare * program_->scale(),
                                      noise / 2 / std::clamp(last_length_, test_.accuracy(), 1.0));
  hinges_ = search_.hinges(at);
  step_ = radius_.solve(*program_, hinges_, guess_, least_shift);
  if (!step_.is_solved() && test_.is_feasible(at, true)) {  // The contradiction is negligible.
    for (Hinge& hinge : hinges_)
      hinge.offset += hinge.violation(at.values[hinge.row] - hinge.offset);
    step_ = radius_.solve(*program_, hinges_, guess_, least_shift);
  }
  if (radius_.holds_back(step_) && !is_restoring()) plan_on_face(least_shift);
  return step_.is_solved() && radius_.needed() < kFarthestLimits;
}

// A limit with no multiplier may block the negative curvature. The shift that makes the whole
// program convex is then needless, and would keep every step tiny.
void ConstrainedDescent::plan_on_face(double least_shift) {
  Hinges face = face_of(program_->at(), hinges_, step_);
  StepRadius radius = radius_;
  LocalStep longer = radius.solve(*program_, face, step_.multipliers, least_shift);
  if (!longer.is_solved() || longer.length <= kFaceGain * step_.length) return;
  for (Index k = 0; k < limits_.count(); ++k)
    longer.multipliers[k] = hinges_[k].clamp(longer.multipliers[k]);
  step_ = std::move(longer), radius_ = std::move(radius), hinges_ = std::move(face);
}

bool ConstrainedDescent::is_restoring() const {
  return radius_.needed() > kRestoringShare * step_.length;
}

bool ConstrainedDescent::is_last(const Point& point, bool gains_nothing) const {
  const Linearisation& at = *point.rows;
  const double error = test_.error_of(at, step_.move);
  const bool is_rough = problem_.is_rough(at);
  if (error <= std::max(is_rough ? kRoughError : 0, test_.accuracy()) / 2) return true;
  if (is_rough && gains_nothing) return true;
  const Vector weights = limits_.weights(step_.multipliers);
  return (gains_nothing || step_.length <= kNearSolution) &&
         norm(at.gradient(weights).cwiseProduct(at.sizes)) <=
             kNoiseBand * norm(at.free_errors(weights));
}

Outcome ConstrainedDescent::step(Point& point) {
  if (restoration_) return restore(point);
  if (point.rows != planned_at_) {
    if (!plan(point)) return restore(point);
    guess_ = step_.multipliers;
    if (is_last(point, search_.prepare(*program_, step_)) && failures_ == 0) {
      point = limits_.point(point.rows, guess_);
      return Outcome::small_step;
    }
  } else if (radius_.shift().weight > kLeastShiftShare * program_->scale()) {
    doubt_ /= kRefusedDoubt;
  }
  return take(point);
}

Outcome ConstrainedDescent::take(Point& point) {
  MeritSearch::Found found = search_.run(*program_, radius_.shift(), hinges_, step_,
                                         is_restoring() ? kLeastRestoringShare : kLeastStepShare);
  if (found.point && found.t * step_.length > kOscillation &&
      has_oscillated(*point.rows, *found.point))
    found.point.reset();
  program_.reset(), planned_at_.reset();
  if (found.is_too_curved && !is_restoring()) {
    radius_.update(step_.length, found.t, 0);
    return Outcome::progress;
  }
  if (!found.point) {
    radius_.update(std::max(step_.length, kEpsilon), std::min(found.t, kLeastRestoringShare), 0);
    const bool gives_up = ++failures_ >= kMostFailedSearches;
    if ((is_restoring() || gives_up) && !test_.is_feasible(*point.rows, true))
      return restore(point);
    if (gives_up) return Outcome::failed;
    const bool needs_refining =
        problem_.is_rough(*point.rows) && found.t * step_.length < kRoughError;
    return needs_refining ? Outcome::small_step : Outcome::progress;
  }
  failures_ = restorations_ = 0;
  radius_.update(step_.length, found.t, found.ratio);
  last_length_ = found.t * step_.length;
  if (found.t < 1) point.multipliers += found.t * (guess_ - point.multipliers);
  point = limits_.point(found.point, found.t < 1 ? point.multipliers : guess_);
  return note_progress(point, found.is_tie);
}

Outcome ConstrainedDescent::note_progress(const Point& point, bool is_tie) {
  const double violation = norm(limits_.violations(point.rows->values));
  if (!is_tie) least_residual_ = least_violation_ = kInfinity;
  const bool nearer = point.gradient_norm < kErrorProgress * least_residual_ ||
                      violation < kErrorProgress * least_violation_;
  idle_ = nearer ? 0 : idle_ + 1;
  if (nearer) {
    least_residual_ = std::min(least_residual_, point.gradient_norm);
    least_violation_ = std::min(least_violation_, violation);
  }
  return idle_ >= kMostIdleSteps ? Outcome::failed : is_tie ? Outcome::tie : Outcome::progress;
}

Outcome ConstrainedDescent::restore(Point& point) {
  planned_at_ = nullptr, program_.reset();
  if (!restoration_) {
    if (test_.is_feasible(*point.rows, true)) return Outcome::failed;
    restoration_.emplace(problem_, hessian_, *point.rows);
    ++restorations_;
  }
  if (test_.is_feasible(*point.rows, true)) {
    search_.tighten();  // Only the termination test can have moved the point there.
  } else {
    const Outcome outcome = restoration_->step(point);
    const bool is_done = restorations_ < kMostRestorations && restoration_->is_done(*point.rows);
    if (!is_done && !test_.is_feasible(*point.rows, true)) return outcome;
  }
  restoration_.reset();
  point = limits_.best_point(point.rows);
  guess_ = point.multipliers;
  search_.forget();
  restart();
  return Outcome::progress;
}

}  // namespace largestep
