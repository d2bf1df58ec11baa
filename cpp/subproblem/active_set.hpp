// Minimise g·h + h·(H + μM)h/2 + ψ(h): find the active set, and take Newton's step in the rest.
#pragma once

#include "linalg/pencil.hpp"
#include "oracle/box_l1.hpp"
#include "subproblem/regulariser.hpp"

namespace largestep {

struct ActiveSetStep {
  Vector h;
  Vector hessian_h;    // H h
  bool convex = true;  // If not, the search ended on a face where H + μM is not positive definite,
  double negative_curvature = 0;  // and may have seen an eigenvalue of M⁻¹H at or below minus this.
};

// The work that one subproblem may still do, over all its shifts. Each round lowers the quadratic,
// so a search that runs out still gives a descent step.
struct Budget {
  explicit Budget(Index size, double most_products = kInfinity);
  bool is_spent() const { return rounds <= 0 || products <= 0; }

  Index rounds;     // Each has at most one factorisation.
  double products;  // Of Krylov iteration.
};

// Within the budget, Krylov iteration ends at the tolerance, and a factorisation only at the
// minimiser. The pencil is left on the last face.
ActiveSetStep solve_by_active_set(Pencil& pencil, const Vector& g, const BoxL1& box_l1, double mu,
                                  Tolerance tolerance, Budget& budget);
// The same with no tolerance, where μM is what the last factorisation of a direct H added.
ActiveSetStep solve_by_active_set(Hessian& hessian, const Vector& g, const BoxL1& box_l1);

}  // namespace largestep
