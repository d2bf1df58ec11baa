#include "linalg/panels.hpp"

#include <cstdint>

#include "linalg/simd.hpp"

namespace largestep {
namespace {

constexpr Index kWidth = Panels::kWidth;

struct Update {
  const double* panels;
  Index stride, rows, columns;
  double sign;
  double* out;
  Index out_stride;
  const void *const *wanted, *const *wanted_end;

  const double* column(Index j) const { return panels + j / kWidth * stride + j % kWidth; }
};

// A tile of Height·Lanes by Lanes entries, whose sums stay in registers.
template <int Lanes, int Height>
[[gnu::always_inline]] inline void add_tile(Update& u, Index top, Index left) {
  using Lane = typename Simd<double, Lanes>::Type;
  using Unaligned = typename Simd<double, Lanes>::Unaligned;
  Lane sums[Lanes][Height] = {};
  const double* tall[Height];
  for (int i = 0; i < Height; ++i) tall[i] = u.column(top + i * Lanes);
  const double* wide = u.column(left);
  const void* const* wanted = u.wanted;
  for (Index k = 0; k < u.rows * kWidth; k += kWidth) {
    if (k % (2 * kWidth) == 0 && wanted < u.wanted_end) __builtin_prefetch(*wanted++, 0, 2);
    Lane a[Height];
#pragma GCC unroll 3
    for (int i = 0; i < Height; ++i) a[i] = *reinterpret_cast<const Unaligned*>(tall[i] + k);
#pragma GCC unroll 8
    for (int j = 0; j < Lanes; ++j) {
#pragma GCC unroll 3
      for (int i = 0; i < Height; ++i) sums[j][i] += a[i] * wide[k + j];
    }
  }
  u.wanted = wanted;

  // A tile that overhangs the matrix goes through a buffer.
  const bool inside = top + Height * Lanes <= u.columns;
  double buffer[Lanes * Height * Lanes];
  if (!inside) std::fill(std::begin(buffer), std::end(buffer), 0.0);
  double* out = inside ? u.out + left * u.out_stride + top : buffer;
  const Index stride = inside ? u.out_stride : Height * Lanes;
#pragma GCC unroll 8
  for (int j = 0; j < Lanes; ++j) {
#pragma GCC unroll 3
    for (int i = 0; i < Height; ++i) {
      *reinterpret_cast<Unaligned*>(out + j * stride + i * Lanes) += sums[j][i] * u.sign;
    }
  }
  for (Index j = 0; !inside && j < Lanes && left + j < u.columns; ++j) {
    for (Index i = top; i < u.columns; ++i) {
      u.out[(left + j) * u.out_stride + i] += buffer[j * stride + i - top];
    }
  }
}

// Bands of three vectors' height, from the bottom, narrowing where they meet the diagonal.
template <int Lanes>
[[gnu::always_inline]] inline void add_bands(Update u, int part, int parts) {
  Index band = 0;
  for (Index end = (u.columns + Lanes - 1) / Lanes * Lanes; end > 0; end -= 3 * Lanes, ++band) {
    // Dealing the bands out and back again evens the parts.
    const Index seat = band % (2 * parts);
    if (seat != part && seat != 2 * parts - 1 - part) continue;
    for (Index left = 0; left + 3 * Lanes <= end; left += Lanes) {
      add_tile<Lanes, 3>(u, end - 3 * Lanes, left);
    }
    if (end >= 2 * Lanes) add_tile<Lanes, 2>(u, end - 2 * Lanes, end - 2 * Lanes);
    add_tile<Lanes, 1>(u, end - Lanes, end - Lanes);
  }
}

#ifdef __AVX2__
// This kernel alone is bound by arithmetic, so it alone is worth a wider version.
[[gnu::target("avx512f")]] void add_bands_avx512(Update u, int part, int parts) {
  add_bands<8>(u, part, parts);
}
#endif

}  // namespace

int gram_lanes() {
#ifdef __AVX2__
  if (__builtin_cpu_supports("avx512f")) return 8;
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
  const Update update{data_,
                      stride_,
                      rows,
                      out.cols(),
                      sign,
                      out.data(),
                      out.outerStride(),
                      wanted.data(),
                      wanted.data() + wanted.size()};
#ifdef __AVX2__
  if (gram_lanes() == 8) return add_bands_avx512(update, part, parts);
#endif
  add_bands<kLanes>(update, part, parts);
}

}  // namespace largestep
