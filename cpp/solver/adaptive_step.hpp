// STEP 2 with no search for λ: ṽ comes from a guess λ′, and is never moved. The step is full, with
// λ ≥ λ′, or else it is large. docs/theory.md proves that this keeps the paper's rates.
#pragma once

#include "solver/polyhedral_step.hpp"

namespace largestep {

// The guess rises by this factor after a full step, and falls by it after any other. A larger one
// takes fewer steps to cross a range of λ, and loses more in the rate's constant.
inline constexpr double kGuessFactor = 4;

// Its `lipschitz` is the ℓ for which it is large, and NaN if it is full.
struct AdaptiveStep : LargeStep {
  double guess = kNaN;
  Point lowest;  // Of x, the step's point and the trials; also if no step was found.
};

class AdaptiveSearch {
 public:
  // One that `borrows` forms a Hessian only where the rate needs it, and otherwise reads the
  // evaluator's last. The `constraints`, which may be null, must be linear.
  AdaptiveSearch(Evaluator& evaluator, Window window, std::optional<double> lipschitz, bool borrows,
                 ConstrainedProblem* constraints = nullptr);

  // As LargeStepSearch's.
  AdaptiveStep step(const Point& x, const Vector& v, double A, double gradient_tolerance);
  void restart(std::shared_ptr<const Metric> metric);
  std::shared_ptr<Metric> hessian_metric(const Point& start);
  // That of a step which an exception has ended; otherwise empty.
  const Point& lowest() const { return lazy_.lowest(); }

 private:
  double first_guess(const Point& x);
  bool serves(const LargeStep& step, double A) const;
  LargeStep attempt(const Point& x, const Vector& v_tilde, double lambda,
                    double gradient_tolerance);
  LargeStep lazy_step(const Point& x, const Vector& v_tilde, double A, double gradient_tolerance);
  LargeStep fresh_step(const Point& x, const Vector& v_tilde, double gradient_tolerance);

  Evaluator& evaluator_;
  const Window window_;
  const bool estimating_;
  LazySearch lazy_;
  LargeStepSearch fresh_;
  std::unique_ptr<PolyhedralSteps> polyhedral_;  // With constraints, in place of those two.
  std::shared_ptr<const Metric> metric_ = std::make_shared<Metric>();
  double first_guess_ = kNaN, guess_ = kNaN;
  double last_lambda_ = kNaN;  // Of the last step, unless that failed.
  double lipschitz_;  // The given ℓ, or the largest of this metric's fresh steps, or else zero.
};

}  // namespace largestep
