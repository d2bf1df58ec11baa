// Truncated Taylor series in one variable. A slope that is written for them gives an operation's
// derivatives of every order (Griewank and Walther, Evaluating Derivatives, chapter 13).
#pragma once

#include <type_traits>

#include "linalg/compiler.hpp"

namespace largestep {

// The fourth derivative along a direction is the third coefficient of the gradient's series.
inline constexpr int kMostDegree = 3;

// a·b, where zero times anything is zero. A branch that `where` does not take has the weight zero,
// and its slopes may be NaN or infinite.
LARGESTEP_INLINE double times(double a, double b) {
  const double product = a * b;
  return ((a == 0) | (b == 0)) ? 0.0 : product;
}

// c[0] + c[1]·t + ... + c[Degree]·t^Degree
template <int Degree>
struct Series {
  double c[Degree + 1];

  Series(double constant = 0) : c{constant} {}

  friend Series operator+(Series a, const Series& b) {
    for (int k = 0; k <= Degree; ++k) a.c[k] += b.c[k];
    return a;
  }
  friend Series operator-(Series a, const Series& b) {
    for (int k = 0; k <= Degree; ++k) a.c[k] -= b.c[k];
    return a;
  }
  friend Series operator-(const Series& a) { return -1.0 * a; }
  friend Series operator*(double factor, Series a) {
    for (int k = 0; k <= Degree; ++k) a.c[k] *= factor;
    return a;
  }
  friend Series operator*(const Series& a, const Series& b) {
    Series product;
    for (int k = 0; k <= Degree; ++k) {
      product.c[k] = times(a.c[0], b.c[k]);
      for (int j = 1; j <= k; ++j) product.c[k] += times(a.c[j], b.c[k - j]);
    }
    return product;
  }
  friend Series operator/(Series a, const Series& b) {
    const double inverse = 1 / b.c[0];
    for (int k = 0; k <= Degree; ++k) {
      for (int j = 1; j <= k; ++j) a.c[k] -= times(b.c[j], a.c[k - j]);
      a.c[k] *= inverse;
    }
    return a;
  }
};

template <int To, int From>
LARGESTEP_INLINE Series<To> with_degree(const Series<From>& a) {
  Series<To> other;
  for (int k = 0; k <= To && k <= From; ++k) other.c[k] = a.c[k];
  return other;
}

template <class Formula>
inline constexpr bool kIsBinary = std::is_invocable_v<decltype(Formula::value), double, double>;

template <class Formula>
LARGESTEP_INLINE double value_of(double a, [[maybe_unused]] double b) {
  if constexpr (kIsBinary<Formula>) {
    return Formula::value(a, b);
  } else {
    return Formula::value(a);
  }
}

// The partial derivative of y = formula(a, b) by its first (0) or second (1) operand.
template <class Formula, int Side, class T>
LARGESTEP_INLINE T slope_of(const T& a, [[maybe_unused]] const T& b, const T& y) {
  if constexpr (!kIsBinary<Formula>) {
    return Side == 0 ? Formula::slope(a, y) : T(0);
  } else if constexpr (Side == 0) {
    return Formula::by_first(a, b, y);
  } else {
    return Formula::by_second(a, b, y);
  }
}

// The formula on series. From y' = (∂y/∂a)·a' + (∂y/∂b)·b', each coefficient of y follows from the
// lower ones of the slopes.
template <class Formula, int Degree>
LARGESTEP_INLINE Series<Degree> of(const Series<Degree>& a, const Series<Degree>& b = {}) {
  if constexpr (Degree == 0) {
    return value_of<Formula>(a.c[0], b.c[0]);
  } else {
    const auto low_a = with_degree<Degree - 1>(a), low_b = with_degree<Degree - 1>(b);
    const auto low_y = of<Formula>(low_a, low_b);
    auto y = with_degree<Degree>(low_y);
    const auto add = [&y](const Series<Degree>& operand, const Series<Degree - 1>& slope) {
      for (int j = 1; j <= Degree; ++j) {
        y.c[Degree] += times(operand.c[j], slope.c[Degree - j]) * (double(j) / Degree);
      }
    };
    add(a, slope_of<Formula, 0>(low_a, low_b, low_y));
    if constexpr (kIsBinary<Formula>) add(b, slope_of<Formula, 1>(low_a, low_b, low_y));
    return y;
  }
}

}  // namespace largestep
