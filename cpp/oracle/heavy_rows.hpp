#pragma once

#include "linalg/design.hpp"
#include "linalg/structured_hessians.hpp"

namespace largestep {

// For wide data: G = Xᵀ diag(weights) X as the few rows that outweigh the ridge, the mean of the
// other rows, and their variances.
BlockMaker heavy_rows(const Design& design, const Vector& weights, const Vector& column_squares,
                      const Vector& ridge);

// About what that and its factorisation cost, in passes with one output.
inline constexpr double kHeavyRowsPasses = 12;

}  // namespace largestep
