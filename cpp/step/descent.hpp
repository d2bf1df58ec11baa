// The steps of method "auto" that only go down: a tensor step with a local ℓ, then quasi-Newton
// steps on its factorisation for as long as they pay. Costs are counted, never timed, so runs
// repeat.
#pragma once

#include <vector>

#include "model/problem.hpp"
#include "step/line_search.hpp"
#include "step/secant_memory.hpp"
#include "step/subproblem.hpp"

namespace largestep {

struct Goal {
  double gradient_norm;  // Stop at or below this,
  double error;          // or when the next step has this relative size (see error_estimate.hpp).
  double least_size;
};

struct DescentReport {
  bool moved = false;
  bool near = false;         // The last step was small, or its gain was lost in the noise.
  bool failed = false;       // A step from a fresh, exact model found no lower point.
  bool bad_hessian = false;  // The first Hessian was not finite.
};

class Descent {
 public:
  Descent(Problem& problem, Point start);

  DescentReport iterate(const Goal& goal);

  // The best point so far, also after an exception.
  const Point& point() const { return point_; }
  // The last point whose value was clearly higher than the next one's.
  const Point& anchor() const { return anchor_; }
  double noise() const { return search_.noise(point_); }
  void move_to(Point point);

 private:
  void gradient_step(DescentReport& report);
  void tensor_step(const Goal& goal, DescentReport& report);
  TensorStep propose(TaylorModel& model, const Goal& goal);
  void adapt_weight(const TensorStep& step, const LineSearch::Result& found);
  void quasi_newton_steps(const Goal& goal, DescentReport& report);
  bool hessian_is_due(const Goal& goal) const;
  bool settled(const Vector& step, const Goal& goal, DescentReport& report) const;
  double first_trial(const Vector& direction) const;
  void mark(const Vector& direction, long evaluations);
  void accept(Point point, DescentReport& report);

  Problem& problem_;
  LineSearch search_;
  SecantMemory memory_;
  Point point_, anchor_;
  Vector diagonal_;       // Of the last Hessian.
  double weight_ = kNaN;  // The local ℓ/p!.
  double last_length_ = 0;
  double last_model_gradient_ = 0;
  bool restart_ = true;      // The next iteration starts from a new model.
  bool warming_up_ = false;  // No Hessian has been worth its cost yet.
  bool rough_ = true;        // The next Hessian may be rough.

  // Before each step since the last model: the evaluations so far, and log(predicted decrease).
  struct Mark {
    double spent, level;
  };
  std::vector<Mark> marks_;
};

}  // namespace largestep
