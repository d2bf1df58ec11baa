// What gives "auto" the paper's rate. While the gradient norm does not halve, some iterations are
// steps of the adaptive method, in which the best point so far stands for the iterate.
#pragma once

#include "solver/adaptive_step.hpp"
#include "termination/diagnosis.hpp"

namespace largestep {

struct SafeguardStep : AdaptiveStep {
  bool starts_sequence;
};

class Safeguard {
 public:
  Safeguard(Evaluator& evaluator, AdaptiveSearch& search, const Point& start, long period)
      : evaluator_(evaluator),
        search_(search),
        start_(start),
        period_(period),
        level_(start.gradient_norm) {}

  // After each iteration.
  void observe(double gradient_norm) {
    ++waited_;
    if (!(gradient_norm <= level_ / 2)) return;
    level_ = gradient_norm;
    waited_ = 0;
    A_ = 0;
  }

  // The rate holds only for a convex Φ, so any other is spared the cost.
  bool is_due(const Point& point) const {
    if ((waited_ + 1) % period_ != 0) return false;
    Neighbourhood here(evaluator_, point, start_);
    return !is_not_convex(here);
  }

  // STEPS 2 and 3 of the framework.
  SafeguardStep step(const Point& point, double gradient_goal) {
    if (A_ == 0) v_ = point.x;
    SafeguardStep found{search_.step(point, v_, A_, gradient_goal), A_ == 0};
    if (found.outcome == StepOutcome::accepted) {
      const double a = std::min(found.lambda / found.guess, 1.0) * increment(found.guess, A_);
      A_ += a;
      v_ -= a * found.subgradient;
    }
    return found;
  }
  // Of a step that a limit has ended; otherwise empty.
  const Point& lowest_trial() const { return search_.lowest(); }

 private:
  Evaluator& evaluator_;
  AdaptiveSearch& search_;
  const Point& start_;
  const long period_;
  double level_;     // The gradient norm that is to be halved,
  long waited_ = 0;  // and the iterations since it was reached.
  Vector v_;
  double A_ = 0;
};

}  // namespace largestep
