// Minimise g·h + h·(H + μI)h/2 + ψ(h): find the face, and take Newton's step on it.
#pragma once

#include <optional>

#include "linalg/hessian.hpp"
#include "objective/separable.hpp"
#include "step/regulariser.hpp"

namespace largestep {

struct FaceStep {
  Vector h;
  Vector hessian_h;    // H h
  bool convex = true;  // If not, the search ended on a face where H + μI is not positive definite,
  double negative_curvature = 0;  // and may have seen an eigenvalue of H at or below minus this.
};

// Without `shift`, μI is what the last factorisation added. `start` may be empty. Krylov iteration
// ends at the tolerance, and a factorisation only at the minimiser. H is left on the last face.
FaceStep search_faces(Hessian& hessian, const Vector& g, const Separable& term,
                      std::optional<double> shift, Tolerance tolerance, const Vector& start = {});

}  // namespace largestep
