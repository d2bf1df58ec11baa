// When the descent hands its point to the success test. The descent itself decides nothing.
#pragma once

#include "hessian/lbfgs_check.hpp"
#include "termination/newton_step.hpp"

namespace largestep {

struct Goal {
  double gradient_norm;  // At or below this;
  bool by_step;          // or, if so, when the next step is small beside each variable,
  Vector least;          // whose size counts as no less than this.
};

class Finish {
 public:
  Finish(Evaluator& evaluator, Goal goal) : evaluator_(evaluator), goal_(std::move(goal)) {}

  const Goal& goal() const { return goal_; }
  // The relative size of step that the success test accepts.
  void set_accuracy(double accuracy) { accuracy_ = accuracy; }
  // The point failed that test, which found these floors under the variables' sizes.
  void resume(const Vector& floor);
  // The descent has moved, by a step whose slope promised this decrease.
  void note_step(double decrease);
  // It has been put at another point, which the test has not seen.
  void note_jump() { refused_ = false; }

  struct Step {
    Vector direction;
    double promised;  // The decrease, by its slope.
    double error;     // Its largest entry, beside that variable's size.
  };
  Step measure(const Point& point, Vector direction) const;

  // A step of this share of x is worth less than asking that test. Zero if the test has refused.
  double negligible_share() const;

  // `noise` is that of Φ at the point, here and below.
  bool is_settled(const Point& point, const Step& step, double noise) const;

  // Where Hessians would come from differences, checks the memory instead, once its step is nearly
  // settled. True if it did, and so may have changed the memory.
  bool check_if_due(Lbfgs& lbfgs, const Point& point, const Step& step, double noise);
  // Whether the check holds at the point, and found the memory about as good as a Hessian.
  bool needs_no_hessian(const Point& point) const;
  // The checked curvature at the point, or null.
  std::unique_ptr<Hessian> curvature(const Lbfgs& lbfgs, const Point& point) const;
  // The memory has started again.
  void forget_check() {
    if (check_.passed) check_ = {};
  }

 private:
  auto sizes(const Point& point) const;
  bool is_covered(const Point& point) const;
  bool is_checked(const Point& point) const;

  Evaluator& evaluator_;
  const Goal goal_;
  double accuracy_ = 0;
  Vector floor_;
  double last_decrease_ = kInfinity;
  // The success test has refused a point since the last step; and whether it is the present one.
  bool must_step_ = false, refused_ = false;
  LbfgsCheck check_;
  long checked_until_ = 0;  // In evaluations.
  int failed_checks_ = 0;
};

}  // namespace largestep
