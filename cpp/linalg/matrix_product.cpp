#include "linalg/matrix_product.hpp"

#include "linalg/dense_products.hpp"
#include "linalg/runtime.hpp"

namespace largestep {
namespace {

// The sides of a tile are multiples of the kernel's. Small tiles follow a triangle more closely,
// and a large matrix has tiles that suit the widest vectors and the second-level cache.
constexpr Index kSmallTile = 12, kLargeTile = 96, kLargeMatrix = 4 * kLargeTile, kDepth = 256;
// A thread's share is worth handing over from this time on.
constexpr double kLeastSharedNanoseconds = 1e5;

}  // namespace

void add_matrix_product(MatrixRef out, ConstMatrixRef a, ConstMatrixRef b, ProductParts parts) {
  const bool plain = parts.a == Triangle::whole && parts.b == Triangle::whole && !parts.only_lower;
  const Index tile = plain || out.rows() >= kLargeMatrix ? kLargeTile : kSmallTile;
  const double work = kProductNanoseconds * static_cast<double>(out.size() * a.cols());
  const bool is_long = work >= kLeastSharedNanoseconds;
  const int threads = is_long ? parts_for(work) : 1;
  run_parts(threads, [&](int thread) {
    for (Index left = thread * tile; left < out.cols(); left += threads * tile) {
      const Index width = std::min(tile, out.cols() - left);
      for (Index top = parts.only_lower ? left : 0; top < out.rows(); top += tile) {
        if (is_long && tile == kLargeTile) checkpoint();
        const Index height = std::min(tile, out.rows() - top);
        Index first = 0, end = a.cols();
        if (parts.a == Triangle::upper) first = top;
        if (parts.a == Triangle::lower) end = top + height;
        if (parts.b == Triangle::lower) first = std::max(first, left);
        if (parts.b == Triangle::upper) end = std::min(end, left + width);
        for (; first < end; first += kDepth) {
          const Index depth = std::min(kDepth, end - first);
          const double* const corner = a.data() + top + first * a.outerStride();
          multiply_lines(Lines<double>{corner, depth, height, a.outerStride(), 0}, false,
                         b.block(first, left, depth, width), out.block(top, left, height, width));
        }
      }
    }
  });
}

}  // namespace largestep
