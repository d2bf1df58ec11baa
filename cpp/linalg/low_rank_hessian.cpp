// By Woodbury's identity, (E + BᵀB)⁻¹ = E⁻¹ − E⁻¹Bᵀ(I + BE⁻¹Bᵀ)⁻¹BE⁻¹. The last row of B is dense,
// and is kept apart from the others.
#include <utility>

#include "linalg/cholesky.hpp"
#include "linalg/passes.hpp"
#include "linalg/structured_hessians.hpp"

namespace largestep {
namespace {

// Adds B diag(inverse) Bᵀ to the lower triangle of `out`.
void add_inner_products(const Matrix& rows, const Vector& inverse, MatrixRef out) {
  const Matrix scaled = rows * inverse.asDiagonal();
  out.noalias() += scaled * rows.transpose();
}

void add_inner_products(const SparseRows& rows, const Vector& inverse, MatrixRef out) {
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
        const double factor = entry.value() * inverse[j];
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
  LowRankHessian(Vector base, std::shared_ptr<const LowRank> parts,
                 std::shared_ptr<const Rows> rows, double weight)
      : base_(std::move(base)), parts_(std::move(parts)), rows_(std::move(rows)), weight_(weight) {
    assign(diagonal_, base_ + weight * parts_->squares);
    norm_bound_ = total(diagonal_);
  }

  Vector apply(const Vector& v) override {
    const Vector inner = weight_ * times(v);
    Vector product = evaluated(base_.cwiseProduct(v) + inner[count()] * parts_->dense_row);
    product.noalias() += rows_->transpose() * inner.head(count());
    return product;
  }
  bool direct() const override { return true; }
  void solve(Vector& b) const override {
    const Vector& last = parts_->dense_row;
    Vector inner(count() + 1), solved(b.size());
    inner[count()] = sum_pieces(b.size(), [&](Piece of) {
      of(solved) = of(b) * of(inverse_);
      return (of(solved) * of(last)).sum();
    });
    inner.head(count()).noalias() = *rows_ * solved;
    solve_cholesky(factor_, inner);
    inner *= -weight_;
    b.noalias() += rows_->transpose() * inner.head(count());
    assign(b, (b + inner[count()] * last).cwiseProduct(inverse_));
  }

 private:
  Index count() const { return rows_->rows(); }
  Vector times(const Vector& v) const {
    Vector inner(count() + 1);
    inner << *rows_ * v, dot(parts_->dense_row, v);
    return inner;
  }

  bool factor_with(const Vector& added) override {
    assign(inverse_, (base_ + added).cwiseInverse());
    factor_.setZero(count() + 1, count() + 1);
    add_inner_products(*rows_, inverse_, factor_.topLeftCorner(count(), count()));
    factor_.row(count()) = times(evaluated(parts_->dense_row.cwiseProduct(inverse_)));
    factor_ *= weight_;
    factor_.diagonal().array() += 1;
    return factor_cholesky(factor_);
  }

  const Vector base_;
  const std::shared_ptr<const LowRank> parts_;
  const std::shared_ptr<const Rows> rows_;
  const double weight_;
  Vector inverse_;
  Matrix factor_;
};

}  // namespace

std::unique_ptr<Hessian> low_rank_hessian(Vector diagonal, std::shared_ptr<const LowRank> parts,
                                          double weight) {
  const SparseRows& rows = parts->rows;
  // A sparse entry takes twice the memory of a dense one, and no vector instruction reads it.
  if (2 * rows.nonZeros() > rows.rows() * rows.cols()) {
    return std::make_unique<LowRankHessian<Matrix>>(std::move(diagonal), parts,
                                                    std::make_shared<Matrix>(rows), weight);
  }
  return std::make_unique<LowRankHessian<SparseRows>>(
      std::move(diagonal), parts, std::shared_ptr<const SparseRows>(parts, &rows), weight);
}

}  // namespace largestep
