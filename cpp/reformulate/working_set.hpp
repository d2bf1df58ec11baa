// A working set: the problem in some of its variables, while the term holds the others at zero.
#pragma once

#include "model/evaluator.hpp"

namespace largestep {

class WorkingSet {
 public:
  // The variables that are in use at the point, and those that are nearest to it: up to `growth`
  // times as many. Null if the objective would gain little from that.
  static std::shared_ptr<WorkingSet> around(Evaluator& whole, const Point& point, double growth);
  WorkingSet(Evaluator& whole, Oracle::Part part);

  Evaluator& evaluator() { return evaluator_; }

  // Whether x is zero outside; and the length of that part of a vector.
  bool contains(const Vector& x) const { return outside(x) == 0; }
  double outside(const Vector& v) const;

  Vector lower(const Vector& v) const { return v.size() > 0 ? v(part_.variables) : v; }
  Point lower(const Point& point) const;
  Point lift(const Point& point) const;
  // With this entry for the variables outside. An empty vector stays empty.
  Vector lift(const Vector& v, double outside = 0) const;

 private:
  Evaluator& whole_;
  const Oracle::Part part_;
  Evaluator evaluator_;
};

}  // namespace largestep
