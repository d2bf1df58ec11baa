#include "linalg/dense_products.hpp"

#include "linalg/panels.hpp"
#include "linalg/simd.hpp"
#include "linalg/tiles.hpp"

namespace largestep {
namespace {

template <int Lanes, class Scalar>
void multiply_with(const Lines<Scalar>& lines, bool dot, ConstMatrixRef in, MatrixRef out) {
  const Index groups = (in.cols() - 1) / kTileOutputs + 1;
  const Index entries = tile_height(Lanes, static_cast<int>(in.cols() / groups), dot) * Lanes;
  const Fetcher fetcher(lines, dot, lines.count * lines.length / entries * groups);
  multiply_tiles<Lanes, Scalar>(
      {lines, in.data(), out.data(), in.outerStride(), out.outerStride(), in.cols(), fetcher}, dot);
}

}  // namespace

template <class Scalar>
void multiply_lines(const Lines<Scalar>& lines, bool dot, ConstMatrixRef in, MatrixRef out) {
#ifdef LARGESTEP_WIDE_TILES
  // Shorter lines would spend their time on the ends of wide vectors.
  constexpr Index kShortestForWide = 64;
  if (lines.length >= kShortestForWide && gram_lanes() == kWideLanes) {
    return multiply_with<kWideLanes>(lines, dot, in, out);
  }
#endif
  multiply_with<kLanes>(lines, dot, in, out);
}

template void multiply_lines(const Lines<float>&, bool, ConstMatrixRef, MatrixRef);
template void multiply_lines(const Lines<double>&, bool, ConstMatrixRef, MatrixRef);

}  // namespace largestep
