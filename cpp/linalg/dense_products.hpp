// Products of a block of dense data with several vectors at once.
#pragma once

#include "linalg/lines.hpp"

namespace largestep {

// out += lines·in if `dot`, and linesᵀ·in otherwise.
template <class Scalar>
void multiply_lines(const Lines<Scalar>& lines, bool dot, ConstMatrixRef in, MatrixRef out);

}  // namespace largestep
