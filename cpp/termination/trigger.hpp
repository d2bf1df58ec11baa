// When a descent stops to ask the termination test: once its own next step is small. This costs no
// Hessian, and decides nothing. Where a Hessian would come from differences, it also has the L-BFGS
// matrix checked, so that the test can use that instead.
#pragma once

#include "termination/criteria.hpp"
#include "termination/lbfgs_check.hpp"

namespace largestep {

class Trigger {
 public:
  // `least` bounds the variables' sizes from below.
  Trigger(Evaluator& evaluator, const Criteria& criteria, Vector least)
      : evaluator_(evaluator), criteria_(criteria), least_(std::move(least)) {}

  // The descent has moved, by a step whose slope promised this decrease.
  void note_step(double decrease);
  // The test has refused the point, and found these floors under the variables' sizes.
  void note_refusal(const Vector& floor);
  // The L-BFGS matrix has started again.
  void forget_check() {
    if (check_.passed) check_ = {};
  }

  // `noise` is that of Φ at the point.
  bool is_small(const Point& point, const Vector& step, double noise) const;

  // Checks the matrix once its step is nearly small. True if it did, which improves the matrix.
  bool check_if_due(Lbfgs& lbfgs, const Point& point, const Vector& step, double noise);
  // Whether the check holds at the point, and found the matrix about as good as a Hessian.
  bool needs_no_hessian(const Point& point) const;
  // Null unless the check holds at the point.
  std::unique_ptr<Hessian> checked_curvature(const Lbfgs& lbfgs, const Point& point) const;

 private:
  auto sizes(const Point& point) const;
  bool is_covered(const Point& point) const;
  bool is_checked(const Point& point) const;

  Evaluator& evaluator_;
  const Criteria criteria_;
  const Vector least_;
  Vector floor_;
  double last_decrease_ = kInfinity;
  bool refused_ = false;  // Since the last step.
  LbfgsCheck check_;
  long checked_until_ = 0;   // In evaluations.
  bool has_failed_ = false;  // A check, after which the test measures a Hessian.
};

}  // namespace largestep
