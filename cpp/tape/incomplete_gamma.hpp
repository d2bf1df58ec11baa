// The regularised incomplete gamma functions P(a, x) and Q = 1 − P, with derivatives in both a and
// x.
#pragma once

#include <utility>

#include "tape/formulas.hpp"

namespace largestep::formulas {

// Beyond this shape the sums below are long, and the factor before them has lost half its digits.
inline constexpr double kLargestGammaShape = 1e7;

// P and ∂P/∂a, from P = xᵃe⁻ˣ/Γ(a + 1) · Σ xⁿ/((a + 1)···(a + n)).
template <class T>
std::pair<T, T> lower_gamma_by_series(T a, T x) {
  // Derivatives in a weigh the late terms more, so the sum goes on beyond the rounding of P.
  constexpr double kNegligible = 1e-4 * kEpsilon;
  T term = 1, term_slope = 0, sum = 1, sum_slope = 0;
  for (int n = 1; n <= kMostDegree + 1 || term.c[0] > kNegligible * sum.c[0]; ++n) {
    const T inverse = 1 / (a + n);
    term = term * x * inverse;
    term_slope = (term_slope * x - term) * inverse;
    sum = sum + term;
    sum_slope = sum_slope + term_slope;
  }
  const T log_x = of<Log>(x), factor = of<Exp>(a * log_x - x - of<LogGamma>(a + 1));
  return {factor * sum, factor * (sum * (log_x - of<Polygamma>(a + 1, T(0))) + sum_slope)};
}

// Q and ∂Q/∂a, from Legendre's continued fraction Q = xᵃe⁻ˣ/Γ(a)/f₀, where
// fₙ₋₁ = x + 2n − 1 − a + n(a − n)/fₙ. Its error falls like exp(−4√(nx)) once n is beyond √a.
template <class T>
std::pair<T, T> upper_gamma_by_fraction(T a, T x) {
  const int depth = static_cast<int>(10 + 200 / x.c[0] + 8 * std::sqrt(a.c[0]));
  T fraction = x + (2 * depth + 1) - a, slope = -1;
  for (int n = depth; n > 0; --n) {
    const T inverse = 1 / fraction, ratio = double(n) * (a - n) * inverse;
    slope = (n - ratio * slope) * inverse - 1;
    fraction = x + (2 * n - 1) - a + ratio;
  }
  const T log_x = of<Log>(x), tail = of<Exp>(a * log_x - x - of<LogGamma>(a)) / fraction;
  return {tail, tail * (log_x - of<Polygamma>(a, T(0)) - slope / fraction)};
}

// P if `Lower` and Q otherwise.
template <bool Lower>
struct IncompleteGamma {
  template <class T>
  static std::pair<T, T> with_slope(T a, T x) {
    if (!(a.c[0] > 0 && a.c[0] < kLargestGammaShape && x.c[0] >= 0)) return {kNaN, kNaN};
    if (x.c[0] == kInfinity) return {Lower ? 1 : 0, 0};
    const bool lower = x.c[0] < a.c[0] + 1;
    const auto [tail, slope] = lower ? lower_gamma_by_series(a, x) : upper_gamma_by_fraction(a, x);
    return lower == Lower ? std::pair(tail, slope) : std::pair(1 - tail, -slope);
  }

  static double value(double a, double x) { return with_slope<Series<0>>(a, x).first.c[0]; }
  template <class T>
  static T by_first(T a, T x, T) {
    return with_slope(a, x).second;
  }
  template <class T>
  static T by_second(T a, T x, T) {
    if (x.c[0] == kInfinity) return 0;
    return (Lower ? 1.0 : -1.0) * of<Exp>((a - 1) * of<Log>(x) - x - of<LogGamma>(a));
  }
};

}  // namespace largestep::formulas
