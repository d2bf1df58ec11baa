// By Woodbury's identity, (E + BᵀB)⁻¹ = E⁻¹ − E⁻¹Bᵀ(I + BE⁻¹Bᵀ)⁻¹BE⁻¹.
#include <utility>

#include "linalg/cholesky.hpp"
#include "linalg/runtime.hpp"
#include "linalg/structured_hessians.hpp"

namespace largestep {
namespace {

class LowRankHessian final : public Hessian {
 public:
  LowRankHessian(Vector base, std::shared_ptr<const SparseRows> rows, double weight)
      : base_(std::move(base)), rows_(std::move(rows)), weight_(weight) {
    diagonal_ = base_ + weight * (rows_->cwiseAbs2().transpose() * Vector::Ones(rows_->rows()));
    norm_bound_ = diagonal_.sum();
  }

  Vector apply(const Vector& v) override {
    return base_.cwiseProduct(v) + rows_->transpose() * Vector(weight_ * (*rows_ * v));
  }
  bool direct() const override { return true; }
  void solve(Vector& b) const override {
    Vector inner = *rows_ * Vector(b.cwiseProduct(inverse_));
    solve_cholesky(factor_, inner);
    inner *= -weight_;
    b.noalias() += rows_->transpose() * inner;
    b.array() *= inverse_.array();
  }

 private:
  bool factor_with(const Vector& added) override {
    inverse_ = (base_ + added).cwiseInverse();
    const SparseMatrix columns = *rows_;
    const Index *places = columns.innerIndexPtr(), *starts = columns.outerIndexPtr();
    const double* values = columns.valuePtr();
    factor_.setIdentity(rows_->rows(), rows_->rows());
    // Each part fills its own columns of the triangle.
    const int parts = parts_for(static_cast<double>(factor_.size()));
    run_parts(parts, [&](int part) {
      for (Index i = part; i < rows_->rows(); i += parts) {
        checkpoint();
        double* out = factor_.col(i).data();
        for (SparseRows::InnerIterator entry(*rows_, i); entry; ++entry) {
          const Index j = entry.col();
          const double factor = weight_ * entry.value() * inverse_[j];
          for (Index k = starts[j + 1] - 1; k >= starts[j] && places[k] >= i; --k) {
            out[places[k]] += factor * values[k];
          }
        }
      }
    });
    return factor_cholesky(factor_);
  }

  const Vector base_;
  const std::shared_ptr<const SparseRows> rows_;
  const double weight_;
  Vector inverse_;
  Matrix factor_;
};

}  // namespace

std::unique_ptr<Hessian> low_rank_hessian(Vector diagonal, std::shared_ptr<const SparseRows> rows,
                                          double weight) {
  return std::make_unique<LowRankHessian>(std::move(diagonal), std::move(rows), weight);
}

}  // namespace largestep
