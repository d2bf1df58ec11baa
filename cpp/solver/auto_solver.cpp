#include "solver/auto_solver.hpp"

namespace largestep {
namespace {

// Callbacks, limits, the termination test and the safeguard see the run after so many steps.
constexpr Index kStepsPerIteration = 20;
// On a tail the steps keep their length, over this share of the distance while Φ is above 1e-300.
constexpr double kContracted = 1e-3;

}  // namespace

AutoSolver::AutoSolver(Evaluator& evaluator, Termination& termination, AdaptiveSearch& search,
                       long period)
    : evaluator_(evaluator),
      termination_(termination),
      safeguard_(evaluator, search, termination.start(), period),
      variables_(evaluator),
      state_{termination.start()} {
  if (const OptimalityTest* test = termination.optimality()) {
    constrained_ = std::make_unique<ConstrainedDescent>(*test, state_.point);
  } else {
    descent_ = std::make_unique<Descent>(evaluator, state_.point, termination.criteria(),
                                         least_sizes(state_.point.x));
  }
}

AutoSolver::Status AutoSolver::run(bool may_iterate) try {
  for (bool moved = false; !moved;) {
    if (!state_.verdict) check_termination();
    if (state_.verdict->ends_run()) return Status::finished;
    if (!may_iterate) return Status::limit;

    moved = follow_suggestion() || (constrained_                      ? descend_with_constraints()
                                    : safeguard_.is_due(state_.point) ? take_safeguard_step()
                                                                      : descend());
    if (state_.outcome == Outcome::bad_hessian) return Status::bad_hessian;
  }
  termination_.remember(state_.point);
  return Status::iterated;
} catch (const LimitReached&) {
  termination_.remember(state_.point);
  termination_.remember(safeguard_.lowest_trial());
  return Status::limit;
}

// If the test refuses the point, the descent learns the scales that it found.
void AutoSolver::check_termination() {
  const WorkingSet* set = variables_.set();
  Arrival arrival{state_.outcome != Outcome::progress, state_.outcome == Outcome::failed};
  if (constrained_) {
    if (arrival.out_of_steps) constrained_->describe(arrival);
  } else {
    if (!termination_.criteria().tol) descent_->share_scales();
    arrival.noise = descent_->noise(), arrival.variables = variables_.set();
    arrival.checked_curvature = descent_->checked_curvature(state_.point);
  }
  const Verdict& verdict = state_.verdict.emplace(termination_.check(state_.point, arrival));
  if (verdict.size_floor.size() == 0) return;
  descent_->resume(set ? set->lower(verdict.size_floor) : verdict.size_floor,
                   set ? set->lower(verdict.diagonal) : verdict.diagonal);
}

// Such a point is meant to be the answer, so it is tested before any step is taken from it.
bool AutoSolver::jump_to(Point point) {
  if (constrained_ || !(point.value < state_.point.value)) return false;
  state_ = {std::move(point), Outcome::small_step};
  descent_->restart(true);
  termination_.remember(state_.point);
  return true;
}

void AutoSolver::take_over(AutoSolver& last, bool renew_hessian) {
  variables_.take_over(last.variables_, state_.point);
  descent_ = std::move(last.descent_);
  descent_->change_penalty(renew_hessian);
}

double AutoSolver::hessian_cost() const {
  return (variables_.set() ? variables_.set()->evaluator() : evaluator_).hessian_cost();
}

// Begins an iteration. True if x has moved; otherwise the suggestion at most had a better gradient.
bool AutoSolver::follow_suggestion() {
  std::optional<Point> suggestion = std::move(state_.verdict->suggestion);
  state_ = {std::move(state_.point)};
  if (!suggestion) return false;
  const bool moved = suggestion->x != state_.point.x;
  state_.point = std::move(*suggestion);
  constrained_ ? constrained_->restart() : descent_->restart(moved);
  if (moved) state_.verdict.emplace();  // The next test waits until steps have been taken.
  return moved;
}

// The iterate moves only to a point that is lower, or that meets `tol`. The latter may be as much
// higher as its slope allows for a convex Φ. Beyond that it lies on a plateau or in another basin.
bool AutoSolver::take_safeguard_step() {
  const double goal = termination_.criteria().gradient_goal();
  const SafeguardStep& step = state_.safeguard_step.emplace(safeguard_.step(state_.point, goal));
  const double margin = kClearly * kTie * evaluator_.value_noise(state_.point.value);
  const bool meets_goal =  // The step's point is empty if it has failed.
      step.point.gradient_norm <= goal &&
      step.point.value - state_.point.value <= goal * norm(step.point.x - state_.point.x) + margin;
  const Point& found = meets_goal ? step.point : step.lowest;
  if (meets_goal || found.value < state_.point.value) {
    variables_.set() ? descent_->restart(true) : descent_->learn(state_.point, found);
    state_.point = found;
  }
  safeguard_.observe(std::fmin(step.point.gradient_norm, state_.point.gradient_norm));
  return true;
}

// On a working set, the iteration ends with one look at all the variables.
bool AutoSolver::descend() {
  const bool changed = variables_.update(state_.point);
  WorkingSet* set = variables_.set();
  Point lowered = set ? set->lower(state_.point) : Point();
  Point& point = set ? lowered : state_.point;
  if (changed) {
    const Vector least = least_sizes(termination_.start().x);
    descent_ = std::make_unique<Descent>(set ? set->evaluator() : evaluator_, point,
                                         termination_.criteria(), set ? set->lower(least) : least);
  }
  const long steps = descent_->steps();
  take_steps(point);
  const bool moved = descent_->steps() > steps;
  if (set) {
    if (moved) state_.point = set->lift(lowered);
    const bool outgrown =
        variables_.review(state_.point, lowered, state_.outcome != Outcome::progress);
    if (moved && outgrown) state_.outcome = Outcome::progress;
  }
  safeguard_.observe(state_.point.gradient_norm);
  return moved;
}

bool AutoSolver::descend_with_constraints() {
  const Vector before = state_.point.x;
  state_.outcome = constrained_->step(state_.point);
  return state_.point.x != before;
}

void AutoSolver::take_steps(Point& point) {
  const double first_gradient_norm = point.gradient_norm;
  Index steps = 0;
  do {
    state_.outcome = descent_->step(point);
  } while (!iteration_is_over(point, first_gradient_norm, ++steps));
  // Values that tie are no reason to stop while the gradient falls.
  if (state_.outcome == Outcome::tie && point.gradient_norm <= first_gradient_norm / 2) {
    state_.outcome = Outcome::progress;
  }
}

bool AutoSolver::iteration_is_over(const Point& point, double first_gradient_norm,
                                   Index steps) const {
  const Criteria& criteria = termination_.criteria();
  const bool has_hessian = evaluator_.capabilities().hessian;
  // Without a Hessian, the default test first needs the steps to check their matrix.
  if (point.gradient_norm <= criteria.gradient_goal() && (criteria.tol || has_hessian)) return true;
  if (descent_->is_running_away() || steps > kStepsPerIteration) return true;
  if (variables_.set()) {
    return (descent_->needs_model() && state_.outcome != Outcome::progress) ||
           variables_.has_fallen_enough(point, first_gradient_norm);
  }
  return descent_->needs_model();
}

bool AutoSolver::has_arrived() const {
  const std::optional<Verdict>& verdict = state_.verdict;
  const bool regular = verdict && !verdict->flat.any() && !verdict->singular.any();
  if (constrained_) return true;
  if (regular && verdict->reason == Reason::small_step) return true;
  return descent_->recent_length() < kContracted * norm(state_.point.x - termination_.start().x);
}

}  // namespace largestep
