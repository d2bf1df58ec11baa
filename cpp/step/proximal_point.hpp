// A step of the framework from a ṽ outside the domain, where Φ has no Taylor model.
#pragma once

#include "model/problem.hpp"

namespace largestep {

// The subgradient w at the point for which λw + h is shortest. Without a term, the gradient.
Vector best_subgradient(const Separable* term, const Point& point, const Vector& h, double lambda);

// Descends on Φ(x) + ‖x − ṽ‖²/(2λ) from `from`, a point inside the domain, until the error
// inequality ‖λw + x − ṽ‖ ≤ sigma·‖x − ṽ‖ holds. Returns an empty point if it cannot.
Point proximal_point(Problem& problem, const Point& from, const Vector& v_tilde, double lambda,
                     double sigma);

}  // namespace largestep
