// How far a point is from the minimiser, in a measure that no scaling of Φ changes.
#pragma once

#include "model/problem.hpp"

namespace largestep {

// max |stepᵢ| / |xᵢ|. A component far below the others cannot have digits of its own, and is
// compared with a thousandth of them, both as they are and scaled by the Hessian's diagonal (which
// may be empty). `least_size` serves a minimiser at zero.
double relative_size(const Vector& step, const Vector& x, const Vector& diagonal,
                     double least_size);

struct ErrorEstimate {
  double error = kInfinity;  // The relative size of Newton's step; infinite if there is none.
  double decrease = 0;       // What that step promises, if the Hessian could be factorised.
  Vector diagonal;           // Of the Hessian; may be empty.
};

ErrorEstimate estimate_error(Problem& problem, const Point& point, double least_size);

}  // namespace largestep
