// The default test of success: whether Newton's step shows the point to be a minimiser, and values
// around it agree. docs/choosing.md says it in words.
#pragma once

#include "termination/neighbourhood.hpp"
#include "termination/newton_step.hpp"
#include "termination/verdict.hpp"

namespace largestep {

class ConvergenceTest {
 public:
  // Noise is worth measuring only if the method is `out_of_steps`. `checked`, if there is one, is a
  // matrix that has been compared with values and gradients around the point.
  ConvergenceTest(Neighbourhood& here, const Criteria& criteria, bool out_of_steps,
                  std::shared_ptr<Hessian> checked);

  // `earlier_decrease` is what the test before this one found.
  Verdict run(double earlier_decrease);

  double negligible_gain() const { return negligible_; }
  const Vector& sure_curvatures() const { return sure_curvatures_; }

  NewtonStep newton;
  double error;     // The step's largest entry, beside that variable's size.
  double decrease;  // That its slope promises.
  Vector lower;     // A clearly lower point, if run() saw one.

 private:
  double curvature_along(const Vector& direction) { return direction.dot(newton.times(direction)); }
  bool measure_noise();
  const Matrix& noise_band();
  bool is_promised_by_noise();
  bool decrease_is_small();
  bool probes_object();
  bool differences_lack_room();
  bool borrowed_size_hides_decrease();
  bool value_has_settled(double earlier_decrease);
  bool step_removes_slope();
  bool only_singular_step_is_left();
  bool step_is_within(const Matrix& noise);
  Verdict tail();
  Mask curved_variables() const { return sure_curvatures_.array() > kTiny; }
  Mask flat_variables();
  Mask level_variables(const Mask& tried);

  Neighbourhood& here_;
  const double accuracy_, fall_;
  const bool checked_, short_;
  const bool excuses_noise_;  // Its own measurement, and not the errors of differences.
  bool may_measure_;
  std::optional<Matrix> band_;
  // A variable that is active is exact. One whose whole box is within the accuracy is as good.
  Mask fixed_;
  Vector sure_curvatures_;        // The Hessian's diagonal less its errors, or zeros.
  Vector units_, generic_;        // The variables' natural lengths, and a direction of that size.
  Vector unresolved_;             // A direction whose curvature is lost in its error,
  Mask singular_;                 // and the variables that it moves.
  double rounding_, negligible_;  // Gains of Φ: from the rounding of x, and not worth waiting for.
};

}  // namespace largestep
