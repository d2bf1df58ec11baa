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

// classes ⊗ G + I ⊗ diag(ridge), where the rows of `classes` sum to zero and its eigenvalues are at
// most 1. Where there is no ridge, the shift that all classes share gets some curvature.
std::unique_ptr<Hessian> kronecker_hessian(const Matrix& classes, const BlockMaker& block,
                                           const Vector& ridge);

}  // namespace largestep
