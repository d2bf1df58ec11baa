#include "solver/continuation.hpp"

#include <utility>

namespace largestep {

Continuation::Stage::Stage(Continuation& owner, const Point& start)
    : termination(owner.evaluator_, start, owner.criteria_, true),
      search(owner.evaluator_, owner.window_, std::nullopt, true),
      solver(owner.evaluator_, termination, search, owner.safeguard_period_) {}

Continuation::Continuation(Evaluator& evaluator, Point start, Criteria criteria, Window window,
                           long safeguard_period)
    : evaluator_(evaluator),
      criteria_(criteria),
      window_(window),
      safeguard_period_(safeguard_period),
      unit_(*evaluator.box_l1()),
      start_(std::move(start)) {}

bool Continuation::solve(double multiple, double most_iterations) {
  evaluator_.set_box_l1(std::make_shared<BoxL1>(unit_.with_l1_times(multiple)));
  const Point& last = point();
  Point start{last.x, last.smooth, last.value - last.penalty};
  start.penalty = evaluator_.box_l1()->value(start.x);
  complete(start, evaluator_.box_l1());
  auto next = std::make_unique<Stage>(*this, start);
  if (stage_) next->solver.take_over(stage_->solver, hessian_is_due());
  stage_ = std::move(next);

  const Evaluator::Counts before = evaluator_.counts();
  AutoSolver& solver = stage_->solver;
  AutoSolver::Status status;
  iterations_ = 0;
  while ((status = solver.run(static_cast<double>(iterations_) < most_iterations)) ==
         AutoSolver::Status::iterated) {
    ++iterations_;
  }
  note_work(before);
  return status == AutoSolver::Status::finished && solver.state().verdict->is_success();
}

// Runs grow dearer as their Hessian ages. The mean cost of a run, with its share of the Hessian's,
// is least if that is renewed once a run has cost more than the mean.
bool Continuation::hessian_is_due() const {
  return last_work_ * static_cast<double>(runs_) > work_ + stage_->solver.hessian_cost();
}

void Continuation::note_work(const Evaluator::Counts& before) {
  const Evaluator::Counts& now = evaluator_.counts();
  if (now.models > before.models) work_ = 0, runs_ = 0;
  last_work_ = static_cast<double>(now.evaluations - before.evaluations);
  work_ += last_work_;
  ++runs_;
}

}  // namespace largestep
