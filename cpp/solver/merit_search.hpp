// The line search of a step with constraints: backtracking on the merit function, with second-order
// corrections for the curvature of the rows.
#pragma once

#include "constraints/constrained_problem.hpp"
#include "constraints/merit.hpp"

namespace largestep {

class MeritSearch {
 public:
  struct Found {
    ConstrainedProblem::Linearised point;  // Null if there is none.
    double t = 0;                          // The share of the step that was taken, or tried last.
    double ratio = 0;                      // Of the gain to the model's.
    bool is_tie = false;                   // The gain is lost in noise.
    // The search has stopped early, since a shorter step needs corrections of its own.
    bool is_too_curved = false;
  };

  explicit MeritSearch(ConstrainedProblem& problem);

  // The hinges for a step. They stop short of the bounds on which the functions were not finite.
  Hinges hinges(const Linearisation& at) const;
  // Sets the weights so that the step leads down, and tells whether its gain will be lost in noise.
  bool prepare(const LocalProgram& program, const LocalStep& step);
  // Tries shares of the step from the whole down to `least`.
  Found run(LocalProgram& program, const Shift& shift, const Hinges& hinges, const LocalStep& step,
            double least);
  // After a restoration, the weights belong to multipliers that no longer hold.
  void forget();
  // The steps have strayed from the feasible set for good. From now on a violation costs more.
  void tighten();

 private:
  Vector corrected(LocalProgram& program, const Shift& shift, const Hinges& hinges, LocalStep step,
                   Vector values);
  Mask lands_on_bound(const Vector& from, const Vector& to) const;

  ConstrainedProblem& problem_;
  const RowLimits& limits_;
  Merit merit_;
  Mask avoids_bounds_;  // For each variable.
  long searches_ = 0, searches_at_restoration_ = 0;
  int relapses_ = 0;  // Restorations that were needed although steps had been taken since the last.
  double least_share_;  // Of the gradient, that any row's weight balances.
  // Of the step at hand: the merit at its start, its tie, and the fall that the linear model and
  // the quadratic one predict.
  double start_ = 0, tie_ = 0, linear_fall_ = 0, model_fall_ = 0;
};

}  // namespace largestep
