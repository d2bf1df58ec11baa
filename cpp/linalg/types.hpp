#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <functional>
#include <limits>
#include <vector>

namespace largestep {

using Index = Eigen::Index;
using Vector = Eigen::VectorXd;
using Matrix = Eigen::MatrixXd;
using Mask = Eigen::ArrayX<bool>;
using Indices = std::vector<Index>;
using MatrixRef = Eigen::Ref<Matrix>;
using ConstMatrixRef = Eigen::Ref<const Matrix>;
using VectorMap = std::function<Vector(const Vector&)>;

inline constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
inline constexpr double kInfinity = std::numeric_limits<double>::infinity();
inline constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
inline constexpr double kTiny = 1e-300;

// The Euclidean norm, also where the squares overflow or underflow.
inline double norm(const Vector& v) {
  const double plain = v.norm();
  if ((plain > 1e-140 && plain < 1e140) || std::isnan(plain)) return plain;
  const double largest = v.lpNorm<Eigen::Infinity>();
  return largest > 0 && std::isfinite(largest) ? largest * (v / largest).norm() : largest;
}

// x·0 is NaN exactly when x is not finite, and the sum vectorises.
inline bool all_finite(const Vector& v) { return (v * 0.0).sum() == 0.0; }

inline Indices where(const Mask& chosen) {
  Indices found;
  for (Index i = 0; i < chosen.size(); ++i) {
    if (chosen[i]) found.push_back(i);
  }
  return found;
}

// Below, an empty mask chooses nothing.
inline bool same_mask(const Mask& a, const Mask& b) {
  return a.size() == b.size() ? (a == b).all() : !a.any() && !b.any();
}

inline void clear(Vector& v, const Mask& chosen) {
  for (Index i = 0; i < chosen.size(); ++i) v[i] = chosen[i] ? 0 : v[i];
}

inline Vector cleared(Vector v, const Mask& chosen) {
  clear(v, chosen);
  return v;
}

// Entries that fall into no pattern, and repeat from run to run.
inline Vector generic_vector(Index size) {
  return Vector::NullaryExpr(size, [](Index i) { return std::sin(1.0 + 2.4 * double(i)); });
}

inline double power(double base, int exponent) {
  double result = 1;
  for (int i = 0; i < exponent; ++i) result *= base;
  return result;
}

inline double factorial(int n) {
  static constexpr double kTable[] = {
      1, 1, 2, 6, 24, 120, 720, 5040, 40320, 362880, 3628800, 39916800, 479001600, 6227020800};
  return kTable[n];
}

}  // namespace largestep
