// The two kernels that are bound by arithmetic. Tiles of sums stay in registers, so that each entry
// of the data is loaded once for many of them. tiles.cpp defines them for its own number of lanes,
// and the AVX2 module compiles it a second time, for AVX-512.
#pragma once

#include "linalg/lines.hpp"

namespace largestep {

inline constexpr int kWideLanes = 8;
inline constexpr Index kPanelWidth = 8;

// out += sign·BᵀB, for the B in some `Panels`.
struct GramUpdate {
  const double* panels;
  Index stride, rows, columns;
  double sign;
  double* out;
  Index out_stride;
  const void *const *wanted, *const *wanted_end;
};

template <int Lanes>
void add_gram_tiles(GramUpdate update, int part, int parts);

// The arguments of multiply_lines().
template <class Scalar>
struct Product {
  Lines<Scalar> lines;
  const double* in;
  double* out;
  Index in_stride, out_stride, outputs;
  Fetcher fetcher;
};

// A tile has so many outputs at most. For each it has so many lines or, unless it is of dot
// products, vectors: as many as fit the registers.
inline constexpr int kTileOutputs = 5;
constexpr int tile_height(int lanes, int outputs, bool dot) {
  return lanes == kWideLanes ? 4 : outputs > 3 ? 2 : dot ? 4 : 3;
}

template <int Lanes, class Scalar>
void multiply_tiles(Product<Scalar> product, bool dot);

// Or a file that sees the definitions, as in a unity build, would make these from its own packets.
extern template void add_gram_tiles<kWideLanes>(GramUpdate, int, int);
extern template void multiply_tiles<kWideLanes>(Product<float>, bool);
extern template void multiply_tiles<kWideLanes>(Product<double>, bool);

}  // namespace largestep
