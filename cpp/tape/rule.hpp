// An elementwise operation of one or two operands, as the sweeps see it.
#pragma once

#include <cstdint>
#include <string_view>
#include <vector>

#include "linalg/types.hpp"
#include "tape/series.hpp"

namespace largestep {

// What is known of an operation's derivatives.
enum Shape : unsigned {
  kPiecewiseLinear = 0,
  // The second derivatives that need not be zero.
  kCurvedInFirst = 1,
  kCoupled = 2,
  kCurvedInSecond = 4,
  kCurved = kCurvedInFirst | kCoupled | kCurvedInSecond,
  // A derivative may be infinite at finite operands, as those of √a and log a are at zero.
  kMayBeSteep = 8,
  // Piecewise constant, as a comparison is.
  kStepwise = 16,
  // Its value or its slope jumps where the operands are equal; or is different only there.
  kHasTies = 32,
  kTestsEquality = 64,
};

// The coefficients of a block of operands and results: for each degree, the first of an array.
struct Coefficients {
  const double *a[kMostDegree + 1], *b[kMostDegree + 1], *y[kMostDegree + 1];
};

struct Rule {
  // The sweeps know the slopes of the first three without a call.
  enum Kind : std::uint8_t { add, subtract, multiply, other };

  std::string_view name;
  Kind kind;
  bool binary;
  unsigned shape;
  double nanoseconds;  // For one value in a long array.

  double (*value)(double a, double b);
  double (*slope[2])(double a, double b, double y);
  void (*values)(const double* a, const double* b, double* y, Index count);
  // For each operand and degree: that coefficient of the slope, from those up to that degree.
  void (*slopes[2][kMostDegree + 1])(const Coefficients& in, double* out, Index count);

  // Whether the slope by the one operand changes with the other, which may be the same.
  bool is_curved(int side, int other) const { return shape & (1U << (side + other)); }
};

}  // namespace largestep
