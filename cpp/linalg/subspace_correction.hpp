// Makes a block-diagonal matrix P agree with a Hessian H on a subspace, and leaves it as it is on
// the complement that is orthogonal under P. Vectors are tables with a column for each block, and
// the subspace holds those whose columns are combinations of a few given directions.
#pragma once

#include <memory>
#include <vector>

#include "linalg/structured_hessians.hpp"

namespace largestep {

class SubspaceCorrection {
 public:
  using Blocks = std::vector<std::shared_ptr<Hessian>>;

  // Null if the directions are all zero, or a matrix is not positive definite on them.
  static std::unique_ptr<SubspaceCorrection> of(const Blocks& blocks,
                                                const SharedDirections& subspace);

  // With the same diagonal added to each block.
  bool factor(const Vector& added);

  // Both results go to add_to().
  // The corrected product with v is P·(v + this), given P·v.
  Matrix for_product(ConstMatrixRef product) const;
  // The corrected solve with b is P⁻¹b + this.
  Matrix for_solve(ConstMatrixRef b) const;
  void add_to(MatrixRef table, const Matrix& coordinates) const;

 private:
  Matrix basis_;                      // V, whose columns are orthonormal under the last block.
  Matrix own_, exact_;                // VᵀPV and VᵀHV, with the coordinates of one block together.
  Matrix unshifted_factor_;           // Of the first.
  Matrix own_factor_, exact_factor_;  // With what factor() added.
};

}  // namespace largestep
