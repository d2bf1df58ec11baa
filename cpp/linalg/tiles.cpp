// The linker keeps one copy of an inline function, so nothing here may call one that other files
// use too, unless it is always inlined.
#include "linalg/tiles.hpp"

#include "linalg/simd.hpp"

namespace largestep {
namespace {

constexpr int kFetchedPerStep = kLanes == kWideLanes ? 2 : 1;

const double* panel_column(const GramUpdate& u, Index j) {
  return u.panels + j / kPanelWidth * u.stride + j % kPanelWidth;
}

// *to += a·b
LARGESTEP_INLINE void add_product_at(double* to, Pack a, Pack b) {
  Pack total = load(to);
  add_product(total, a, b);
  store(to, total);
}

// Height·kLanes by kLanes entries.
template <int Height>
LARGESTEP_INLINE void add_gram_tile(GramUpdate& u, Index top, Index left) {
  Pack sums[kLanes][Height] = {};
  const double* tall[Height];
  for (int i = 0; i < Height; ++i) tall[i] = panel_column(u, top + i * kLanes);
  const double* wide = panel_column(u, left);
  const void* const* wanted = u.wanted;
  for (Index k = 0; k < u.rows * kPanelWidth; k += kPanelWidth) {
    if (k % (2 * kPanelWidth) == 0 && wanted < u.wanted_end) prefetch(*wanted++);
    Pack a[Height];
    LARGESTEP_UNROLL(3)
    for (int i = 0; i < Height; ++i) a[i] = load(tall[i] + k);
    LARGESTEP_UNROLL(8)
    for (int j = 0; j < kLanes; ++j) {
      LARGESTEP_UNROLL(3)
      for (int i = 0; i < Height; ++i) add_product(sums[j][i], a[i], broadcast(wide[k + j]));
    }
  }
  u.wanted = wanted;

  // A tile that overhangs the matrix goes through a buffer.
  const bool inside = top + Height * kLanes <= u.columns;
  double buffer[kLanes * Height * kLanes];
  if (!inside) {
    for (double& entry : buffer) entry = 0;
  }
  double* out = inside ? u.out + left * u.out_stride + top : buffer;
  const Index stride = inside ? u.out_stride : Height * kLanes;
  const Pack sign = broadcast(u.sign);
  LARGESTEP_UNROLL(8)
  for (int j = 0; j < kLanes; ++j) {
    LARGESTEP_UNROLL(3)
    for (int i = 0; i < Height; ++i)
      add_product_at(out + j * stride + i * kLanes, sums[j][i], sign);
  }
  for (Index j = 0; !inside && j < kLanes && left + j < u.columns; ++j) {
    for (Index i = top; i < u.columns; ++i) {
      u.out[(left + j) * u.out_stride + i] += buffer[j * stride + i - top];
    }
  }
}

// N lines from line i on, times K outputs from output k on.
template <int N, int K, class Scalar>
LARGESTEP_INLINE void dot_tile(Product<Scalar>& p, Index i, Index k) {
  const Index length = p.lines.length, stride = p.lines.stride;
  const Scalar* x = p.lines.data + i * stride;
  const double* v = p.in + k * p.in_stride;
  Pack sums[N][K] = {};
  Index j = 0;
  for (; j + kLanes <= length; j += kLanes) {
    p.fetcher.template advance<kFetchedPerStep>();
    Pack factors[K];
    LARGESTEP_UNROLL(5)
    for (int b = 0; b < K; ++b) factors[b] = load(v + b * p.in_stride + j);
    LARGESTEP_UNROLL(4)
    for (int a = 0; a < N; ++a) {
      const Pack entries = load(x + a * stride + j);
      LARGESTEP_UNROLL(5)
      for (int b = 0; b < K; ++b) add_product(sums[a][b], entries, factors[b]);
    }
  }
  LARGESTEP_UNROLL(5)
  for (int b = 0; b < K; ++b) {
    LARGESTEP_UNROLL(4)
    for (int a = 0; a < N; ++a) p.out[(k + b) * p.out_stride + i + a] += sum(sums[a][b]);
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
template <int N, int K, class Scalar>
LARGESTEP_INLINE void add_tile(Product<Scalar>& p, Index j, Index k) {
  const double* c = p.in + k * p.in_stride;
  Pack sums[N][K] = {};
  for (Index i = 0; i < p.lines.count; ++i) {
    const Scalar* x = p.lines.data + i * p.lines.stride + j;
    Pack entries[N];
    LARGESTEP_UNROLL(4)
    for (int a = 0; a < N; ++a) entries[a] = load(x + a * kLanes);
    if constexpr (N > 1) p.fetcher.template advance<kFetchedPerStep>();
    LARGESTEP_UNROLL(5)
    for (int b = 0; b < K; ++b) {
      const Pack factor = broadcast(c[b * p.in_stride + i]);
      LARGESTEP_UNROLL(4)
      for (int a = 0; a < N; ++a) add_product(sums[a][b], entries[a], factor);
    }
  }
  LARGESTEP_UNROLL(5)
  for (int b = 0; b < K; ++b) {
    double* out = p.out + (k + b) * p.out_stride + j;
    LARGESTEP_UNROLL(4)
    for (int a = 0; a < N; ++a) add_product_at(out + a * kLanes, sums[a][b], broadcast(1));
  }
}

// The same for entry j alone.
template <int K, class Scalar>
LARGESTEP_INLINE void add_entry(Product<Scalar>& p, Index j, Index k) {
  double sums[K] = {};
  for (Index i = 0; i < p.lines.count; ++i) {
    const double entry = p.lines.data[i * p.lines.stride + j];
    LARGESTEP_UNROLL(5)
    for (int b = 0; b < K; ++b) sums[b] += entry * p.in[(k + b) * p.in_stride + i];
  }
  for (int b = 0; b < K; ++b) p.out[(k + b) * p.out_stride + j] += sums[b];
}

template <int K, class Scalar>
LARGESTEP_INLINE void multiply_group(Product<Scalar>& p, bool dot, Index k) {
  const Lines<Scalar>& lines = p.lines;
  if (dot) {
    constexpr int kLines = tile_height(kLanes, K, true);
    Index i = 0;
    for (; i + kLines <= lines.count; i += kLines) dot_tile<kLines, K>(p, i, k);
    for (; i < lines.count; ++i) dot_tile<1, K>(p, i, k);
    return;
  }
  constexpr int kVectors = tile_height(kLanes, K, false);
  Index j = 0;
  for (; j + kVectors * kLanes <= lines.length; j += kVectors * kLanes) {
    add_tile<kVectors, K>(p, j, k);
  }
  for (; j + kLanes <= lines.length; j += kLanes) add_tile<1, K>(p, j, k);
  for (; j < lines.length; ++j) add_entry<K>(p, j, k);
}

}  // namespace

// Bands of three vectors' height, from the bottom, narrowing where they meet the diagonal.
template <int Lanes>
void add_gram_tiles(GramUpdate u, int part, int parts) {
  static_assert(Lanes == kLanes);
  Index band = 0;
  for (Index end = (u.columns + Lanes - 1) / Lanes * Lanes; end > 0; end -= 3 * Lanes, ++band) {
    // Dealing the bands out and back again evens the parts.
    const Index seat = band % (2 * parts);
    if (seat != part && seat != 2 * parts - 1 - part) continue;
    for (Index left = 0; left + 3 * Lanes <= end; left += Lanes) {
      add_gram_tile<3>(u, end - 3 * Lanes, left);
    }
    if (end >= 2 * Lanes) add_gram_tile<2>(u, end - 2 * Lanes, end - 2 * Lanes);
    add_gram_tile<1>(u, end - Lanes, end - Lanes);
  }
}

template <int Lanes, class Scalar>
void multiply_tiles(Product<Scalar> p, bool dot) {
  static_assert(Lanes == kLanes);
  // Groups of one or two outputs are bound by their loads, so what is left over goes in threes.
  for (Index k = 0, left = p.outputs; left > 0; left = p.outputs - k) {
    if (left == kTileOutputs || left >= kTileOutputs + 3) {
      multiply_group<kTileOutputs>(p, dot, k), k += kTileOutputs;
    } else if (left == 4) {
      multiply_group<4>(p, dot, k), k += 4;
    } else if (left >= 3) {
      multiply_group<3>(p, dot, k), k += 3;
    } else if (left == 2) {
      multiply_group<2>(p, dot, k), k += 2;
    } else {
      multiply_group<1>(p, dot, k), k += 1;
    }
  }
}

template void add_gram_tiles<kLanes>(GramUpdate, int, int);
template void multiply_tiles<kLanes>(Product<float>, bool);
template void multiply_tiles<kLanes>(Product<double>, bool);

}  // namespace largestep
