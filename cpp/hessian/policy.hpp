// When quasi-Newton steps should give way to a new Hessian. Costs are counted, never timed, so runs
// repeat.
#pragma once

#include <utility>
#include <vector>

#include "model/evaluator.hpp"

namespace largestep {

// Whether each step gets its own.
bool hessian_is_free(const Evaluator& evaluator);
// Otherwise, the evaluations for which a factorisation serves, before a new one is worth its cost.
double service_of_hessian(const Evaluator& evaluator);

class HessianPolicy {
 public:
  HessianPolicy(Evaluator& evaluator, const Point& start, double gradient_goal);

  // Whether no Hessian has been worth its cost yet.
  bool is_warming_up() const { return warming_up_; }
  void end_warm_up() { warming_up_ = evaluator_.order() == 1; }

  // The model at the point, and whether its Hessian is rough. It may be, unless this is asked for.
  std::pair<std::shared_ptr<TaylorModel>, bool> new_model(const Point& point);
  void ask_for_exact() { next_ = Accuracy::exact; }

  void restart() { marks_.clear(); }
  // At each step: what its slope promises, and the count of evaluations before its line search.
  void mark(double decrease, long evaluations);

  // Before that step is taken. `noise` is that of Φ.
  bool hessian_is_due(const Point& point, const Vector& step, double noise);

 private:
  struct Mark {
    double evaluations, level;  // The second is log(promised decrease).
  };

  double rate() const;
  bool differences_are_due(const Point& point, const Vector& step, double noise, double left);

  Evaluator& evaluator_;
  const double gradient_goal_;
  bool warming_up_;
  bool finishing_ = false;  // With a Hessian from values, near the minimiser.
  bool matrix_is_due_ = false;
  Accuracy next_ = Accuracy::rough;
  std::vector<Mark> marks_;
};

}  // namespace largestep
