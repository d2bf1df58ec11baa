// Looks for evidence that Φ is not convex, in the numbers that a run computes anyway.
#pragma once

#include "model/taylor_model.hpp"

namespace largestep {

class ConvexityWatch {
 public:
  // It is off if Φ is known to be convex, or if the errors of differences could pass for evidence.
  explicit ConvexityWatch(const Oracle& oracle)
      : known_(oracle.properties()), on_(oracle.capabilities().gradient && !known_.convex) {}

  bool is_on() const { return on_; }
  bool violated() const { return violated_; }

  // Takes the finding of a check made elsewhere.
  void report(bool violated) { violated_ |= violated; }
  // Compares the tangent here with that at the last point.
  void observe(const Vector& x, double value, const Vector& gradient);
  // The model's Hessian has an eigenvalue at or below −curvature.
  void observe(TaylorModel& model, double curvature);
  // Looks for such an eigenvalue, at the price of a factorisation.
  void probe(TaylorModel& model);

 private:
  double curvature_noise(TaylorModel& model);

  const Properties known_;
  const bool on_;
  bool violated_ = false;
  Point last_;
  double first_value_ = kNaN, largest_curvature_ = 0;
};

}  // namespace largestep
