#pragma once

#include "linalg/metric.hpp"

namespace largestep {

// A number beyond this, or below its inverse, leaves too little room for further factors.
inline constexpr double kNearOverflow = 1e280;

// The nearest ℓ or λ whose products with other numbers are finite.
inline double representable(double parameter) {
  return std::clamp(parameter, 1 / kNearOverflow, kNearOverflow);
}

// shift·r²/2 + weight·r^(p+1)/(p+1) of r = ‖h + offset‖. Its gradient is slope(r)·M(h + offset).
struct Regulariser {
  double shift;
  double weight;
  int order;
  Vector offset{};  // Empty, unless ṽ is outside the box and the model is at its projection.
  const Metric& metric = Metric::identity();

  Vector from_centre(Vector h) const {
    if (offset.size() > 0) h += offset;
    return h;
  }
  double radius(const Vector& h) const {
    return offset.size() > 0 ? metric.norm(h + offset) : metric.norm(h);
  }
  Vector gradient(const Vector& h, double r) const {
    return slope(r) * metric.times(from_centre(h));
  }
  double slope(double r) const { return shift + weight * power(r, order - 1); }
  double value(double r) const {
    return r * r * (shift / 2 + weight * power(r, order - 1) / (order + 1));
  }

  // The r > 0 with (curvature + slope(r))·r = force: the subproblem in one dimension.
  double length(double curvature, double gradient_norm) const {
    const double linear = curvature + shift;
    if (order == 1 || weight == 0) return gradient_norm / std::max(linear + weight, 0.0);
    // The equation is convex in r, so Newton's method falls to the root from this upper bound.
    double r = std::pow(gradient_norm, 1.0 / order) / std::pow(weight, 1.0 / order);
    if (linear > 0) r = std::min(r, gradient_norm / linear);
    if (linear < 0) r += std::pow(-linear / weight, 1.0 / (order - 1));
    for (int iteration = 0; iteration < 60; ++iteration) {
      const double extra = weight * power(r, order - 1);
      const double fall = ((linear + extra) * r - gradient_norm) / (linear + order * extra);
      if (!(fall > kEpsilon * r)) break;
      r -= fall;
    }
    return r;
  }
};

// A step is good enough when, in the dual norm, ‖∇m(h)‖ ≤ absolute + relative·slope(r)·r, for the
// subproblem's m.
struct Tolerance {
  double absolute;
  double relative;
  // Any step will do once Krylov iteration has taken so many products.
  double most_products = kInfinity;

  double at(const Regulariser& regulariser, double r) const {
    return absolute + relative * regulariser.slope(r) * r;
  }
};

}  // namespace largestep
