// H + μM for a Hessian and a metric, at one shift μ after another.
#pragma once

#include <memory>

#include "linalg/metric.hpp"

namespace largestep {

// A diagonal μM is added inside H's own factorisation. Any other makes a new matrix.
class Pencil {
 public:
  Pencil(std::shared_ptr<Hessian> hessian, const Metric& metric);

  // H, which also keeps the face.
  Hessian& hessian() const { return *hessian_; }
  const Metric& metric() const { return metric_; }
  bool direct() const;
  // At least the largest |h·Hh|/h·Mh, if it is direct.
  double norm_bound() const;

  // H + μM is this matrix plus the diagonal that added() gives.
  const std::shared_ptr<Hessian>& matrix(double mu);
  Vector added(double mu, Index size) const;

  // As Hessian's.
  bool factor(double mu);
  void solve(Vector& b) const { factorised()->solve(b); }
  double shift() const { return metric_.euclidean() ? hessian_->shift() : shift_; }
  // The matrix that solve() inverts.
  const std::shared_ptr<Hessian>& factorised() const { return sum_ ? sum_ : hessian_; }

 private:
  std::shared_ptr<Hessian> hessian_, sum_;
  const Metric& metric_;
  const bool sums_;
  double summed_ = kNaN, shift_ = kNaN;  // The μ of the sum, and of the factorisation.
  mutable double norm_bound_ = kNaN;
};

}  // namespace largestep
