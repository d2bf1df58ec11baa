// Where the linearised constraints contradict each other, or mislead: Levenberg-Marquardt steps on
// the norm of the weighted violations, with no regard to Φ.
#pragma once

#include "constraints/lagrangian_hessian.hpp"
#include "solver/outcome.hpp"
#include "solver/step_radius.hpp"

namespace largestep {

class Restoration {
 public:
  Restoration(ConstrainedProblem& problem, LagrangianHessian& hessian, const Linearisation& start);

  // Moves the point by at most one step.
  Outcome step(Point& point);
  // The termination test has moved the point, or given it better derivatives.
  void restart();

  // Those of the violations.
  const Vector& weights() const { return weights_; }
  // Whether enough is gained to try the other steps again.
  bool is_done(const Linearisation& at) const;

 private:
  Vector trial(LocalProgram& program, const Hinges& hinges, const LocalStep& step, double enough);
  void renew_weights(const Linearisation& at);
  double violation(const Vector& values) const;

  ConstrainedProblem& problem_;
  const RowLimits& limits_;
  LagrangianHessian& hessian_;
  Vector weights_;
  double first_violation_;
  int renewals_ = 0;
  bool is_slow_ = false;  // The last step was.
  StepRadius radius_;
  int idle_ = 0;  // Steps in a row that gained next to nothing.
};

}  // namespace largestep
