// metric="hessian": the Hessian, with what it takes to make a norm of it.
#pragma once

#include "linalg/metric.hpp"
#include "model/evaluator.hpp"

namespace largestep {

// The Hessian for a metric at x. Order 1 has no models, whose form it could take.
std::shared_ptr<Hessian> hessian_for_metric(Evaluator& evaluator, const Vector& x,
                                            Accuracy accuracy);

// For a sequence from the point. After a step with λ in the `last` metric M, it is H + M/λ, and so
// keeps the damping that the step needed; before any, λ is NaN. It is a diagonal if the Hessian's
// entries are not stored, and null if they are not finite.
std::shared_ptr<Metric> metric_from(Hessian& hessian, const Point& point, const Metric& last,
                                    double lambda);

}  // namespace largestep
