// The same problem in other variables. The solver lowers a point into them, works there, and lifts
// the result. Python has the same two operations for the changes of coordinates of a linear model.
#pragma once

#include "model/evaluator.hpp"

namespace largestep {

class Reformulation {
 public:
  virtual ~Reformulation() = default;

  virtual Evaluator& evaluator() = 0;
  // Whether the point and its gradient have no part that lowering would lose.
  virtual bool contains(const Point& point) const = 0;
  virtual Point lower(const Point& point) const = 0;
  virtual Point lift(const Point& point) const = 0;
  // For one number a variable. Those that are left out get `fill`. An empty vector stays empty.
  virtual Vector lower(const Vector& v) const = 0;
  virtual Vector lift(const Vector& v, double fill = 0) const = 0;
};

}  // namespace largestep
