#include "tape/functions.hpp"

namespace largestep {
namespace {

// B₂, B₄, ..., for Stirling's series. From this argument on they give all the digits.
constexpr double kBernoulli[] = {1. / 6,  -1. / 30,     1. / 42, -1. / 30,
                                 5. / 66, -691. / 2730, 7. / 6,  -3617. / 510};
constexpr double kStirlingFrom = 10;
// The recurrence from a lower argument would take too long.
constexpr double kLowestPolygamma = -1e3;
// Below this the normal distribution function nears underflow, and its asymptotic series is exact.
constexpr double kFarTail = -30;
// From this argument on, the same holds for the series of a Bessel function of low order.
constexpr double kLargeBessel = 40;

}  // namespace

double log_gamma(double x) {
  if (!std::isfinite(x)) return std::abs(x);
  if (x <= 0) {
    return std::log(kPi / std::abs(std::sin(kPi * (x - std::round(x))))) - log_gamma(1 - x);
  }
  if (x == 1 || x == 2) return 0;
  double product = 1;
  for (; x < kStirlingFrom; x += 1) product *= x;
  const double inverse = 1 / x;
  const double tail = polynomial<8>(
      inverse * inverse, [](int k) { return kBernoulli[k] / ((2 * k + 2) * (2 * k + 1)); });
  const double stirling = (x - 0.5) * std::log(x) - x + kLogRootTwoPi + tail * inverse;
  return product == 1 ? stirling : stirling - std::log(product);
}

// (−1)ⁿ⁺¹ψ⁽ⁿ⁾(x)/n! is Σ (x + k)⁻ⁿ⁻¹. Its first terms are added, and the rest follows from the
// formula of Euler and Maclaurin.
double polygamma(double x, int n) {
  if (!(x > kLowestPolygamma)) return kNaN;
  double sum = 0;
  for (; x < kStirlingFrom + 2 * n; x += 1) sum += 1 / power(x, n + 1);
  const double inverse = 1 / x, leading = power(inverse, n);
  sum += (n == 0 ? -std::log(x) : leading / n) + leading * inverse / 2;
  double term = leading * inverse * inverse * (n + 1) / 2;
  for (int k = 1; k <= 8; ++k) {
    sum += kBernoulli[k - 1] * term;
    term *= inverse * inverse * (n + 2 * k) * (n + 2 * k + 1) * (1. / ((2 * k + 1) * (2 * k + 2)));
  }
  for (int k = 2; k <= n; ++k) sum *= k;
  return n % 2 ? sum : -sum;
}

double normal_log_cdf(double x) {
  if (x > 0) return std::log1p(-normal_cdf(-x));
  if (!(x < kFarTail)) return std::log(normal_cdf(x));
  double sum = 1, term = 1;
  for (int k = 1; std::abs(term) > kEpsilon / 4; ++k) sum += term *= -(2 * k - 1) / (x * x);
  return -x * x / 2 - kLogRootTwoPi + std::log(sum / -x);
}

// Newton's method on the logarithm, which is concave, so that the iterates rise to the root.
double normal_quantile(double p) {
  if (p > 0.5) return -normal_quantile(1 - p);
  if (p == 0.5) return 0;
  if (!(p > 0)) return p == 0 ? -kInfinity : kNaN;
  const double goal = std::log(p);
  double x = -std::sqrt(-2 * goal), step = 1;
  while (step > std::sqrt(kEpsilon) / 4) {
    const double level = normal_log_cdf(x);
    x += step = (goal - level) * std::exp(level + x * x / 2 + kLogRootTwoPi);
  }
  return x;
}

double scaled_bessel_i(double x, int n) {
  n = std::abs(n);
  const double size = std::abs(x);
  double sum = 1, term = 1, factor;
  if (size < kLargeBessel + n * n) {
    for (int k = 1; term > kEpsilon * sum / 4; ++k) sum += term *= x * x / (4.0 * k * (k + n));
    factor = std::exp(-size);
    for (int k = 1; k <= n; ++k) factor *= size / (2 * k);
  } else {
    for (int k = 1; std::abs(term) > kEpsilon / 4; ++k) {
      sum += term *= ((2 * k - 1.0) * (2 * k - 1) - 4 * n * n) / (8 * k * size);
    }
    factor = 1 / std::sqrt(2 * kPi * size);
  }
  return x < 0 && n % 2 ? -factor * sum : factor * sum;
}

}  // namespace largestep
