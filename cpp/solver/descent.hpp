// The steps of method "auto" that only go down: a step on a Taylor model, and then quasi-Newton
// steps on its factorisation for as long as they pay.
#pragma once

#include "hessian/policy.hpp"
#include "solver/outcome.hpp"
#include "solver/regularised_step.hpp"
#include "termination/trigger.hpp"

namespace largestep {

class Descent {
 public:
  // `least` bounds the variables' sizes from below.
  Descent(Evaluator& evaluator, const Point& start, const Criteria& criteria, Vector least);

  // Moves the point by at most one step.
  Outcome step(Point& point);
  // Another method has taken this step, which the L-BFGS matrix can learn from.
  void learn(const Point& from, const Point& to);
  // The point has a new gradient, and has perhaps `moved`. The next step needs a new model.
  void restart(bool moved);
  // The termination test has refused the point, and found these scales.
  void resume(const Vector& size_floor, const Vector& diagonal);
  // Tells the evaluator the scales that the secant pairs have shown, for Krylov iteration.
  void share_scales();
  // The point stays, and so does all that is known of the smooth part.
  void change_penalty(bool renew_hessian);

  bool needs_model() const { return needs_model_; }
  long steps() const { return steps_; }
  // Steps this long are on their way to overflow, which the termination test should see first.
  bool is_running_away() const { return search_.last_length() > kFarthest; }
  // Of the last two steps together.
  double recent_length() const { return search_.last_length() + length_before_; }
  double noise() const { return search_.noise(); }
  std::unique_ptr<Hessian> checked_curvature(const Point& point) const {
    return trigger_.checked_curvature(lbfgs_, point);
  }

 private:
  Outcome gradient_step(Point& point);
  Outcome model_step(Point& point);
  Outcome quasi_newton_step(Point& point);
  Outcome accept(Point& point, Point next);

  Evaluator& evaluator_;
  HessianPolicy policy_;
  StepSearch search_;
  Trigger trigger_;
  RegularisedStep regularised_;
  Lbfgs lbfgs_;
  bool needs_model_ = true;
  Outcome last_ = Outcome::progress;  // Of the last step that was taken on this model.
  long steps_ = 0;
  double length_before_ = kInfinity;  // Of the step before the last.
};

}  // namespace largestep
