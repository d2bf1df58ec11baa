// Looks at the functions around a point that is claimed to end the run, for one that refutes it.
#pragma once

#include "constraints/constrained_problem.hpp"
#include "constraints/merit.hpp"

namespace largestep {

// Along curves that keep to the constraints.
class FeasibleProbes {
 public:
  // The `held` rows stay on their limits. Φ changes by about `scale` over the sizes.
  FeasibleProbes(ConstrainedProblem& problem, const Point& point, const Mask& held, double scale);

  double tie() const { return tie_; }
  // Starts at this multiple of a direction in the scaled variables, and goes farther while that
  // pays. Nothing unless Φ is clearly lower there.
  std::optional<Point> lower_along(const Vector& direction, double t);
  // The direction, with its entries turned round where they would leave a bound.
  Vector turned_inward(Vector direction) const;
  // Whether the constraints allow this move, and Φ is no higher at its end.
  bool is_level_after(const Vector& move);

 private:
  Vector corrected(Vector x);

  ConstrainedProblem& problem_;
  const Point& point_;
  Merit merit_;
  Hinges hinges_;
  std::optional<LocalProgram> projection_;
  double tie_;
};

// A point at which the violations, with these weights, have a clearly smaller norm. It is sought
// where the slopes say nothing, as on a saddle of that norm, or very far from the limits.
std::optional<Point> less_violated(ConstrainedProblem& problem, const Point& point,
                                   const Vector& weights);

}  // namespace largestep
