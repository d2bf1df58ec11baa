#include "step/metric_term.hpp"

#include "step/face_search.hpp"

namespace largestep {

Vector first_order_step(const Metric& metric, const Separable* term, const Vector& g,
                        double stiffness) {
  if (!term) return -metric.solve(g / stiffness);
  if (metric.matrix()) {
    // The stiffness is 1 in u = h·√stiffness.
    const Vector scale = Vector::Constant(g.size(), 1 / std::sqrt(stiffness));
    const FaceStep found =
        search_faces(*metric.preconditioner(), g.cwiseProduct(scale), term->scaled(scale));
    return term->project(found.h.cwiseProduct(scale));
  }
  const Vector weights = metric.times(Vector::Constant(g.size(), stiffness));
  return Vector::NullaryExpr(
      g.size(), [&](Index i) { return term->proximal(i, -(g[i] / weights[i]), weights[i]); });
}

Vector nearest_inside(const Metric& metric, const Separable& term, const Vector& x) {
  Vector clipped = term.project(x);
  if (!metric.matrix() || clipped == x) return clipped;
  const Separable box(term.lower() - clipped, term.upper() - clipped, Vector::Zero(x.size()));
  return Path(&term, clipped, first_order_step(metric, &box, metric.times(clipped - x), 1)).at(1);
}

// With g = ∇Φ + Mh/λ, the s in ∂ψ that makes g + s shortest is −g − Md, for the d that minimises
// g·d + ψ′(x; d) + ‖d‖²/2. Whatever that d is, the last line gives a subgradient.
Vector best_subgradient(const Metric& metric, const Separable* term, const Point& point,
                        const Vector& h, double lambda) {
  if (!term) return point.gradient;
  Vector g = point.smooth + metric.times(h) / lambda;
  if (metric.matrix() && all_finite(g)) {
    Vector slope = Vector::Zero(g.size());
    const Separable cone = term->tangent(point.x, slope);
    g += metric.times(first_order_step(metric, &cone, g + slope, 1));
  }
  return point.smooth + term->subgradient(point.x, g);
}

}  // namespace largestep
