#pragma once

#include "linalg/hessian.hpp"

namespace largestep {

// The new place of each variable in the reverse Cuthill-McKee order, which keeps the entries of a
// chain or a strip near the diagonal. It takes time in proportion to their number.
Indices band_ordering(const SparseMatrix& lower);

// The most variables that an entry spans in that order.
Index reordered_bandwidth(const SparseMatrix& lower);

}  // namespace largestep
