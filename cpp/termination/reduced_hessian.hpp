// The Lagrangian's Hessian on the tangent space of the active rows: on all of it where that is cheap,
// and otherwise on a few directions. It is measured, and owes nothing to the method's own model.
#pragma once

#include "constraints/constrained_problem.hpp"
#include "constraints/tangent_space.hpp"

namespace largestep {

// In variables that are measured by their sizes.
struct ReducedHessian {
  Matrix axes;  // Orthonormal eigenvectors,
  Vector curvatures;
  double error = 0;  // and the error of their eigenvalues.
};

// The subspace holds the `wanted` directions, as far as they are tangent.
ReducedHessian measure_reduced_hessian(ConstrainedProblem& problem, const Linearisation& at,
                                       const Vector& weights, const TangentSpace& tangents,
                                       const std::vector<Vector>& wanted);

}  // namespace largestep
