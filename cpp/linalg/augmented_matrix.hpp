// Factorisations of [H + diag(added), Aᵀ; A, −diag(1/stiffness)], with no pivoting.
#pragma once

#include "linalg/symmetric_matrix.hpp"

namespace largestep {

class AugmentedMatrix {
 public:
  virtual ~AugmentedMatrix() = default;

  // False unless H + diag(added) + Aᵀ·diag(stiffness)·A is positive definite, which the inertia
  // tells. A variable with an infinite `added` is left out, as is a row with no stiffness.
  virtual bool factor(const Vector& added, const Vector& stiffness) = 0;
  // Overwrites the two parts of the right side. What was left out becomes zero.
  virtual void solve(Vector& top, Vector& bottom) const = 0;
};

// Sparse LDLᵀ, or dense Cholesky after eliminating the rows, whichever is cheaper. The two matrices
// must outlive it.
std::unique_ptr<AugmentedMatrix> augmented_matrix(const SymmetricMatrix& hessian,
                                                  const SparseRows& rows);

// Adds stiffness·aaᵀ for row i to a lower triangle.
inline void add_row_square(Matrix& lower, const SparseRows& rows, Index i, double stiffness) {
  for (SparseRows::InnerIterator a(rows, i); a; ++a) {
    const double factor = stiffness * a.value();
    for (auto b = a; b; ++b) lower(b.col(), a.col()) += factor * b.value();
  }
}

}  // namespace largestep
