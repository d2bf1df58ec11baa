#pragma once

#include "linalg/types.hpp"

namespace largestep {

// Overwrites the lower triangle with its Cholesky factor; false if it is not positive definite.
// Unlike Eigen's LLT, this uses the threads and can be interrupted.
bool factor_cholesky(Matrix& a);

// Overwrites b with (L Lᵀ)⁻¹ b.
void solve_cholesky(const Matrix& factor, Vector& b);

inline double cholesky_nanoseconds(Index size) {
  const double d = static_cast<double>(size);
  return d * d * (d / 130 + 3) + 300;
}

}  // namespace largestep
