#include "linalg/panels.hpp"

#include <cstdint>

#include "linalg/processor.hpp"
#include "linalg/simd.hpp"

namespace largestep {

int gram_lanes() {
#ifdef LARGESTEP_WIDE_TILES
  static const bool wide = has_avx512();
  if (wide) return kWideLanes;
#endif
  return kLanes;
}

// The spare row keeps the panels out of each other's cache sets.
Panels::Panels(Index capacity, Index columns)
    : stride_((capacity + 1) * kWidth),
      storage_(Vector::Zero(stride_ * ((columns + kWidth - 1) / kWidth) + kWidth)) {
  const auto misalignment = reinterpret_cast<std::uintptr_t>(storage_.data()) % 64;
  data_ = storage_.data() + (64 - misalignment) % 64 / sizeof(double);
}

void Panels::add_gram(Index rows, double sign, MatrixRef out, int part, int parts) const {
  const GramUpdate update{data_,
                          stride_,
                          rows,
                          out.cols(),
                          sign,
                          out.data(),
                          out.outerStride(),
                          wanted.data(),
                          wanted.data() + wanted.size()};
#ifdef LARGESTEP_WIDE_TILES
  if (gram_lanes() == kWideLanes) return add_gram_tiles<kWideLanes>(update, part, parts);
#endif
  add_gram_tiles<kLanes>(update, part, parts);
}

}  // namespace largestep
