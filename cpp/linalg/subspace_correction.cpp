// The corrected matrix is P + PV·own⁻¹(exact − own)own⁻¹·VᵀP, and its inverse is
// P⁻¹ + V(exact⁻¹ − own⁻¹)Vᵀ.
#include "linalg/subspace_correction.hpp"

#include <Eigen/Eigenvalues>

#include "linalg/cholesky.hpp"
#include "linalg/matrix_product.hpp"
#include "linalg/passes.hpp"

namespace largestep {
namespace {

// A combination of unit directions whose squared length is below this is left out. What stays is
// then orthonormal to eight digits.
constexpr double kLeastSquaredLength = 1e-8;

// aᵀb, for two with few columns.
Matrix inner_products(ConstMatrixRef a, ConstMatrixRef b) {
  const auto on_piece = [&](Piece of) -> Matrix {
    return a.middleRows(of.first, of.count).transpose() * b.middleRows(of.first, of.count);
  };
  return fold_pieces(
      a.rows(), on_piece, [](const Matrix& x, const Matrix& y) -> Matrix { return x + y; },
      kProductNanoseconds* static_cast<double>(a.cols() * b.cols()));
}

Matrix restricted(Hessian& block, const Matrix& basis) {
  Matrix images(basis.rows(), basis.cols());
  for (Index k = 0; k < basis.cols(); ++k) images.col(k) = block.apply(basis.col(k));
  return inner_products(basis, images);
}

Matrix orthonormal(Hessian& block, const Matrix& directions) {
  const Matrix gram = restricted(block, directions);
  const Vector scales =
      (gram.diagonal().array() > kTiny).select(gram.diagonal().array().rsqrt(), 0);
  const Eigen::SelfAdjointEigenSolver<Matrix> solver(scales.asDiagonal() * gram *
                                                     scales.asDiagonal());
  const Index rank = (solver.eigenvalues().array() > kLeastSquaredLength).count();
  return directions * (scales.asDiagonal() * solver.eigenvectors().rightCols(rank) *
                       solver.eigenvalues().tail(rank).array().rsqrt().matrix().asDiagonal());
}

}  // namespace

std::unique_ptr<SubspaceCorrection> SubspaceCorrection::of(const Blocks& blocks,
                                                           const SharedDirections& subspace) {
  if (subspace.directions.size() == 0) return nullptr;
  auto made = std::make_unique<SubspaceCorrection>();
  const Matrix& basis = made->basis_ = orthonormal(*blocks.back(), subspace.directions);
  const Index rank = basis.cols(), count = static_cast<Index>(blocks.size());
  if (rank == 0) return nullptr;
  made->exact_ = subspace.hessian_on(basis);
  made->own_.setZero(count * rank, count * rank);
  Matrix corner = Matrix::Identity(rank, rank);
  for (Index k = count; k-- > 0;) {
    if (k + 1 < count && blocks[k] != blocks[k + 1]) corner = restricted(*blocks[k], basis);
    made->own_.block(k * rank, k * rank, rank, rank) = corner;
  }
  if (!made->factor(Vector::Zero(basis.rows()))) return nullptr;
  made->unshifted_factor_ = made->own_factor_;
  return made;
}

bool SubspaceCorrection::factor(const Vector& added) {
  const Matrix corner = inner_products(basis_, added.asDiagonal() * basis_);
  own_factor_ = own_, exact_factor_ = exact_;
  for (Index k = 0, rank = corner.rows(); k < own_.rows(); k += rank) {
    own_factor_.block(k, k, rank, rank) += corner;
    exact_factor_.block(k, k, rank, rank) += corner;
  }
  return factor_cholesky(own_factor_) && factor_cholesky(exact_factor_);
}

Matrix SubspaceCorrection::for_product(ConstMatrixRef product) const {
  Matrix table = inner_products(basis_, product);
  auto flat = Vector::Map(table.data(), table.size());
  solve_cholesky(unshifted_factor_, flat);
  flat = (exact_ - own_) * flat;
  solve_cholesky(unshifted_factor_, flat);
  return table;
}

Matrix SubspaceCorrection::for_solve(ConstMatrixRef b) const {
  Matrix exact = inner_products(basis_, b), own = exact;
  solve_cholesky(exact_factor_, Vector::Map(exact.data(), exact.size()));
  solve_cholesky(own_factor_, Vector::Map(own.data(), own.size()));
  return exact - own;
}

void SubspaceCorrection::add_to(MatrixRef table, const Matrix& coordinates) const {
  const auto on_piece = [&](Piece of) {
    table.middleRows(of.first, of.count).noalias() +=
        basis_.middleRows(of.first, of.count) * coordinates;
    return 0;
  };
  sum_pieces(table.rows(), on_piece, kProductNanoseconds * static_cast<double>(coordinates.size()));
}

}  // namespace largestep
