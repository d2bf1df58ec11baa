// A step of the framework from a ṽ outside the domain, where Φ has no Taylor model.
#pragma once

#include "model/evaluator.hpp"

namespace largestep {

// Descends on Φ(x) + ‖x − ṽ‖²/(2λ) from `from`, a point inside the domain, until the error
// inequality ‖λM⁻¹w + x − ṽ‖ ≤ sigma·‖x − ṽ‖ holds. Returns an empty point if it cannot.
Point proximal_point(Evaluator& evaluator, const Metric& metric, const Point& from,
                     const Vector& v_tilde, double lambda, double sigma);

}  // namespace largestep
