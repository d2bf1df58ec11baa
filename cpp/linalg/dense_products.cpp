// Tiles of sums stay in registers, so each entry of the data is loaded once for several outputs.
#include "linalg/dense_products.hpp"

#include "linalg/panels.hpp"
#include "linalg/simd.hpp"

namespace largestep {
namespace {

// Shorter lines would spend their time on the ends of wide vectors.
constexpr Index kShortestForWide = 64;

template <class Scalar>
struct Product {
  Lines<Scalar> lines;
  const double* in;
  double* out;
  Index in_stride, out_stride, outputs;
  Fetcher fetcher;
};

template <int Lanes, class Scalar>
[[gnu::always_inline]] inline void widen(const Scalar* from,
                                         typename Simd<double, Lanes>::Type& to) {
#pragma GCC unroll 8
  for (int lane = 0; lane < Lanes; ++lane) to[lane] = from[lane];
}

// By halves, which stay in registers.
template <int Lanes>
[[gnu::always_inline]] inline double add_lanes(const typename Simd<double, Lanes>::Type& all) {
  if constexpr (Lanes == 2) {
    return all[0] + all[1];
  } else {
    typename Simd<double, Lanes / 2>::Type halves[2];
    std::memcpy(halves, &all, sizeof all);
    return add_lanes<Lanes / 2>(halves[0] + halves[1]);
  }
}

// N lines from line i on, times K outputs from output k on.
template <int Lanes, int N, int K, class Scalar>
[[gnu::always_inline]] inline void dot_tile(Product<Scalar>& p, Index i, Index k) {
  using Lane = typename Simd<double, Lanes>::Type;
  using Unaligned = typename Simd<double, Lanes>::Unaligned;
  const Index length = p.lines.length, stride = p.lines.stride;
  const Scalar* x = p.lines.data + i * stride;
  const double* v = p.in + k * p.in_stride;
  Lane sums[N][K] = {};
  Index j = 0;
  for (; j + Lanes <= length; j += Lanes) {
    p.fetcher.template advance<Lanes == 8 ? 2 : 1>();
    Lane factors[K], entries = {};
#pragma GCC unroll 5
    for (int b = 0; b < K; ++b) {
      factors[b] = *reinterpret_cast<const Unaligned*>(v + b * p.in_stride + j);
    }
#pragma GCC unroll 4
    for (int a = 0; a < N; ++a) {
      widen<Lanes>(x + a * stride + j, entries);
#pragma GCC unroll 5
      for (int b = 0; b < K; ++b) sums[a][b] += entries * factors[b];
    }
  }
#pragma GCC unroll 5
  for (int b = 0; b < K; ++b) {
#pragma GCC unroll 4
    for (int a = 0; a < N; ++a)
      p.out[(k + b) * p.out_stride + i + a] += add_lanes<Lanes>(sums[a][b]);
  }
  for (; j < length; ++j) {
    for (int b = 0; b < K; ++b) {
      const double factor = v[b * p.in_stride + j];
      double* __restrict out = p.out + (k + b) * p.out_stride + i;
      for (int a = 0; a < N; ++a) out[a] += x[a * stride + j] * factor;
    }
  }
}

// N vectors of entries from entry j on, summed over all lines, for K outputs from output k on.
template <int Lanes, int N, int K, class Scalar>
[[gnu::always_inline]] inline void add_tile(Product<Scalar>& p, Index j, Index k) {
  using Lane = typename Simd<double, Lanes>::Type;
  using Unaligned = typename Simd<double, Lanes>::Unaligned;
  const double* c = p.in + k * p.in_stride;
  Lane sums[N][K] = {};
  for (Index i = 0; i < p.lines.count; ++i) {
    const Scalar* x = p.lines.data + i * p.lines.stride + j;
    Lane entries[N] = {};
#pragma GCC unroll 4
    for (int a = 0; a < N; ++a) widen<Lanes>(x + a * Lanes, entries[a]);
    if (N > 1) p.fetcher.template advance<Lanes == 8 ? 2 : 1>();
#pragma GCC unroll 5
    for (int b = 0; b < K; ++b) {
#pragma GCC unroll 4
      for (int a = 0; a < N; ++a) sums[a][b] += entries[a] * c[b * p.in_stride + i];
    }
  }
#pragma GCC unroll 5
  for (int b = 0; b < K; ++b) {
#pragma GCC unroll 4
    for (int a = 0; a < N; ++a) {
      *reinterpret_cast<Unaligned*>(p.out + (k + b) * p.out_stride + j + a * Lanes) += sums[a][b];
    }
  }
}

template <int Lanes, int K, class Scalar>
[[gnu::always_inline]] inline void multiply_group(Product<Scalar>& p, bool dot, Index k) {
  const Lines<Scalar>& lines = p.lines;
  if (dot) {
    Index i = 0;
    for (; i + 4 <= lines.count; i += 4) dot_tile<Lanes, 4, K>(p, i, k);
    for (; i < lines.count; ++i) dot_tile<Lanes, 1, K>(p, i, k);
    return;
  }
  constexpr int kVectors = Lanes == 8 ? 4 : 3;
  Index j = 0;
  for (; j + kVectors * Lanes <= lines.length; j += kVectors * Lanes) {
    add_tile<Lanes, kVectors, K>(p, j, k);
  }
  for (; j + Lanes <= lines.length; j += Lanes) add_tile<Lanes, 1, K>(p, j, k);
  for (; j < lines.length; ++j) add_tile<1, 1, K>(p, j, k);
}

// Most is as many outputs as the registers hold sums for.
template <int Lanes, int Most, class Scalar>
[[gnu::always_inline]] inline void multiply_groups(Product<Scalar>& p, bool dot) {
  Index k = 0;
  if constexpr (Most > 3) {
    for (; k + Most <= p.outputs; k += Most) multiply_group<Lanes, Most>(p, dot, k);
  }
  for (; k + 3 <= p.outputs && k + 4 != p.outputs; k += 3) multiply_group<Lanes, 3>(p, dot, k);
  for (; k + 2 <= p.outputs; k += 2) multiply_group<Lanes, 2>(p, dot, k);
  if (k < p.outputs) multiply_group<Lanes, 1>(p, dot, k);
}

#ifdef __AVX2__
template <class Scalar>
[[gnu::target("avx512f")]] void multiply_avx512(Product<Scalar> p, bool dot) {
  multiply_groups<8, 5>(p, dot);
}
#endif

}  // namespace

template <class Scalar>
void multiply_lines(const Lines<Scalar>& lines, bool dot, ConstMatrixRef in, MatrixRef out) {
  // A step of a tile takes so many entries, for up to so many outputs.
  const auto product = [&](Index entries, Index outputs) {
    const Index steps = lines.count * lines.length / entries * ((in.cols() - 1) / outputs + 1);
    return Product<Scalar>{
        lines,     in.data(),          out.data(), in.outerStride(), out.outerStride(),
        in.cols(), {lines, dot, steps}};
  };
#ifdef __AVX2__
  if (lines.length >= kShortestForWide && gram_lanes() == 8) {
    return multiply_avx512(product(32, 5), dot);
  }
#endif
  Product<Scalar> narrow = product((dot ? 4 : 3) * kLanes, 3);
  multiply_groups<kLanes, 3>(narrow, dot);
}

template void multiply_lines(const Lines<float>&, bool, ConstMatrixRef, MatrixRef);
template void multiply_lines(const Lines<double>&, bool, ConstMatrixRef, MatrixRef);

}  // namespace largestep
