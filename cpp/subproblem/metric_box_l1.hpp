// Where bounds and l1 meet a metric. A diagonal one keeps the variables apart; with any other,
// each of these is a quadratic programme.
#pragma once

#include "linalg/metric.hpp"
#include "model/point.hpp"

namespace largestep {

// Minimises g·h + ψ(h) + stiffness·‖h‖²/2, for a ψ that is finite at zero, or none.
Vector first_order_step(const Metric& metric, const BoxL1* box_l1, const Vector& g,
                        double stiffness);

// The point of the box that is nearest to x.
Vector nearest_inside(const Metric& metric, const BoxL1& box_l1, const Vector& x);

// The subgradient w at the point for which λw + Mh is shortest. Without bounds and l1, the
// gradient.
Vector best_subgradient(const Metric& metric, const BoxL1* box_l1, const Point& point,
                        const Vector& h, double lambda);

}  // namespace largestep
