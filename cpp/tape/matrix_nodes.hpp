// Linear algebra on matrices that depend on x. Every matrix is a range, column after column.
#pragma once

#include <memory>

#include "linalg/matrix_product.hpp"
#include "tape/node.hpp"

namespace largestep {

struct MatrixRange : Range {
  Index rows;
  bool constant = false;  // One that is not active may still change, as a comparison does.
  Index columns() const { return size / rows; }
};

std::unique_ptr<ArrayNode> product_node(MatrixRange a, MatrixRange b, Range results);
// A⁻¹B, from that part of A. It is not finite if A is singular.
std::unique_ptr<ArrayNode> solve_node(MatrixRange a, Triangle part, MatrixRange b, Range results);
// The lower factor from the lower triangle, or NaN if that is not positive definite.
std::unique_ptr<ArrayNode> cholesky_node(MatrixRange a, Range results);
// Two results: log|det A|, and the sign of det A.
std::unique_ptr<ArrayNode> log_determinant_node(MatrixRange a, Range results);

}  // namespace largestep
