// The elementwise operations. Each has its value and its first derivative, in terms of the operands
// a and b and the result y. The derivative is written for any series, and so serves all orders.
#pragma once

#include "tape/functions.hpp"
#include "tape/rule.hpp"

namespace largestep::formulas {

// These refer to each other.
struct Cos;
struct Cosh;
struct Log;

struct Add {
  static double value(double a, double b) { return a + b; }
  template <class T>
  static T by_first(T, T, T) {
    return 1;
  }
  template <class T>
  static T by_second(T, T, T) {
    return 1;
  }
};
struct Subtract {
  static double value(double a, double b) { return a - b; }
  template <class T>
  static T by_first(T, T, T) {
    return 1;
  }
  template <class T>
  static T by_second(T, T, T) {
    return -1;
  }
};
struct Multiply {
  static double value(double a, double b) { return a * b; }
  template <class T>
  static T by_first(T, T b, T) {
    return b;
  }
  template <class T>
  static T by_second(T a, T, T) {
    return a;
  }
};
struct Divide {
  static double value(double a, double b) { return a / b; }
  template <class T>
  static T by_first(T, T b, T) {
    return 1 / b;
  }
  template <class T>
  static T by_second(T, T b, T y) {
    return -y / b;
  }
};
struct Square {
  static double value(double a) { return a * a; }
  template <class T>
  static T slope(T a, T) {
    return 2.0 * a;
  }
};
struct Sqrt {
  static double value(double a) { return std::sqrt(a); }
  template <class T>
  static T slope(T, T y) {
    return 0.5 / y;
  }
};
struct Cbrt {
  static double value(double a) { return std::cbrt(a); }
  template <class T>
  static T slope(T, T y) {
    return (1. / 3) / (y * y);
  }
};
struct Power {
  static double value(double a, double b) { return vector_power(a, b); }
  template <class T>
  static T by_first(T a, T b, T) {
    return b * of<Power>(a, b - 1);
  }
  template <class T>
  static T by_second(T a, T, T y) {
    return y * of<Log>(a);
  }
};
struct Hypot {
  static double value(double a, double b) { return std::hypot(a, b); }
  template <class T>
  static T by_first(T a, T, T y) {
    return a / y;
  }
  template <class T>
  static T by_second(T, T b, T y) {
    return b / y;
  }
};

// Exponentials and logarithms.

struct Exp {
  static double value(double a) { return full_exp(a); }
  template <class T>
  static T slope(T, T y) {
    return y;
  }
};
struct Expm1 {
  static double value(double a) { return std::expm1(a); }
  template <class T>
  static T slope(T a, T) {
    return of<Exp>(a);
  }
};
struct Log {
  static double value(double a) { return vector_log(a); }
  template <class T>
  static T slope(T a, T) {
    return 1 / a;
  }
};
struct Log1p {
  static double value(double a) { return vector_log1p(a); }
  template <class T>
  static T slope(T a, T) {
    return 1 / (1 + a);
  }
};
struct Expit {
  static double value(double a) { return 1 / (1 + vector_exp(-a)); }
  template <class T>
  static T slope(T a, T y) {
    return y * of<Expit>(-a);
  }
};
struct LogAddExp {
  static double value(double a, double b) {
    return (a > b ? a : b) + vector_log1p(vector_exp(a == b ? 0 : -std::abs(a - b)));
  }
  template <class T>
  static T by_first(T a, T b, T) {
    return of<Expit>(a - b);
  }
  template <class T>
  static T by_second(T a, T b, T) {
    return of<Expit>(b - a);
  }
};
struct XLogY {
  static double value(double a, double b) { return times(a, vector_log(b)); }
  template <class T>
  static T by_first(T, T b, T) {
    return of<Log>(b);
  }
  template <class T>
  static T by_second(T a, T b, T) {
    return a * (1 / b);
  }
};

// Circular and hyperbolic functions.

struct Sin {
  static double value(double a) { return std::sin(a); }
  template <class T>
  static T slope(T a, T) {
    return of<Cos>(a);
  }
};
struct Cos {
  static double value(double a) { return std::cos(a); }
  template <class T>
  static T slope(T a, T) {
    return -of<Sin>(a);
  }
};
struct Tan {
  static double value(double a) { return std::tan(a); }
  template <class T>
  static T slope(T, T y) {
    return 1 + y * y;
  }
};
struct Arcsin {
  static double value(double a) { return std::asin(a); }
  template <class T>
  static T slope(T a, T) {
    return 1 / of<Sqrt>((1 - a) * (1 + a));
  }
};
struct Arccos {
  static double value(double a) { return std::acos(a); }
  template <class T>
  static T slope(T a, T y) {
    return -Arcsin::slope(a, y);
  }
};
struct Arctan {
  static double value(double a) { return std::atan(a); }
  template <class T>
  static T slope(T a, T) {
    return 1 / (1 + a * a);
  }
};
struct Arctan2 {
  static double value(double a, double b) { return std::atan2(a, b); }
  template <class T>
  static T by_first(T a, T b, T) {
    return b / (a * a + b * b);
  }
  template <class T>
  static T by_second(T a, T b, T) {
    return -a / (a * a + b * b);
  }
};
struct Sinh {
  static double value(double a) { return std::sinh(a); }
  template <class T>
  static T slope(T a, T) {
    return of<Cosh>(a);
  }
};
struct Cosh {
  static double value(double a) { return std::cosh(a); }
  template <class T>
  static T slope(T a, T) {
    return of<Sinh>(a);
  }
};
struct Tanh {
  static double value(double a) { return std::tanh(a); }
  template <class T>
  static T slope(T, T y) {
    return (1 - y) * (1 + y);
  }
};
struct Arcsinh {
  static double value(double a) { return std::asinh(a); }
  template <class T>
  static T slope(T a, T) {
    return 1 / of<Sqrt>(1 + a * a);
  }
};
struct Arccosh {
  static double value(double a) { return std::acosh(a); }
  template <class T>
  static T slope(T a, T) {
    return 1 / of<Sqrt>((a - 1) * (a + 1));
  }
};
struct Arctanh {
  static double value(double a) { return std::atanh(a); }
  template <class T>
  static T slope(T a, T) {
    return 1 / ((1 - a) * (1 + a));
  }
};

// Special functions. An operand that is an order never depends on x.

struct Erf {
  static double value(double a) { return std::erf(a); }
  template <class T>
  static T slope(T a, T) {
    return 2 / std::sqrt(kPi) * of<Exp>(-a * a);
  }
};
struct Erfc {
  static double value(double a) { return std::erfc(a); }
  template <class T>
  static T slope(T a, T y) {
    return -Erf::slope(a, y);
  }
};
struct NormalLogCdf {
  static double value(double a) { return normal_log_cdf(a); }
  template <class T>
  static T slope(T a, T y) {
    // In the left tail the exponent cancels. Laplace's continued fraction then has all the digits.
    constexpr double kTail = -5;
    constexpr int kDepth = 30;
    if (!(a.c[0] < kTail)) return of<Exp>(-0.5 * a * a - kLogRootTwoPi - y);
    T fraction = -a;
    for (int n = kDepth; n > 0; --n) fraction = n / fraction - a;
    return fraction;
  }
};
struct NormalQuantile {
  static double value(double a) { return normal_quantile(a); }
  template <class T>
  static T slope(T, T y) {
    return of<Exp>(0.5 * y * y + kLogRootTwoPi);
  }
};
struct Polygamma {
  static double value(double a, double order) { return polygamma(a, static_cast<int>(order)); }
  template <class T>
  static T by_first(T a, T order, T) {
    return of<Polygamma>(a, order + 1);
  }
  template <class T>
  static T by_second(T, T, T) {
    return 0;
  }
};
struct LogGamma {
  static double value(double a) { return log_gamma(a); }
  template <class T>
  static T slope(T a, T) {
    return of<Polygamma>(a, T(0));
  }
};
struct ScaledBesselI {
  static double value(double a, double order) {
    return scaled_bessel_i(a, static_cast<int>(order));
  }
  template <class T>
  static T by_first(T a, T order, T y) {
    const T neighbours = of<ScaledBesselI>(a, order - 1) + of<ScaledBesselI>(a, order + 1);
    return 0.5 * neighbours - (a.c[0] < 0 ? -1.0 : 1.0) * y;
  }
  template <class T>
  static T by_second(T, T, T) {
    return 0;
  }
};

// Kinks and choices.

struct Absolute {
  static double value(double a) { return std::abs(a); }
  template <class T>
  static T slope(T a, T) {
    return a.c[0] < 0 ? -1.0 : 1.0;
  }
};
struct Maximum {
  static double value(double a, double b) { return ((a >= b) | (a != a)) ? a : b; }
  template <class T>
  static T by_first(T a, T b, T) {
    return a.c[0] >= b.c[0] ? 1.0 : 0.0;
  }
  template <class T>
  static T by_second(T a, T b, T y) {
    return 1 - by_first(a, b, y);
  }
};
struct Minimum {
  static double value(double a, double b) { return ((a <= b) | (a != a)) ? a : b; }
  template <class T>
  static T by_first(T a, T b, T) {
    return a.c[0] <= b.c[0] ? 1.0 : 0.0;
  }
  template <class T>
  static T by_second(T a, T b, T y) {
    return 1 - by_first(a, b, y);
  }
};
// Python's own keep the first operand unless the second is beyond it, and so pass over a NaN there.
struct BuiltInMax {
  static double value(double a, double b) { return b > a ? b : a; }
  template <class T>
  static T by_first(T a, T b, T) {
    return b.c[0] > a.c[0] ? 0.0 : 1.0;
  }
  template <class T>
  static T by_second(T a, T b, T y) {
    return 1 - by_first(a, b, y);
  }
};
struct BuiltInMin {
  static double value(double a, double b) { return b < a ? b : a; }
  template <class T>
  static T by_first(T a, T b, T) {
    return b.c[0] < a.c[0] ? 0.0 : 1.0;
  }
  template <class T>
  static T by_second(T a, T b, T y) {
    return 1 - by_first(a, b, y);
  }
};
// a where b is true and zero elsewhere, even if a is NaN. Two of these make a `where`.
struct Keep {
  static double value(double a, double b) { return b != 0 ? a : 0; }
  template <class T>
  static T by_first(T, T b, T) {
    return b.c[0] != 0 ? 1.0 : 0.0;
  }
  template <class T>
  static T by_second(T, T, T) {
    return 0;
  }
};
// NaN unless a is positive, as SciPy's distributions have it for a scale or a shape.
struct IfPositive {
  static double value(double a) { return a > 0 ? a : kNaN; }
  template <class T>
  static T slope(T, T) {
    return 1;
  }
};

struct Stepwise {
  template <class T>
  static T slope(T, T) {
    return 0;
  }
  template <class T>
  static T by_first(T, T, T) {
    return 0;
  }
  template <class T>
  static T by_second(T, T, T) {
    return 0;
  }
};
struct Less : Stepwise {
  static double value(double a, double b) { return a < b ? 1 : 0; }
};
struct LessEqual : Stepwise {
  static double value(double a, double b) { return a <= b ? 1 : 0; }
};
struct Equal : Stepwise {
  static double value(double a, double b) { return a == b ? 1 : 0; }
};
// The shift of a log-sum-exp, which cancels and so needs no slope.
struct FiniteConstant : Stepwise {
  static double value(double a) { return std::abs(a) < kInfinity ? a : 0; }
};
struct Floor : Stepwise {
  static double value(double a) { return std::floor(a); }
};
struct Rint : Stepwise {
  static double value(double a) { return std::nearbyint(a); }
};

}  // namespace largestep::formulas
