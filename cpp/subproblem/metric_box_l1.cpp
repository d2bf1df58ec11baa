#include "subproblem/metric_box_l1.hpp"

#include "subproblem/active_set.hpp"

namespace largestep {

Vector first_order_step(const Metric& metric, const BoxL1* box_l1, const Vector& g,
                        double stiffness) {
  if (!box_l1) return -metric.solve(g / stiffness);
  if (metric.matrix()) {
    // The stiffness is 1 in u = h·√stiffness.
    const Vector scale = Vector::Constant(g.size(), 1 / std::sqrt(stiffness));
    const ActiveSetStep found =
        solve_by_active_set(*metric.preconditioner(), g.cwiseProduct(scale), box_l1->scaled(scale));
    return box_l1->project(found.h.cwiseProduct(scale));
  }
  const Vector weights = metric.times(Vector::Constant(g.size(), stiffness));
  return Vector::NullaryExpr(
      g.size(), [&](Index i) { return box_l1->proximal(i, -(g[i] / weights[i]), weights[i]); });
}

Vector nearest_inside(const Metric& metric, const BoxL1& box_l1, const Vector& x) {
  Vector clipped = box_l1.project(x);
  if (!metric.matrix() || clipped == x) return clipped;
  const BoxL1 box(box_l1.lower() - clipped, box_l1.upper() - clipped, Vector::Zero(x.size()));
  return ProjectedPath(&box_l1, clipped,
                       first_order_step(metric, &box, metric.times(clipped - x), 1))
      .at(1);
}

// With g = ∇Φ + Mh/λ, the s in ∂ψ that makes g + s shortest is −g − Md, for the d that minimises
// g·d + ψ′(x; d) + ‖d‖²/2. Whatever that d is, the last line gives a subgradient.
Vector best_subgradient(const Metric& metric, const BoxL1* box_l1, const Point& point,
                        const Vector& h, double lambda) {
  if (!box_l1) return point.gradient;
  Vector g = point.smooth + metric.times(h) / lambda;
  if (metric.matrix() && all_finite(g)) {
    Vector slope = Vector::Zero(g.size());
    const BoxL1 cone = box_l1->tangent(point.x, slope);
    g += metric.times(first_order_step(metric, &cone, g + slope, 1));
  }
  return point.smooth + box_l1->subgradient(point.x, g);
}

}  // namespace largestep
