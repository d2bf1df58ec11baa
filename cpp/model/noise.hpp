// How much of a function's change near a point is rounding error.
//
// This is Moré and Wild's idea: over a span just wide enough for the values to differ, what a
// polynomial of low degree leaves unexplained is noise.
#pragma once

#include "linalg/types.hpp"

namespace largestep {

// A number within this many times its typical error is not told from zero.
inline constexpr double kNoiseBand = 6;
// A probe moves each variable by at most this share of max(|x|, 1).
inline constexpr double kNearby = 0.05;
// A search for a step starts from no less than this share of x, where rounding could mislead it.
inline constexpr double kClearOfRounding = 1e-11;
// Only a variable that shows no effect nearby is tried up to this multiple of max(|x|, 1).
inline constexpr double kFarthestProbe = 1e16;

inline Vector nearby_box(const Vector& x) { return kNearby * x.cwiseAbs().cwiseMax(1); }

// A first guess of how large a change of each variable counts as large. A start that is tiny as a
// whole is taken to show the scale, unless it is all but zero.
inline Vector typical_sizes(const Vector& x, const Vector& x0) {
  const double reach = std::max(x.lpNorm<Eigen::Infinity>(), x0.lpNorm<Eigen::Infinity>());
  return x.cwiseAbs().cwiseMax(reach > kEpsilon * kEpsilon ? std::min(reach, 1.0) : 1.0);
}

// The typical size of each row, with no square to overflow.
inline Vector level(const Matrix& samples) { return samples.cwiseAbs().rowwise().mean(); }

// Columns that each look like the function's rounding error near x. The search for a span starts at
// `steps`, and goes no wider than `most_growth` times that.
Matrix noise_samples(const VectorMap& function, const Vector& x, const Vector& steps,
                     double most_growth);

}  // namespace largestep
