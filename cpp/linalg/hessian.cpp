#include "linalg/hessian.hpp"

#include <utility>

#include "linalg/cholesky.hpp"
#include "linalg/runtime.hpp"

namespace largestep {
namespace {

constexpr double kLargestJitter = 1e-10;

class DenseHessian final : public Hessian {
 public:
  explicit DenseHessian(Matrix lower) : lower_(std::move(lower)) {
    const Index size = lower_.rows();
    diagonal_ = lower_.diagonal();
    Vector row_sums = Vector::Zero(size);
    for (Index j = 0; j < size; ++j) {
      const auto below = lower_.col(j).tail(size - j - 1).cwiseAbs();
      row_sums[j] += std::abs(diagonal_[j]) + below.sum();
      row_sums.tail(size - j - 1) += below;
    }
    norm_bound_ = all_finite(row_sums) ? row_sums.maxCoeff() : kNaN;
  }

  Vector apply(const Vector& v) override { return lower_.selfadjointView<Eigen::Lower>() * v; }
  bool direct() const override { return true; }
  void solve(Vector& b) const override { solve_cholesky(factor_, b); }

 private:
  bool factor_with(const Vector& added) override {
    factor_ = lower_;
    factor_.diagonal() += added;
    return factor_cholesky(factor_);
  }

  Matrix lower_, factor_;
};

class OperatorHessian final : public Hessian {
 public:
  OperatorHessian(VectorMap product, Vector diagonal) : product_(std::move(product)) {
    diagonal_ = std::move(diagonal);
    if (!all_finite(diagonal_)) diagonal_.resize(0);
  }

  Vector apply(const Vector& v) override {
    checkpoint();
    return product_(v);
  }
  bool direct() const override { return false; }
  void solve(Vector& b) const override {
    if (inverse_.size() > 0) b.array() *= inverse_.array();
  }

 private:
  bool factor_with(const Vector& added) override {
    if (diagonal_.size() == 0) return true;
    inverse_ = diagonal_.cwiseAbs() + added;
    inverse_ = inverse_.cwiseMax(1e-40 * inverse_.maxCoeff() + kTiny).cwiseInverse();
    return true;
  }

  VectorMap product_;
  Vector inverse_;
};

}  // namespace

bool Hessian::factor(double shift) {
  if (shift == shift_) return true;
  shift_ = kNaN;
  for (;; jitter_ = kLargestJitter) {
    if (factor_with((jitter_ * diagonal_.array().abs() + shift).matrix())) break;
    if (jitter_ == kLargestJitter) return false;
  }
  shift_ = shift;
  return true;
}

std::unique_ptr<Hessian> dense_hessian(Matrix lower) {
  return std::make_unique<DenseHessian>(std::move(lower));
}

std::unique_ptr<Hessian> operator_hessian(VectorMap product, Vector diagonal) {
  return std::make_unique<OperatorHessian>(std::move(product), std::move(diagonal));
}

}  // namespace largestep
