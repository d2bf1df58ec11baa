#include "oracle/fitted_subspace.hpp"

#include "linalg/cholesky.hpp"
#include "linalg/gram.hpp"
#include "oracle/vector_math.hpp"

namespace largestep {
namespace {

// −Σ weight·(p ⊗ z)(p ⊗ z)ᵀ over the rows of p and z.
Matrix negated_outer_products(const ConstVectorMap& weights, const Matrix& p, const Matrix& z) {
  const Index rows = z.rows(), rank = z.cols(), size = p.cols() * rank;
  const auto pack = [&](Index first, Index count, Panels& panels) {
    const Block roots = weights.segment(first, count).array().sqrt();
    for (Index j = 0; j < size; ++j) {
      const Block column = roots * p.col(j / rank).segment(first, count).array() *
                           z.col(j % rank).segment(first, count).array();
      for (Index i = 0; i < count; ++i) panels.at(i, j) = column[i];
    }
  };
  const Matrix lower = -gram_in_parts(
      rows, size, static_cast<double>(rows) * gram_row_nanoseconds(size),
      [&](Index begin, Index end, Matrix& out) { add_packed_gram(begin, end, pack, out); });
  return lower.selfadjointView<Eigen::Lower>();
}

}  // namespace

SharedDirections fitted_subspace(const RowData& data, const Matrix& probabilities,
                                 const Vector& ridge, const Vector& x) {
  const Design& design = *data.design;
  Matrix directions = x.reshaped(design.width(), probabilities.cols());
  directions.colwise() -= Vector(directions.col(0));
  if (design.width() > design.columns()) {
    directions.row(design.columns()).setZero();
    directions(design.columns(), 0) = 1;
  }
  // Those outer products are right for two different classes. Without the penalty the blocks of a
  // row sum to zero, which gives the diagonal ones with no cancellation.
  const auto hessian_on = [&](const Matrix& basis) {
    Matrix hessian =
        negated_outer_products(data.weights, probabilities, design.times(basis.reshaped()));
    const Matrix penalty = basis.transpose() * ridge.asDiagonal() * basis;
    const Index rank = basis.cols();
    for (Index j = 0; j < hessian.rows(); j += rank) {
      auto own = hessian.block(j, j, rank, rank) = penalty;
      for (Index k = 0; k < hessian.rows(); k += rank) {
        if (k != j) own -= hessian.block(j, k, rank, rank);
      }
    }
    return hessian;
  };
  return {std::move(directions), hessian_on};
}

double fitted_subspace_nanoseconds(Index rows, Index classes) {
  const Index size = classes * classes;
  return static_cast<double>(rows) * gram_row_nanoseconds(size) + cholesky_nanoseconds(size);
}

}  // namespace largestep
