// Runs "auto" for one multiple of an l1 penalty after another. Each run takes over the point of the
// last, with its working set, its factorised Hessian and its secant pairs. The smooth part stays
// the same, so a run's first quasi-Newton step follows the tangent of the path.
#pragma once

#include "solver/auto_solver.hpp"

namespace largestep {

class Continuation {
 public:
  // The penalties are multiples of the oracle's present one.
  Continuation(Evaluator& evaluator, Point start, Criteria criteria, Window window,
               long safeguard_period);

  // True if the run passes the termination test. Otherwise point() is the best that it has seen.
  bool solve(double multiple, double most_iterations);

  const Point& point() const { return stage_ ? stage_->termination.best() : start_; }
  // Of the last run.
  long iterations() const { return iterations_; }

 private:
  // All that belongs to one penalty.
  struct Stage {
    Stage(Continuation& owner, const Point& start);

    Termination termination;
    AdaptiveSearch search;
    AutoSolver solver;
  };

  bool hessian_is_due() const;
  void note_work(const Evaluator::Counts& before);

  Evaluator& evaluator_;
  const Criteria criteria_;
  const Window window_;
  const long safeguard_period_;
  const BoxL1 unit_;
  const Point start_;
  std::unique_ptr<Stage> stage_;
  long iterations_ = 0;
  // In evaluations: the work of the last run, and of all the runs on its Hessian.
  double last_work_ = 0, work_ = 0;
  long runs_ = 0;
};

}  // namespace largestep
