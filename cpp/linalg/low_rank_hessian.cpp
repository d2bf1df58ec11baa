// By Woodbury's identity, (E + BᵀB)⁻¹ = E⁻¹ − E⁻¹Bᵀ(I + BE⁻¹Bᵀ)⁻¹BE⁻¹.
#include <utility>

#include "linalg/cholesky.hpp"
#include "linalg/runtime.hpp"
#include "linalg/structured_hessians.hpp"

namespace largestep {
namespace {

// Adds weight·B diag(inverse) Bᵀ to the lower triangle of `out`.
void add_inner_products(const Matrix& rows, double weight, const Vector& inverse, Matrix& out) {
  const Matrix scaled = rows * (weight * inverse).asDiagonal();
  out.noalias() += scaled * rows.transpose();
}

void add_inner_products(const SparseRows& rows, double weight, const Vector& inverse, Matrix& out) {
  const SparseMatrix columns = rows;
  const Index *places = columns.innerIndexPtr(), *starts = columns.outerIndexPtr();
  const double* values = columns.valuePtr();
  // Each part fills its own columns of the triangle.
  const int parts = parts_for(static_cast<double>(out.size()));
  run_parts(parts, [&](int part) {
    for (Index i = part; i < rows.rows(); i += parts) {
      checkpoint();
      double* column = out.col(i).data();
      for (SparseRows::InnerIterator entry(rows, i); entry; ++entry) {
        const Index j = entry.col();
        const double factor = weight * entry.value() * inverse[j];
        for (Index k = starts[j + 1] - 1; k >= starts[j] && places[k] >= i; --k) {
          column[places[k]] += factor * values[k];
        }
      }
    }
  });
}

template <class Rows>
class LowRankHessian final : public Hessian {
 public:
  LowRankHessian(Vector base, std::shared_ptr<const Rows> rows, double weight)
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
    factor_.setIdentity(rows_->rows(), rows_->rows());
    add_inner_products(*rows_, weight_, inverse_, factor_);
    return factor_cholesky(factor_);
  }

  const Vector base_;
  const std::shared_ptr<const Rows> rows_;
  const double weight_;
  Vector inverse_;
  Matrix factor_;
};

}  // namespace

std::unique_ptr<Hessian> low_rank_hessian(Vector diagonal, std::shared_ptr<const SparseRows> rows,
                                          double weight) {
  // A sparse entry takes twice the memory of a dense one, and no vector instruction reads it.
  if (2 * rows->nonZeros() > rows->rows() * rows->cols()) {
    return std::make_unique<LowRankHessian<Matrix>>(std::move(diagonal),
                                                    std::make_shared<Matrix>(*rows), weight);
  }
  return std::make_unique<LowRankHessian<SparseRows>>(std::move(diagonal), std::move(rows), weight);
}

}  // namespace largestep
