// Elementary functions on a block of rows, written so that they vectorise.
#pragma once

#include <cstdint>
#include <cstring>

#include "linalg/compiler.hpp"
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

// c₀ + c₁x + c₂x² + ..., as two chains in x² so that they overlap.
template <int Terms, class Coefficient>
LARGESTEP_INLINE double polynomial(double x, Coefficient c) {
  static_assert(Terms % 2 == 0);
  double even = c(Terms - 2), odd = c(Terms - 1);
  LARGESTEP_UNROLL(16)
  for (int k = Terms - 4; k >= 0; k -= 2) {
    even = even * (x * x) + c(k);
    odd = odd * (x * x) + c(k + 1);
  }
  return even + x * odd;
}

// exp(x) = 2ⁿ·exp(r) with |r| ≤ ln(2)/2, by Taylor's series, to about an ulp. It has half the
// instructions of Eigen's, and gives zero in place of the subnormal results that slow arithmetic.
LARGESTEP_INLINE double vector_exp(double x) {
  // ln 2 in two parts, the first so short that n times it is exact.
  constexpr double kLn2High = 0x1.62e42feep-1, kLn2Low = 0x1.a39ef35793c76p-33;
  // Adding this rounds to an integer, and leaves the biased exponent of 2ⁿ⁻¹ in the low bits.
  constexpr double kRound = 0x1.8p52 + 1022;
  const double shifted = x * 1.4426950408889634 + kRound, n = shifted - kRound;
  const double r = (x - n * kLn2High) - n * kLn2Low;
  std::uint64_t bits;
  std::memcpy(&bits, &shifted, sizeof bits);
  bits <<= 52;
  double half_scale;
  std::memcpy(&half_scale, &bits, sizeof bits);
  const double tail = polynomial<12>(r, [](int k) { return 2 / factorial(k + 2); });
  const double result = (2 + (2 * r + r * r * tail)) * half_scale;
  return x < -707 ? 0 : x > 710 ? kInfinity : result;
}

inline Block exp_block(const Block& x) {
  return tabulate(x.size(), [&](Index i) { return vector_exp(x[i]); });
}

// log(1 + x) = 2·atanh(s) with s = x/(2 + x), by its series, for 0 ≤ x ≤ 1.
LARGESTEP_INLINE double log1p_from_ratio(double s) {
  return s * polynomial<16>(s * s, [](int k) { return 2.0 / (2 * k + 1); });
}

// log(1 + x) for any x ≥ 0. The second term restores what rounding u = 1 + x lost.
inline Block log1p_block(const Block& x) {
  const Block u = 1 + x;
  return u.log() + (x - (u - 1)) / u;
}

// weight·x, which is zero for a row of weight zero even if x overflowed.
inline Block weigh(BlockView weight, const Block& x) {
  return tabulate(x.size(), [&](Index i) {
    const double product = weight[i] * x[i];
    return weight[i] == 0 ? 0.0 : product;
  });
}

}  // namespace largestep
