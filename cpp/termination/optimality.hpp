// The part of the termination test for a problem with constraints. A success is feasible, has
// multipliers, and is not refuted by the curvature or the values around it.
#pragma once

#include "termination/criteria.hpp"
#include "termination/feasible_probes.hpp"
#include "termination/multiplier_growth.hpp"
#include "termination/reduced_hessian.hpp"
#include "termination/verdict.hpp"

namespace largestep {

// To rounding or, if only `roughly`, to two digits less.
bool meets_limits(const RowLimits& limits, const Linearisation& at, bool roughly);

class OptimalityTest {
 public:
  OptimalityTest(ConstrainedProblem& problem, const Evaluator& evaluator, const Point& start,
                 const Criteria& criteria, bool descends);

  ConstrainedProblem& problem() const { return problem_; }
  // The relative error of x that is wanted, and that of a point which is off by this move.
  double accuracy() const { return accuracy_; }
  double error_of(const Linearisation& at, const Vector& move) const;
  // Whether it meets the limits. Meeting them to `tol` counts as doing so roughly.
  bool is_feasible(const Linearisation& at, bool roughly = false) const;

  // Gives the point the best multipliers, if it gets as far as that.
  Verdict check(Point& point, const Arrival& arrival);

 private:
  Vector error_sizes(const Linearisation& at) const;
  Vector negligible_changes(const Linearisation& at) const;
  void observe(const Point& point);
  bool is_on_tail(const Point& point, FeasibleProbes& probes) const;
  bool has_run_away(const Point& point) const;
  Point with_best_multipliers(const Point& point, bool keeps_active) const;
  bool meets_tolerance(const Point& point) const;
  Verdict judge(Point& point, const Arrival& arrival);
  Verdict test_tolerance(const Point& point);
  Mask rows_held(const Point& point, double least) const;
  Vector newton_move(const Point& point, const Vector& weights);
  std::optional<Point> refute(FeasibleProbes& probes, const TangentStep& found,
                              const Vector& descent, double visible) const;
  Verdict test_step(const Point& point, const Arrival& arrival);
  Verdict test_infeasible(Point& point, const Arrival& arrival);

  ConstrainedProblem& problem_;
  const RowLimits& limits_;
  const Criteria criteria_;
  const double accuracy_, coupled_share_;
  const double first_value_, first_size_;
  const double due_norm_;  // Of the gradient, at which a method with momentum is tested.
  double refused_residual_ = kInfinity;  // Of the last point that the curvature refused.
  double refuted_value_ = kInfinity;     // Φ at the last point that a probe refuted,
  int refuted_violations_ = 0;           // and how many stationary violations probes have refuted.
  MultiplierGrowth growth_;
  Vector last_x_;
  double last_value_ = kInfinity;
  long falls_ = 0;                 // The iterates at which Φ has clearly fallen,
  Point landmarks_[3];             // and three of them at regular intervals, the latest last.
  std::optional<Point> feasible_;  // The lowest feasible iterate,
  int returns_ = 0;                // and how often the run has been sent back to it.
};

}  // namespace largestep
