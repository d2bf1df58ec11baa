// Elementary functions on a block of rows, written so that they vectorise.
#pragma once

#include "linalg/design.hpp"

namespace largestep {

// Lives on the stack.
using Block = Eigen::Array<double, Eigen::Dynamic, 1, 0, kMostBlockRows, 1>;
using BlockView = Eigen::Ref<const Eigen::ArrayXd>;

// Eigen 3.4 does not vectorise select(); the compiler does vectorise this loop.
template <class Formula>
Block tabulate(Index count, Formula formula) {
  Block result(count);
  double* __restrict out = result.data();
  for (Index i = 0; i < count; ++i) out[i] = formula(i);
  return result;
}

// Zero where the result would be subnormal: Eigen's exp stops at 5e-309, and arithmetic on such
// numbers is a hundred times slower.
inline Block exp_block(const Block& x) {
  constexpr double kLowest = -708;
  const Block e = tabulate(x.size(), [&](Index i) { return x[i] < kLowest ? 0.0 : x[i]; }).exp();
  return tabulate(x.size(), [&](Index i) { return e[i] * (x[i] < kLowest ? 0.0 : 1.0); });
}

// log(1 + x) for x ≥ 0, given 1/(1 + x). The second term restores what rounding u = 1 + x lost.
inline Block log1p_block(const Block& x, const Block& inverse) {
  const Block u = 1 + x;
  return u.log() + (x - (u - 1)) * inverse;
}

// weight·x, which is zero for a row of weight zero even if x overflowed.
inline Block weigh(BlockView weight, const Block& x) {
  return tabulate(x.size(), [&](Index i) {
    const double product = weight[i] * x[i];
    return weight[i] == 0 ? 0.0 : product;
  });
}

}  // namespace largestep
