// The subproblem up to second order: minimise g·h + h·Hh/2 + regulariser(‖h‖), on H's face.
#pragma once

#include "linalg/pencil.hpp"
#include "subproblem/regulariser.hpp"

namespace largestep {

// μ is near enough once its error is this fraction of the curvature of H + μM along h.
inline constexpr double kNearEnough = 0.3;
// A bracket on μ is closed when its ends are within this share.
inline constexpr double kClosedBracket = 0.05;
// Bisection alone narrows the range of a double to a closed bracket in a fifth of these.
inline constexpr int kMostShifts = 100;

// A shift that is sure to make a direct pencil positive definite.
inline double definite_shift(const Pencil& pencil) { return 1.01 * pencil.norm_bound(); }

// Bisects a bracket on μ by its logarithm.
inline double middle_shift(double low, double high) {
  return std::sqrt(std::max(low, kEpsilon * high)) * std::sqrt(high);
}

// The upper end of a bracket on μ depends on the coordinates, so it is raised to the guess. The
// step on a convex model is then the same in all of them.
inline double first_shift(double guess, double low, double& high) {
  const double mu = guess < kInfinity ? std::max({guess, low, kTiny}) : high;
  high = std::max(high, mu);
  return mu;
}

struct QuadraticStep {
  Vector h;
  Vector hessian_h;  // H h
  bool converged = false;
  double negative_curvature = 0;  // M⁻¹H has an eigenvalue at or below minus this.
};

// `shift_guess` is a guess of slope(‖h‖). Leaves the pencil, whose metric is the regulariser's,
// factorised near that slope.
QuadraticStep solve_quadratic(Pencil& pencil, const Vector& g, const Regulariser& regulariser,
                              Tolerance tolerance, double shift_guess);

}  // namespace largestep
