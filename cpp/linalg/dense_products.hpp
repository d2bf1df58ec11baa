// Products of a block of dense data with several vectors at once.
#pragma once

#include "linalg/types.hpp"

namespace largestep {

// The contiguous rows or columns of a block.
template <class Scalar>
struct Lines {
  const Scalar* data;
  Index count, length, stride;
  Index next_block;  // How far ahead the same entry of the next block lies; 0 not to fetch it.
};

// out += lines·in if `dot`, and linesᵀ·in otherwise.
template <class Scalar>
void multiply_lines(const Lines<Scalar>& lines, bool dot, ConstMatrixRef in, MatrixRef out);

}  // namespace largestep
