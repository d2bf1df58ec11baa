// A product of dense matrices that skips the zeros of triangles, uses the threads, and can be
// interrupted. Eigen's does none of these.
#pragma once

#include "linalg/types.hpp"

namespace largestep {

enum class Triangle { whole, lower, upper };

// Outside these parts the factors are zero, and the product is not wanted and may be wrong.
struct ProductParts {
  Triangle a = Triangle::whole, b = Triangle::whole;
  bool only_lower = false;
};

// For one multiplication and addition.
inline constexpr double kProductNanoseconds = 0.05;

// out += a·b
void add_matrix_product(MatrixRef out, ConstMatrixRef a, ConstMatrixRef b, ProductParts parts = {});

inline Matrix matrix_product(ConstMatrixRef a, ConstMatrixRef b, ProductParts parts = {}) {
  Matrix out = Matrix::Zero(a.rows(), b.cols());
  add_matrix_product(out, a, b, parts);
  return out;
}

}  // namespace largestep
