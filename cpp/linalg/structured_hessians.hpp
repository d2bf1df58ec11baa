// Positive definite matrices that stand for a Hessian which is too dear to form. They have no
// faces.
#pragma once

#include "linalg/hessian.hpp"

namespace largestep {

// The few rows of a matrix B.
struct LowRank {
  SparseRows rows;
  Vector dense_row;
  Vector squares;  // The diagonal of BᵀB.
};

// diag(diagonal) + weight·BᵀB
std::unique_ptr<Hessian> low_rank_hessian(Vector diagonal, std::shared_ptr<const LowRank> parts,
                                          double weight);

// Makes λ·G + diag(ridge), for some G.
using BlockMaker = std::function<std::unique_ptr<Hessian>(double lambda)>;

// Some directions (columns) for the coefficients of each output, and the Hessian on their span.
struct SharedDirections {
  Matrix directions;  // May be empty, and need not be independent.
  // For a basis V of that span: (I ⊗ V)ᵀH(I ⊗ V).
  std::function<Matrix(const Matrix& basis)> hessian_on;
};

// classes ⊗ G + I ⊗ diag(ridge), where the rows of `classes` sum to zero and its eigenvalues are at
// most 1. Where there is no ridge, the shift that all classes share gets some curvature. On the
// subspace the result has the Hessian's own curvature, which diagonal() leaves out.
std::unique_ptr<Hessian> kronecker_hessian(const Matrix& classes, const BlockMaker& block,
                                           const Vector& ridge, const SharedDirections& subspace);

}  // namespace largestep
