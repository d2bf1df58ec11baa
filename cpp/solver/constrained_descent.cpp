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
// Where values tie, a step makes progress if an error falls to this share of its least.
constexpr double kErrorProgress = 0.7;
// If the termination test does not take the gradient for noise, its error is so much less feared.
constexpr double kRefusedDoubt = 4;
// Forward differences lead no nearer to a solution than this.
constexpr double kRoughError = 1e-6;
// After a longer step, a gradient that is lost in noise does not end the run.
constexpr double kNearSolution = 1e-4;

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
  return step_.is_solved();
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
  const bool is_restoring = radius_.needed() > kRestoringShare * step_.length;
  const MeritSearch::Found found =
      search_.run(*program_, radius_.shift(), hinges_, step_,
                  is_restoring ? kLeastRestoringShare : kLeastStepShare);
  program_.reset(), planned_at_.reset();
  if (found.is_too_curved && !is_restoring) {
    radius_.update(step_.length, found.t, 0);
    return Outcome::progress;
  }
  if (!found.point) {
    radius_.update(std::max(step_.length, kEpsilon), std::min(found.t, kLeastRestoringShare), 0);
    const bool gives_up = ++failures_ >= kMostFailedSearches;
    if ((is_restoring || gives_up) && !test_.is_feasible(*point.rows, true)) return restore(point);
    if (gives_up) return Outcome::failed;
    const bool needs_refining =
        problem_.is_rough(*point.rows) && found.t * step_.length < kRoughError;
    return needs_refining ? Outcome::small_step : Outcome::progress;
  }
  failures_ = 0;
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
  }
  if (test_.is_feasible(*point.rows, true)) {
    search_.tighten();  // Only the termination test can have moved the point there.
  } else {
    const Outcome outcome = restoration_->step(point);
    if (!restoration_->is_done(*point.rows) && !test_.is_feasible(*point.rows, true))
      return outcome;
  }
  restoration_.reset();
  point = limits_.best_point(point.rows);
  guess_ = point.multipliers;
  search_.forget();
  restart();
  return Outcome::progress;
}

}  // namespace largestep
