// Why a point may be no minimiser. Each finding says no more than a few extra values have shown.
#pragma once

#include "termination/neighbourhood.hpp"
#include "termination/verdict.hpp"

namespace largestep {

// As seen so far, or on this many pieces of the chord from the start.
bool is_not_convex(Neighbourhood& here, int pieces = 2);

// Whether Φ goes on falling in the direction in which the run came.
bool falls_for_ever(Neighbourhood& here);

// Whether Φ has fallen below zero so far out that rounding hides the slope of a valley.
bool has_run_away(const Neighbourhood& here);

// Whether Φ only levels off in one of the directions. Then it has no minimiser or, if it is not
// convex, the point is on a plateau. `improve` is that of Rays::levels_off, and `indefinite` is
// said of the Hessian.
Verdict find_tail(Neighbourhood& here, const std::vector<Vector>& directions,
                  const VectorMap& improve = {}, bool indefinite = false);

// Whether differences of Φ contradict the user's gradient: along it, or along the path travelled.
bool gradient_is_wrong(Neighbourhood& here);
bool gradient_is_wrong_along_path(Neighbourhood& here);

// Ends a run that is making progress, but towards infinity or into a pole.
class DivergenceWatch {
 public:
  explicit DivergenceWatch(const Point& start);
  Reason check(Evaluator& evaluator, const Point& point, const Point& start, double accuracy);

 private:
  double next_size_, next_norm_;  // The ray from the start is tried beyond these.
  // The values at which the gradient was last found much steeper than before, and its last norm.
  double values_[3] = {kNaN, kNaN, kNaN};
  double steepest_;
};

}  // namespace largestep
