// Vectors of doubles through the GCC and Clang vector extension, which fits any instruction set.
#pragma once

#include <cstring>

namespace largestep {

#ifdef __AVX2__
inline constexpr int kLanes = 4;
#else
inline constexpr int kLanes = 2;
#endif

template <class Scalar, int Lanes>
struct Simd {
  typedef Scalar Type __attribute__((vector_size(sizeof(Scalar) * Lanes)));
  typedef Type Unaligned __attribute__((aligned(sizeof(Scalar)), may_alias));
};

using Pack = Simd<double, kLanes>::Type;

template <class Scalar>
inline Pack load(const Scalar* from) {
  Pack result;
  for (int lane = 0; lane < kLanes; ++lane) result[lane] = from[lane];
  return result;
}

inline void store(double* to, Pack value) { std::memcpy(to, &value, sizeof value); }

inline double sum(Pack value) {
  double total = value[0] + value[kLanes / 2];
  if constexpr (kLanes == 4) total += value[1] + value[kLanes - 1];
  return total;
}

}  // namespace largestep
