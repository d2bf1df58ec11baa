// A symmetric matrix that is a sum of parts, each stored in the form that it came in.
#pragma once

#include "linalg/hessian.hpp"

namespace largestep {

// dense + sparse + factors·diag(signs)·factorsᵀ. Any part may be empty, and the first two are given
// by their lower triangles.
class SymmetricMatrix {
 public:
  explicit SymmetricMatrix(Index size = 0) : size_(size) {}

  // On or below the diagonal. Such entries count once compress() has been called.
  void add(Index row, Index column, double value);
  void compress();
  void add_dense(const Matrix& lower, double weight = 1);
  void add_sparse(const SparseMatrix& lower, double weight = 1);
  // Adds nothing, and is false, unless the other has stored entries.
  bool add_stored(Hessian& other, double weight = 1);
  void add_outer_product(const Vector& factor, double sign);
  void add(const SymmetricMatrix& other);
  // Becomes S·this·S for S = diag(scale).
  void scale(const Vector& scale);

  Index size() const { return size_; }
  bool finite() const;
  Vector times(const Vector& v) const;
  Vector diagonal() const;
  // The lower triangle of the sum.
  Matrix to_dense() const;

  const Matrix& dense() const { return dense_; }
  const SparseMatrix& sparse() const { return sparse_; }
  const Matrix& factors() const { return factors_; }
  const Vector& signs() const { return signs_; }

 private:
  Matrix& dense_part();

  Index size_;
  Matrix dense_, factors_;
  SparseMatrix sparse_;
  Vector signs_;
  Triplets pending_;
};

}  // namespace largestep
