// A working set: the problem in some of its variables, while bounds or l1 keep the others at zero.
#pragma once

#include "reformulate/reformulation.hpp"

namespace largestep {

class WorkingSet final : public Reformulation {
 public:
  // The variables that are in use at the point, and up to `growth` times as many that are nearest
  // to it. Null if the oracle would gain little from that.
  static std::unique_ptr<WorkingSet> around(Evaluator& whole, const Point& point, double growth);
  WorkingSet(Evaluator& whole, Oracle::Part part);

  Evaluator& evaluator() override { return evaluator_; }
  bool contains(const Point& point) const override {
    return outside(point.x) == 0 && outside(point.gradient) == 0;
  }
  Point lower(const Point& point) const override;
  Point lift(const Point& point) const override;
  Vector lower(const Vector& v) const override { return v.size() > 0 ? v(part_.variables) : v; }
  Vector lift(const Vector& v, double fill = 0) const override;
  // Takes the bounds and l1 that the whole problem has now.
  void renew_box_l1();
  // The length of the part of v that is not in the set.
  double outside(const Vector& v) const;

 private:
  Evaluator& whole_;
  const Oracle::Part part_;
  Evaluator evaluator_;
};

// Chooses one working set after another, and says how long to stay on each.
class WorkingSetPolicy {
 public:
  explicit WorkingSetPolicy(Evaluator& whole) : whole_(whole) {}

  // Null while the solver has all the variables.
  WorkingSet* set() const { return set_.get(); }
  // From a run with another penalty, which ended at this point.
  void take_over(WorkingSetPolicy& last, const Point& point);
  // Before an iteration. True if the variables have changed.
  bool update(const Point& point);
  // Whether the steps on the set should end, for a look at the other variables.
  bool has_fallen_enough(const Point& lowered, double first_gradient_norm) const;
  // After that look. True if the set must change. `stalled` says that no more steps were found.
  bool review(const Point& lifted, const Point& lowered, bool stalled);

 private:
  bool is_full(const Point& lowered) const;

  Evaluator& whole_;
  std::unique_ptr<WorkingSet> set_;
  // Complete: no variable outside the set would move.
  enum class Fit { outgrown, partial, complete } fit_ = Fit::outgrown;
};

}  // namespace largestep
