#pragma once

#include "linalg/types.hpp"

namespace largestep {

// The Cholesky factor of the rows and columns of a dense matrix that are not active. While few of
// them come or go, it is updated and not formed again.
class FaceCholesky {
 public:
  // Of `symmetric` + diag(added); false if that is not positive definite on the face.
  bool factor(const Matrix& symmetric, const Vector& added, const Mask& active);
  // Leaves zeros for the active variables.
  void solve(Vector& b) const;

 private:
  void remove(Index slot);
  bool append(const Matrix& symmetric, const Indices& variables);

  Matrix factor_;
  Indices slots_;  // The variable in each row of the factor, or −1 in one that has been emptied.
  Vector added_;   // Empty unless the factor is valid.
};

}  // namespace largestep
