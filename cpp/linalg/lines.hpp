// A block of dense data, as the kernels read it.
#pragma once

#include <cstdint>

#include "linalg/compiler.hpp"
#include "linalg/types.hpp"

namespace largestep {

// The contiguous rows or columns of a block.
template <class Scalar>
struct Lines {
  const Scalar* data;
  Index count, length, stride;
  Index next_block;  // How far ahead the same entry of the next block lies; 0 not to fetch it.
};

// The kernels read a block from cache, which leaves the memory bus free to fetch the next one: its
// first half during the dot products, and the second while the lines are added. An even pace keeps
// both the bus and the arithmetic busy.
class Fetcher {
 public:
  template <class Scalar>
  Fetcher(const Lines<Scalar>& lines, bool dot, Index calls) {
    const Index half = lines.next_block * Index{sizeof(Scalar)} / 2;
    at_ = reinterpret_cast<std::uintptr_t>(lines.data) + (dot ? 2 : 3) * half;
    bytes_ = (half + calls) / (calls + 1);
  }

  // Asks for up to `Most` cache lines.
  template <int Most>
  LARGESTEP_INLINE void advance() {
    LARGESTEP_UNROLL(4)
    for (int line = 0; line < Most; ++line) {
      prefetch(reinterpret_cast<const void*>(at_ + line * (bytes_ / Most)));
    }
    at_ += bytes_;
  }

 private:
  std::uintptr_t at_, bytes_;
};

}  // namespace largestep
