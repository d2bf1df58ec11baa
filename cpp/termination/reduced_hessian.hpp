// The Lagrangian's Hessian on the tangent space of the active rows: on all of it where that is
// cheap, and otherwise on a few directions. It is measured, and owes nothing to the method's own
// model.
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

// Newton's step on that subspace, axis by axis, and the axes along which it has none.
struct TangentStep {
  // From the Lagrangian's gradient and the errors of its entries.
  TangentStep(const ReducedHessian& hessian, const Vector& gradient, const Vector& errors);

  Vector step;        // For the slopes that are more than noise.
  Vector doubt;       // The size of each entry of the step for the slopes and their errors.
  Vector unresolved;  // The descent along the axes that slope, and do not clearly curve up.
  Vector flat;        // A mixture of those that do neither.
  Vector falling;     // The axis that curves down most, if one clearly does,
  double least_curvature = 0, largest_curvature = 0;  // and the extremes, the second in size.
};

}  // namespace largestep
