// A norm in which to measure a step. It is the Euclidean one until, if it adapts, the variables are
// seen to live on scales so different that no one ℓ can serve them all.
#pragma once

#include <memory>

#include "model/taylor_model.hpp"

namespace largestep {

class StepScale {
 public:
  StepScale(const Point& start, bool adapts);

  // A step of this Euclidean length, whose slope promised `fall`, has led to x.
  void observe(const Vector& step, double length, double fall, const Vector& x);
  // From the Hessian's diagonal, which may be empty.
  void update(const Point& point, const Vector& diagonal);

  // A step is times(u) for a scaled step u, whose gradient is times(∇Φ).
  Vector times(Vector v) const { return scale_.size() > 0 ? Vector(v.cwiseProduct(scale_)) : v; }
  Vector divide(Vector v) const { return scale_.size() > 0 ? Vector(v.cwiseQuotient(scale_)) : v; }
  bool euclidean() const { return scale_.size() == 0; }
  double last_length() const { return last_length_; }

  std::shared_ptr<TaylorModel> model(const std::shared_ptr<TaylorModel>& plain) const;
  // For steps with no Hessian; null while the norm is Euclidean.
  std::shared_ptr<Hessian> preconditioner() const;

 private:
  bool adapts_;
  Vector scale_;    // Empty while the norm is Euclidean.
  Vector largest_;  // The largest size that each variable has had.
  Vector last_step_;
  double last_length_ = 0;  // In this norm.
  double fall_ = 0;         // What the last step's slope promised.
};

}  // namespace largestep
