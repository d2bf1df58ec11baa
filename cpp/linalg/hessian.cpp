#include "linalg/hessian.hpp"

#include <utility>

#include "linalg/cholesky.hpp"
#include "linalg/face_cholesky.hpp"
#include "linalg/runtime.hpp"

namespace largestep {
namespace {

// A matrix that fails with the usual allowance gets this one, as for a sum of many rounded terms.
constexpr double kLargestJitter = 1e-10;
// It also gets this many times its error bound, or a step would follow that error.
constexpr double kErrorMargin = 10;
// A preconditioner's entries may differ by this much; a zero among them must not overflow.
constexpr double kWidestDiagonal = 1e100;

double largest_entry(const Vector& v) { return all_finite(v) ? v.maxCoeff() : kNaN; }

class DenseHessian final : public Hessian {
 public:
  explicit DenseHessian(Matrix lower) : lower_(std::move(lower)) {
    diagonal_ = lower_.diagonal();
    norm_bound_ = largest_entry(absolute_times(Vector::Ones(lower_.rows())));
  }

  Vector absolute_times(const Vector& v) const override {
    const Index size = v.size();
    Vector sums = diagonal_.cwiseAbs().cwiseProduct(v);
    for (Index j = 0; j < size; ++j) {
      const auto below = lower_.col(j).tail(size - j - 1).cwiseAbs();
      sums[j] += below.dot(v.tail(size - j - 1));
      sums.tail(size - j - 1) += v[j] * below;
    }
    return sums;
  }

  Vector apply(const Vector& v) override { return lower_.selfadjointView<Eigen::Lower>() * v; }
  bool direct() const override { return true; }
  void solve(Vector& b) const override {
    factor_.size() > 0 ? solve_cholesky(factor_, b) : on_face_.solve(b);
  }
  void solve_columns(MatrixRef b) const override {
    factor_.size() > 0 ? solve_cholesky(factor_, b) : Hessian::solve_columns(b);
  }

  const Matrix* entries() override {
    if (!std::exchange(mirrored_, true)) {
      lower_.triangularView<Eigen::StrictlyUpper>() = lower_.transpose();
    }
    return &lower_;
  }

 private:
  bool factor_with(const Vector& added) override {
    if (active().size() > 0) {
      factor_.resize(0, 0);
      return on_face_.factor(*entries(), added, active());
    }
    factor_ = lower_;
    factor_.diagonal() += added;
    return factor_cholesky(factor_);
  }

  Matrix lower_, factor_;
  FaceCholesky on_face_;  // Serves if that factor is empty.
  bool mirrored_ = false;
};

class OperatorHessian final : public Hessian {
 public:
  OperatorHessian(VectorMap product, Vector diagonal, Vector guess)
      : product_(std::move(product)), guess_(std::move(guess)) {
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
    clear(b, active());
  }

 private:
  bool factor_with(const Vector& added) override {
    if (diagonal_.size() == 0 && guess_.size() == 0) return true;
    inverse_ = diagonal_.size() > 0 ? Vector(diagonal_.cwiseAbs() + added) : guess_;
    inverse_ = inverse_.cwiseMax(inverse_.maxCoeff() / kWidestDiagonal + kTiny).cwiseInverse();
    return true;
  }

  VectorMap product_;
  Vector guess_, inverse_;
};

class ScaledHessian final : public Hessian {
 public:
  ScaledHessian(std::shared_ptr<Hessian> plain, Vector scale)
      : plain_(std::move(plain)), scale_(std::move(scale)) {
    diagonal_ = times(times(plain_->diagonal()));
    if (plain_->error_bounds().size() > 0) error_bounds_ = times(times(plain_->error_bounds()));
    if (direct()) norm_bound_ = largest_entry(times(plain_->absolute_times(scale_)));
  }

  Vector apply(const Vector& v) override { return times(plain_->apply(times(v))); }
  bool direct() const override { return plain_->direct(); }
  void solve(Vector& b) const override {
    b.array() /= scale_.array();
    plain_->solve(b);
    b.array() /= scale_.array();
  }

 private:
  Vector times(const Vector& v) const { return v.cwiseProduct(scale_); }
  bool factor_with(const Vector& added) override {
    plain_->set_active(active());
    return plain_->factor_plus(added.array() / scale_.array() / scale_.array());
  }

  std::shared_ptr<Hessian> plain_;
  Vector scale_;
};

}  // namespace

// No entry of a positive definite matrix exceeds √(HᵢᵢHⱼⱼ); the largest term stands for the sum.
Vector Hessian::fully_coupled_times(const Vector& v) const {
  const Vector roots = diagonal_.cwiseAbs().cwiseSqrt();
  return cleared(roots.cwiseProduct(v), active_).maxCoeff() * roots;
}

void Hessian::solve_columns(MatrixRef b) const {
  Vector one;
  for (auto column : b.colwise()) {
    solve(one = column);
    column = one;
  }
}

void Hessian::set_active(const Mask& active) {
  if (same_mask(active, active_)) return;
  active_ = active.any() ? active : Mask();
  face_is_new_ = true;
}

bool Hessian::refactor() {
  if (face_is_new_) face_is_new_ = !factor_with(added_);
  return !face_is_new_;
}

bool Hessian::factor(double shift, const Vector& weights) {
  const bool plain = weights.size() == 0;
  if (plain && shift == shift_ && refactor()) return true;
  shift_ = kNaN;
  for (;; jitter_ = kLargestJitter) {
    Vector added = jitter_ * diagonal_.cwiseAbs();
    if (jitter_ == kLargestJitter && error_bounds_.size() > 0)
      added = added.cwiseMax(kErrorMargin * error_bounds_);
    if (factor_plus(plain ? Vector(added.array() + shift) : added + shift * weights)) break;
    if (jitter_ == kLargestJitter) return false;
  }
  if (plain) shift_ = shift;
  return true;
}

std::unique_ptr<Hessian> dense_hessian(Matrix lower) {
  return std::make_unique<DenseHessian>(std::move(lower));
}

std::unique_ptr<Hessian> stored_sum(Hessian& a, double weight, Hessian& b, const Vector& added) {
  if (a.sparse_entries() && b.sparse_entries()) {
    SparseMatrix lower = *a.sparse_entries() + weight * *b.sparse_entries();
    if (added.size() > 0) lower += SparseMatrix(added.asDiagonal());
    return sparse_hessian(std::move(lower));
  }
  Matrix lower = a.entries() ? *a.entries() : Matrix(*a.sparse_entries());
  if (b.entries()) {
    lower += weight * *b.entries();
  } else {
    lower += weight * *b.sparse_entries();
  }
  if (added.size() > 0) lower.diagonal() += added;
  return dense_hessian(std::move(lower));
}

std::unique_ptr<Hessian> operator_hessian(VectorMap product, Vector diagonal, Vector guess) {
  return std::make_unique<OperatorHessian>(std::move(product), std::move(diagonal),
                                           std::move(guess));
}

std::unique_ptr<Hessian> scaled_hessian(std::shared_ptr<Hessian> plain, Vector scale) {
  return std::make_unique<ScaledHessian>(std::move(plain), std::move(scale));
}

}  // namespace largestep
