// The step on a Taylor model of order p, regularised by ℓ‖h‖^(p+1), and its line search. The local
// constant ℓ adapts from step to step, like the radius of a trust region.
#pragma once

#include "hessian/lbfgs.hpp"
#include "linesearch/step_search.hpp"
#include "solver/step_scale.hpp"
#include "subproblem/subproblem.hpp"
#include "termination/trigger.hpp"

namespace largestep {

class RegularisedStep {
 public:
  struct Result {
    LineSearch::Result found;
    bool is_small = false;       // So it was not tried.
    bool is_factorised = false;  // The model's Hessian is left with this step's factorisation.
    double decrease = 0;         // That its slope promised.
  };

  RegularisedStep(Evaluator& evaluator, StepSearch& search, const Trigger& trigger,
                  const Point& start);

  Result run(const Point& point, const std::shared_ptr<TaylorModel>& model, bool rough);
  // At order 1: starts the L-BFGS matrix from the variables' scales, and gives its first step.
  Vector restart_from_gradient(const Point& point, Lbfgs& lbfgs);

  bool has_stepped() const { return last_gradient_norm_ > 0; }
  // Any step of the descent, whose slope promised this decrease, has led to x.
  void note_step(const Vector& step, double decrease, const Vector& x);
  // The termination test has refused the point, and found this diagonal of the Hessian.
  void resume(const Vector& diagonal);

 private:
  struct Norm {
    StepScale scale;
    double weight = kNaN;  // The local ℓ/p!.
  };
  struct Attempt : Result {
    double shift = kNaN;    // Of its factorisation,
    Mask active;            // and the active set there.
    Vector model_gradient;  // At the end of the step, without the regulariser.
  };

  Attempt attempt(Norm& in, const Point& point, const std::shared_ptr<TaylorModel>& plain,
                  bool rough);
  ModelStep solve(Norm& in, const Point& point, TaylorModel& model);
  void adapt_weight(Norm& in, const TaylorModel& model, const ModelStep& step,
                    const LineSearch::Result& found);

  Evaluator& evaluator_;
  StepSearch& search_;
  const Trigger& trigger_;
  Norm norms_[2];                  // The Euclidean one, and one that follows the variables' scales.
  int leader_ = 0;                 // The one that gave the lower point when both were last tried.
  Vector diagonal_;                // Of the last Hessian.
  double last_gradient_norm_ = 0;  // At the last model.
};

}  // namespace largestep
