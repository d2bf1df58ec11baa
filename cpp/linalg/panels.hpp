// The rank-k update behind every Gram matrix and the Cholesky factorisation.
#pragma once

#include <vector>

#include "linalg/tiles.hpp"

namespace largestep {

inline constexpr Index kPackedRows = 128;  // Three panels of this depth fit the first-level cache.

// Up to `capacity` rows of a matrix B, stored in panels of kWidth columns so that the product
// kernel reads memory in order. Packing also applies the rows' weights and widens float32, so the
// data needs no weighted copy, as it would for BLAS.
class Panels {
 public:
  static constexpr Index kWidth = kPanelWidth;

  Panels(Index capacity, Index columns);
  Panels(const Panels&) = delete;

  double& at(Index row, Index column) {
    const auto j = static_cast<std::size_t>(column);
    return data_[static_cast<Index>(j / kWidth) * stride_ + row * kWidth + Index(j % kWidth)];
  }
  void set_zero() { storage_.setZero(); }

  // Adds sign·BᵀB over the first `rows` rows to the lower triangle of `out`, or one part of it.
  // Entries just above the diagonal are overwritten too.
  void add_gram(Index rows, double sign, MatrixRef out, int part = 0, int parts = 1) const;

  // Memory that the next packing will read. add_gram() fetches it between its own instructions.
  std::vector<const void*> wanted;

 private:
  Index stride_;
  Vector storage_;
  double* data_;
};

// Doubles per vector instruction in the product kernel, on this processor.
int gram_lanes();

// The time that one core takes for a row of add_gram.
inline double gram_row_nanoseconds(Index columns) {
  const double d = static_cast<double>(columns);
  return 0.022 * d * (d + 16) + 0.5 * d;
}

}  // namespace largestep
