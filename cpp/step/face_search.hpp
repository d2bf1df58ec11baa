// Minimise g·h + h·(H + μM)h/2 + ψ(h): find the face, and take Newton's step on it.
#pragma once

#include "linalg/pencil.hpp"
#include "objective/separable.hpp"
#include "step/regulariser.hpp"

namespace largestep {

struct FaceStep {
  Vector h;
  Vector hessian_h;    // H h
  bool convex = true;  // If not, the search ended on a face where H + μM is not positive definite,
  double negative_curvature = 0;  // and may have seen an eigenvalue of M⁻¹H at or below minus this.
};

// `start` may be empty. Krylov iteration ends at the tolerance, and a factorisation only at the
// minimiser. The pencil is left on the last face.
FaceStep search_faces(Pencil& pencil, const Vector& g, const Separable& term, double mu,
                      Tolerance tolerance, const Vector& start);
// The same, where μM is what the last factorisation of a direct H added.
FaceStep search_faces(Hessian& hessian, const Vector& g, const Separable& term);

}  // namespace largestep
