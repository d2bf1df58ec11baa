// Minimise m(h) = T(h) + regulariser(h) + ψ(h), for a Taylor model T of order 1 to 4 and its
// bounds and l1, ψ, if it has any.
#pragma once

#include "model/taylor_model.hpp"
#include "subproblem/regulariser.hpp"

namespace largestep {

struct ModelStep {
  Vector h;
  double length = 0;        // The regulariser's r.
  double taylor_value = 0;  // T(h) + ψ(h)
  Vector taylor_gradient;   // ∇T(h)
  double residual = 0;      // The dual norm of a subgradient of m.
  double negative_curvature = 0;
  // H + μM near the step's μ; null if that failed, or at order 1.
  std::shared_ptr<Hessian> factorised;
};

// How hard to try for the terms of order 3 and 4.
struct Effort {
  int most_corrections = 1000;
  // Beyond this multiple of the second-order step, the model is not trusted.
  double reach = kInfinity;
};

// `shift_guess` is a guess of regulariser.slope(‖h‖). Returns its best step if the tolerance is out
// of reach. Where m is not convex, the step is a local minimiser.
ModelStep solve_subproblem(TaylorModel& model, const Regulariser& regulariser, Tolerance tolerance,
                           double shift_guess, Effort effort = {});

}  // namespace largestep
