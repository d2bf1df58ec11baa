// The descent on one working set after another, where the objective offers them. An iteration then
// takes its steps on the set, and ends with one look at all the variables.
#pragma once

#include "reformulate/working_set.hpp"
#include "solver/descent.hpp"

namespace largestep {

class FocusedDescent {
 public:
  FocusedDescent(Evaluator& evaluator, Point start, Goal goal);

  // These are Descent's, in all the variables.
  DescentReport iterate(double accuracy);
  const Point& point() const { return focus_ ? point_ : descent_->point(); }
  const Goal& goal() const { return goal_; }
  double noise() const { return descent_->noise(); }
  const std::shared_ptr<Hessian>& checked_curvature() const {
    return descent_->checked_curvature();
  }
  void move_to(Point point);
  void step_to(Point point) {
    focus_ ? move_to(std::move(point)) : descent_->step_to(std::move(point));
  }
  void resume(const Vector& floor, const Vector& diagonal);

  // Null while the descent has all the variables.
  const std::shared_ptr<WorkingSet>& focus() const { return focus_; }

 private:
  void refocus();
  DescentReport iterate_on_set(double accuracy);

  Evaluator& evaluator_;
  const Goal goal_;
  std::shared_ptr<WorkingSet> focus_;
  std::optional<Descent> descent_;
  Point point_;           // Kept while there is a focus.
  bool outgrown_ = true;  // The set no longer suits the point.
  bool settled_ = false;  // No variable outside it has pulled since it was chosen.
};

}  // namespace largestep
