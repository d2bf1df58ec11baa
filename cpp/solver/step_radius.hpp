// Keeps the steps of a quadratic program about as long as its model has held, by a shift of its
// Hessian. The same shift makes it convex.
#pragma once

#include "constraints/row_limits.hpp"

namespace largestep {

class StepRadius {
 public:
  explicit StepRadius(double radius) : radius_(radius) {}

  // `gain` is about what a step can gain, beside what the objective's slope says. A step is longer
  // than the radius only if its hard limits need that.
  LocalStep solve(LocalProgram& program, const Hinges& hinges, const Vector& guess,
                  double least_shift, double gain = 0);
  // The share t of a step of this length was taken, and gained `ratio` times what its model said.
  void update(double length, double t, double ratio);
  void widen();

  double radius() const { return radius_; }
  // Of the last solve: its shift, and the length of the least move that meets its limits, if the
  // shift was so large that this was found.
  const Shift& shift() const { return shift_; }
  double needed() const { return needed_; }
  // Whether its step is far shorter than the model has earned, only because the shift must make the
  // program convex.
  bool holds_back(const LocalStep& step) const;

 private:
  bool centre_shift(const Linearisation& at, const Hinges& hinges);

  double radius_;
  Shift shift_;
  double needed_ = 0;
  bool is_for_convexity_ = false;  // The last shift that was too small did not make it convex.
  Vector nearest_guess_;           // The multipliers of the last least move.
  // Of the last step: its length, and whether the model predicted it closely.
  double last_length_ = kInfinity;
  bool was_excellent_ = false;
  double convexifying_ = 1e-4;  // The first shift to try where one is needed, beside the scale.
};

}  // namespace largestep
