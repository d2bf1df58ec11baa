// The steps of method "auto" with constraints: sequential quadratic programming with a line search,
// and steps on the violation alone where that has none.
#pragma once

#include "solver/merit_search.hpp"
#include "solver/restoration.hpp"
#include "termination/optimality.hpp"

namespace largestep {

class ConstrainedDescent {
 public:
  ConstrainedDescent(const OptimalityTest& test, const Point& start);

  // Moves the point by at most one step. A step that is small enough to end the run is taken only
  // on the next call, once the termination test has refused the point.
  Outcome step(Point& point);
  // The termination test has moved the point, or given it better derivatives.
  void restart();
  // What the termination test needs to know of the last call.
  void describe(Arrival& arrival) const;

 private:
  bool plan(const Point& point);
  void plan_on_face(double least_shift);
  bool is_restoring() const;
  bool is_last(const Point& point, bool gains_nothing) const;
  Outcome take(Point& point);
  Outcome note_progress(const Point& point, bool is_tie);
  Outcome restore(Point& point);

  const OptimalityTest& test_;
  ConstrainedProblem& problem_;
  const RowLimits& limits_;
  LagrangianHessian hessian_;
  StepRadius radius_;
  MeritSearch search_;
  std::optional<Restoration> restoration_;

  // The step that is planned, and where from.
  ConstrainedProblem::Linearised planned_at_;
  std::optional<LocalProgram> program_;
  Hinges hinges_;
  LocalStep step_{QpSolution::inconsistent};

  Vector guess_;  // The last program's multipliers.
  double last_length_ = 1;
  double doubt_ = 1;  // The share of the gradient's estimated error that the shift guards against.
  int failures_ = 0;  // Line searches in a row that found nothing.
  int restorations_ = 0;  // Since the last step.
  // Steps in a row that gained nothing visible, and the least errors before them.
  int idle_ = 0;
  double least_residual_ = kInfinity, least_violation_ = kInfinity;
};

}  // namespace largestep
