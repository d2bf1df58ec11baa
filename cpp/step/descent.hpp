// The steps of method "auto" that only go down: a tensor step with a local ℓ, then quasi-Newton
// steps on its factorisation for as long as they pay.
#pragma once

#include <vector>

#include "model/problem.hpp"
#include "step/line_search.hpp"
#include "step/secant_memory.hpp"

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
  void tensor_step(const Goal& goal, DescentReport& report);
  void gradient_step(DescentReport& report);
  void quasi_newton_steps(const Goal& goal, DescentReport& report);
  bool hessian_is_due(const Goal& goal) const;
  bool settled(const Vector& step, const Goal& goal, DescentReport& report) const;
  double first_trial(const Vector& direction) const;
  void accept(Point point, DescentReport& report);

  Problem& problem_;
  LineSearch search_;
  SecantMemory memory_;
  Point point_, anchor_;
  Vector diagonal_;       // Of the last Hessian.
  double weight_ = kNaN;  // The local ℓ/p!.
  double last_length_ = 0;
  bool restart_ = true;      // The next iteration starts from a new model.
  bool warming_up_ = false;  // No Hessian has been worth its cost yet.
  bool rough_ = true;        // A rough Hessian has served well enough.

  // Since the last model: its cost, and the evaluations and log(predicted decrease) at each step.
  struct Mark {
    double spent, level, log_gradient;
  };
  std::vector<Mark> marks_;
  double model_cost_ = 0;
};

}  // namespace largestep
