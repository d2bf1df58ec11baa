// Values of the functions that a tape needs beyond <cmath>, or needs in a form that vectorises.
#pragma once

#include "oracle/vector_math.hpp"

namespace largestep {

inline constexpr double kPi = 3.14159265358979323846, kLogOfTwo = 0.69314718055994530942;
inline constexpr double kLogRootTwoPi = 0.91893853320467274178;

template <class To, class From>
LARGESTEP_INLINE To same_bits(From from) {
  To to;
  std::memcpy(&to, &from, sizeof to);
  return to;
}

// Unlike vector_exp, this has NumPy's subnormal results, whose logarithm is finite.
LARGESTEP_INLINE double full_exp(double x) {
  constexpr double kShift = 64, kExpOfMinusShift = 1.603810890548638e-28;
  const bool low = x < -700;
  return vector_exp(low ? x + kShift : x) * (low ? kExpOfMinusShift : 1);
}

// With x = 2ⁿ·(1 + f) and √½ ≤ 1 + f < √2, log(1 + f) is 2·atanh(s) for s = f/(2 + f). Since
// 2s = f − s·f, the leading term of that series is exact.
LARGESTEP_INLINE double vector_log(double x) {
  constexpr std::uint64_t kOne = 0x3ff0000000000000, kRootHalf = 0x3fe6a09e667f3bcd;
  constexpr std::uint64_t kFraction = 0x000fffffffffffff, kTwoTo52 = 0x4330000000000000;
  const bool subnormal = x < 0x1p-1022;
  const auto bits = same_bits<std::uint64_t>(subnormal ? x * 0x1p54 : x) + (kOne - kRootHalf);
  const double n = same_bits<double>(bits >> 52 | kTwoTo52) - (0x1p52 + (subnormal ? 1077 : 1023));
  const double f = same_bits<double>((bits & kFraction) + kRootHalf) - 1, s = f / (2 + f);
  const double tail = s * s * polynomial<10>(s * s, [](int k) { return 2.0 / (2 * k + 3); });
  const double result = n * kLogOfTwo + (f - s * (f - tail));
  const double finite = x > 0 ? result : x == 0 ? -kInfinity : kNaN;
  return x == kInfinity ? x : finite;
}

// The second term restores what rounding u = 1 + x lost.
LARGESTEP_INLINE double vector_log1p(double x) {
  const double u = 1 + x, lost = (x - (u - 1)) / u;
  return vector_log(u) + (std::abs(lost) < 1 ? lost : 0);
}

// exp(b·log a) errs as a change of b by one rounding would. Small whole exponents never come here.
LARGESTEP_INLINE double vector_power(double a, double b) {
  const double exponent = b * vector_log(std::abs(a));
  const double size = full_exp(((b == 0) | (std::abs(a) == 1)) ? 0 : exponent);
  const double odd = b - 2 * std::floor(b / 2), sign = odd == 0 ? 1 : odd == 1 ? -1 : kNaN;
  return a < 0 ? sign * size : size;
}

// log|Γ(x)|. std::lgamma writes to a global, so threads cannot share it.
double log_gamma(double x);
// The derivative of order n + 1 of that.
double polygamma(double x, int n);

// Of the standard normal distribution function: its value, its logarithm and its inverse.
inline double normal_cdf(double x) { return std::erfc(-x / std::sqrt(2.0)) / 2; }
double normal_log_cdf(double x);
double normal_quantile(double p);

// exp(−|x|)·Iₙ(x), for the modified Bessel function of whole order n.
double scaled_bessel_i(double x, int n);

}  // namespace largestep
