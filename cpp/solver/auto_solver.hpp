// Method "auto": descent on local Taylor models, with the adaptive method as its safeguard.
// docs/architecture.md gives the loop as pseudocode, and docs/theory.md proves its rate.
#pragma once

#include "reformulate/working_set.hpp"
#include "solver/constrained_descent.hpp"
#include "solver/descent.hpp"
#include "solver/safeguard.hpp"
#include "termination/termination.hpp"

namespace largestep {

class AutoSolver {
 public:
  enum class Status {
    iterated,     // The state has a new iterate. Call run() again to go on.
    finished,     // The state has the verdict.
    limit,        // On iterations, time or calls. A later run() may go on.
    bad_hessian,  // The first one was not finite.
  };

  struct State {
    Point point;
    Outcome outcome = Outcome::progress;  // Of the steps that led there.
    std::optional<Verdict> verdict{};     // Once the point has been tested.
    // If the last iteration was the safeguard's, its step: for the trace and the certificate.
    std::optional<SafeguardStep> safeguard_step{};
  };

  // The safeguard takes one iteration in `period` while the gradient norm does not halve.
  AutoSolver(Evaluator& evaluator, Termination& termination, AdaptiveSearch& search, long period);

  // Goes on to the next iterate or, unless it `may_iterate`, only tests the present one.
  Status run(bool may_iterate);
  // Moves to a point from elsewhere, such as the solution of a linear system, if that is lower.
  bool jump_to(Point point);
  // Before the first iteration: inherits the working set and the descent of a run that ended at
  // this one's start, with another l1 penalty.
  void take_over(AutoSolver& last, bool renew_hessian);
  // That of the present variables, in evaluations.
  double hessian_cost() const;
  const State& state() const { return state_; }
  // Whether the run shows that Φ does not go on falling beyond its last point.
  bool has_arrived() const;

 private:
  void check_termination();
  bool follow_suggestion();
  bool take_safeguard_step();
  bool descend();
  bool descend_with_constraints();
  void take_steps(Point& point);
  bool iteration_is_over(const Point& point, double first_gradient_norm, Index steps) const;

  Evaluator& evaluator_;
  Termination& termination_;
  Safeguard safeguard_;
  WorkingSetPolicy variables_;
  std::unique_ptr<Descent> descent_;                 // In those variables.
  std::unique_ptr<ConstrainedDescent> constrained_;  // In its place, if there are constraints.
  State state_;
};

}  // namespace largestep
