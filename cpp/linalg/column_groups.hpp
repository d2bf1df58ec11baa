#pragma once

#include "linalg/hessian.hpp"

namespace largestep {

// Groups of columns of which no two share a row, so that one product with a Jacobian of this
// pattern gives all the columns of a group (Curtis, Powell and Reid, 1974). Empty columns are in
// none.
std::vector<Indices> disjoint_column_groups(const SparseRows& pattern);

}  // namespace largestep
