// The lower triangle of BᵀB, for a matrix B that is never stored. Zeros or stray values lie above
// it.
#pragma once

#include "linalg/panels.hpp"

namespace largestep {

// Adds the share of rows `begin` to `end` to the matrix.
using GramAdder = std::function<void(Index begin, Index end, Matrix& out)>;

// Shares the rows among the threads. All of them take one core about `nanoseconds`.
Matrix gram_in_parts(Index rows, Index columns, double nanoseconds, const GramAdder& add);

// Writes `count` rows of B, from `first` on, to the panels. There are at most kPackedRows.
using RowPacker = std::function<void(Index first, Index count, Panels& panels)>;

// Does the work of a GramAdder with the dense kernel.
void add_packed_gram(Index begin, Index end, const RowPacker& pack, Matrix& out);

}  // namespace largestep
