// The norm ‖h‖² = h·Mh of steps, and its dual ‖w‖² = w·M⁻¹w of gradients.
#pragma once

#include <memory>

#include "linalg/hessian.hpp"

namespace largestep {

class Metric {
 public:
  Metric() = default;  // M = I
  // Positive entries.
  explicit Metric(Vector diagonal) : diagonal_(std::move(diagonal)) {}
  // Null unless the matrix has stored entries and a Cholesky factorisation.
  static std::shared_ptr<Metric> of(std::shared_ptr<Hessian> matrix);
  static const Metric& identity();

  bool euclidean() const { return diagonal_.size() == 0; }
  // Empty if M = I.
  const Vector& diagonal() const { return diagonal_; }
  // Null if M is diagonal. It stays factorised as it is.
  Hessian* matrix() const { return matrix_.get(); }
  // Another factorisation of M, whose face may be changed. Null if M = I.
  const std::shared_ptr<Hessian>& preconditioner() const;

  Vector times(Vector h) const;
  // The same, with no copy if M = I.
  const Vector& times(const Vector& h, Vector& room) const {
    return euclidean() ? h : room = times(h);
  }
  Vector solve(Vector w) const;
  double norm(const Vector& h) const;
  double dual_norm(const Vector& w) const;

  // About the least eigenvalue of M, once that is scaled to a unit diagonal.
  double least() const { return least_; }
  // At least ‖M‖₂.
  double norm_bound() const;
  // At least the largest |h·Hh|/h·Mh, for a direct H; an estimate if M is not diagonal.
  double bound_of(const Hessian& hessian) const;

 private:
  Vector diagonal_;
  std::shared_ptr<Hessian> matrix_;
  mutable std::shared_ptr<Hessian> preconditioner_;
  double least_ = 1;
};

}  // namespace largestep
