#pragma once

#include "linalg/types.hpp"

namespace largestep {

// Overwrites the lower triangle with its Cholesky factor; false if it is not positive definite.
// Unlike Eigen's LLT, this uses the threads and can be interrupted.
bool factor_cholesky(Matrix& a);

// Overwrites B with (L Lᵀ)⁻¹ B. All its columns share one reading of the factor.
void solve_cholesky(const Matrix& factor, MatrixRef b);

inline double cholesky_nanoseconds(Index size) {
  const double d = static_cast<double>(size);
  return d * d * (d / 130 + 3) + 300;
}

}  // namespace largestep
