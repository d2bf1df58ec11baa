#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <functional>
#include <limits>
#include <utility>
#include <vector>

namespace largestep {

using Index = Eigen::Index;
using Vector = Eigen::VectorXd;
using Matrix = Eigen::MatrixXd;
using Array = Eigen::ArrayXd;
using Mask = Eigen::ArrayX<bool>;
using Indices = std::vector<Index>;
using MatrixRef = Eigen::Ref<Matrix>;
using ConstMatrixRef = Eigen::Ref<const Matrix>;
using VectorMap = std::function<Vector(const Vector&)>;

inline constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
inline constexpr double kInfinity = std::numeric_limits<double>::infinity();
inline constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
inline constexpr double kTiny = 1e-300;

inline bool is_safe_to_square(double size) { return size > 1e-140 && size < 1e140; }

// The Euclidean norm, also where the squares overflow or underflow.
inline double norm(const Vector& v) {
  const double plain = v.norm();
  if (is_safe_to_square(plain) || std::isnan(plain)) return plain;
  const double largest = v.lpNorm<Eigen::Infinity>();
  return largest > 0 && std::isfinite(largest) ? largest * (v / largest).norm() : largest;
}

// x·0 is NaN exactly when x is not finite, and the sum vectorises.
inline bool all_finite(const Vector& v) { return (v * 0.0).sum() == 0.0; }

// Compilers vectorise a loop over bytes, but not one over booleans.
inline const unsigned char* bytes(const Mask& mask) {
  return reinterpret_cast<const unsigned char*>(mask.data());
}
inline unsigned char* bytes(Mask& mask) { return reinterpret_cast<unsigned char*>(mask.data()); }

inline Indices where(const Mask& chosen) {
  Indices found(chosen.count() + 1);
  std::size_t next = 0;
  for (Index i = 0; i < chosen.size(); ++i) {
    found[next] = i;
    next += bytes(chosen)[i];  // A branch here would be hard to predict.
  }
  found.pop_back();
  return found;
}

// Below, an empty mask chooses nothing.
inline bool same_mask(const Mask& a, const Mask& b) {
  if (a.size() != b.size()) return !a.any() && !b.any();
  return std::equal(bytes(a), bytes(a) + a.size(), bytes(b));
}

inline void clear(Vector& v, const Mask& chosen) {
  double* __restrict entries = v.data();
  const unsigned char* marks = bytes(chosen);
  for (Index i = 0, size = chosen.size(); i < size; ++i) entries[i] = marks[i] ? 0 : entries[i];
}

inline Vector cleared(Vector v, const Mask& chosen) {
  clear(v, chosen);
  return v;
}

// Entries of size 0.5 to 1, which repeat from run to run. The sizes are spread by the golden ratio,
// so that no two are close. The signs are random, so that no plain pattern is orthogonal to them.
inline Vector generic_vector(Index size, int seed = 0) {
  return Vector::NullaryExpr(size, [=](Index i) {
    std::uint64_t bits = static_cast<std::uint64_t>(i + 1 + seed * size) * 0x9E3779B97F4A7C15;
    const double entry = 0.5 + 0x1p-54 * static_cast<double>(bits >> 11);
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9;  // The mixing of SplitMix64.
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EB;
    return bits >> 63 ? entry : -entry;
  });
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
