// The steps of method "auto" that only go down: a tensor step with a local ℓ, then quasi-Newton
// steps on its factorisation for as long as they pay.
#pragma once

#include <optional>

#include "hessian/lbfgs.hpp"
#include "hessian/policy.hpp"
#include "linesearch/line_search.hpp"
#include "model/evaluator.hpp"
#include "solver/finish.hpp"
#include "solver/step_scale.hpp"
#include "subproblem/subproblem.hpp"

namespace largestep {

// Two values tie when they are within this many times the typical error of one.
inline constexpr double kTie = 8;

struct DescentReport {
  bool moved = false;
  bool near = false;         // The next step is small, or the last one's gain was lost in noise.
  bool failed = false;       // A step from a fresh, exact model found no lower point.
  bool bad_hessian = false;  // The first Hessian was not finite.
  double path_length = 0, recent_length = 0;  // Of all steps so far, and of the last two.
};

class Descent {
 public:
  Descent(Evaluator& evaluator, Point start, Goal goal);

  // `accuracy` is the relative size of step that the success test accepts. The iteration may end
  // at a gradient norm of `enough`.
  DescentReport iterate(double accuracy, double enough = 0);
  // For that test: curvature that was checked at the point where the last iteration settled, or
  // null.
  const std::shared_ptr<Hessian>& checked_curvature() const { return checked_; }

  // The best point so far, also after an exception.
  const Point& point() const { return pending_ ? *pending_ : point_; }
  const Goal& goal() const { return finish_.goal(); }
  double noise() const { return noise_; }
  void move_to(Point point);
  // The same for a point that a few other steps reached: the factorisation and the memory stay.
  void step_to(Point point);
  // The point failed the success test: learn the scales that it found, and take another step.
  void resume(const Vector& floor, const Vector& diagonal);

 private:
  struct Norm {
    StepScale scale;
    double weight = kNaN;  // The local ℓ/p!.
  };
  struct Attempt {
    LineSearch::Result found;
    bool settled = false;
    double decrease = 0, shift = kNaN;  // What its slope promised; of its factorisation.
    Mask active;                        // In that too.
    Vector model_gradient;              // Where the step ends.
  };

  void gradient_step(DescentReport& report);
  void tensor_step(DescentReport& report);
  Attempt step_in(Norm& in, const std::shared_ptr<TaylorModel>& plain, bool rough,
                  DescentReport& report);
  ModelStep propose(Norm& in, TaylorModel& model);
  void adapt_weight(Norm& in, const TaylorModel& model, const ModelStep& step,
                    const LineSearch::Result& found);
  void quasi_newton_steps(DescentReport& report, double enough);
  LineSearch::Result search(const Vector& direction, double wolfe_c2);
  double reach(const Vector& direction) const;
  void learn_noise();
  void accept(Point point, bool learn, DescentReport& report);

  Evaluator& evaluator_;
  Finish finish_;
  HessianPolicy schedule_;
  LineSearch search_;
  Lbfgs lbfgs_;
  Point point_;
  std::optional<Point> pending_;  // The lowest that this model has given, until one is accepted.
  Norm norms_[2];                 // The Euclidean one, and one that follows the variables' scales.
  int leader_ = 0;                // The one that won their last race.
  int race_in_ = 0, race_period_ = 1;
  Vector diagonal_;  // Of the last Hessian.
  std::shared_ptr<Hessian> checked_;
  double last_length_ = 0, length_before_ = kInfinity, path_length_ = 0;
  double noise_ = 0;  // Of Φ at the point.
  double last_model_gradient_ = 0;
  bool restart_ = true;        // The next iteration starts from a new model.
  bool rough_ = true;          // The next Hessian may be rough.
  bool wants_matrix_ = false;  // Even if Krylov iteration seems cheaper.
};

}  // namespace largestep
