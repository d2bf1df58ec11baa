// The steps of method "auto" that only go down: a tensor step with a local ℓ, then quasi-Newton
// steps on its factorisation for as long as they pay. Costs are counted, never timed, so runs
// repeat.
#pragma once

#include <optional>
#include <vector>

#include "model/problem.hpp"
#include "step/line_search.hpp"
#include "step/newton_step.hpp"
#include "step/secant_memory.hpp"
#include "step/step_scale.hpp"
#include "step/subproblem.hpp"

namespace largestep {

// When to hand the point to the success test. The descent itself decides nothing.
struct Goal {
  double gradient_norm;  // At or below this,
  double error;          // or when the next step is this small beside each variable,
  Vector least;          // whose size counts as no less than this.
};

struct DescentReport {
  bool moved = false;
  bool near = false;         // The next step is small, or the last one's gain was lost in noise.
  bool failed = false;       // A step from a fresh, exact model found no lower point.
  bool bad_hessian = false;  // The first Hessian was not finite.
};

class Descent {
 public:
  Descent(Problem& problem, Point start, Goal goal);

  // `noise` is that of Φ if the gradient is a difference of its values, and zero otherwise.
  DescentReport iterate(double noise);

  // The best point so far, also after an exception.
  const Point& point() const { return pending_ ? *pending_ : point_; }
  double noise() const { return search_.noise(point_); }
  void move_to(Point point);
  // The point failed the success test: learn the scales that it found, and take another step.
  void resume(const NewtonStep& evidence);

 private:
  struct Norm {
    StepScale scale;
    double weight = kNaN;  // The local ℓ/p!.
  };
  struct Attempt {
    LineSearch::Result found;
    bool settled = false;
    double decrease = 0, shift = kNaN;  // What its slope promised; of its factorisation.
    Vector model_gradient;              // Where the step ends.
  };

  void gradient_step(DescentReport& report);
  void tensor_step(DescentReport& report);
  Attempt step_in(Norm& in, const std::shared_ptr<TaylorModel>& plain, bool rough,
                  DescentReport& report);
  TensorStep propose(Norm& in, TaylorModel& model);
  void adapt_weight(Norm& in, const TaylorModel& model, const TensorStep& step,
                    const LineSearch::Result& found);
  void quasi_newton_steps(DescentReport& report);
  bool hessian_is_due() const;
  bool settled(const Vector& step, DescentReport& report) const;
  LineSearch::Result search(const Vector& direction, double flatness);
  double first_trial(const Vector& direction) const;
  void mark(double decrease, long evaluations);
  void accept(Point point, DescentReport& report);

  Problem& problem_;
  const Goal goal_;
  LineSearch search_;
  SecantMemory memory_;
  Point point_;
  std::optional<Point> pending_;  // The lowest that this model has given, until one is accepted.
  Norm norms_[2];                 // The Euclidean one, and one that follows the variables' scales.
  int leader_ = 0;                // The one that won their last race.
  int race_in_ = 0, race_period_ = 1;
  Vector diagonal_;  // Of the last Hessian.
  Vector floor_;     // Under each variable's size, from the last success test.
  double last_length_ = 0;
  double last_model_gradient_ = 0;
  bool restart_ = true;      // The next iteration starts from a new model.
  bool warming_up_ = false;  // No Hessian has been worth its cost yet.
  bool rough_ = true;        // The next Hessian may be rough.
  bool must_step_ = false;   // The success test has seen this point.

  // Before each step since the last model: the evaluations so far, and log(predicted decrease).
  struct Mark {
    double spent, level;
  };
  std::vector<Mark> marks_;
};

}  // namespace largestep
