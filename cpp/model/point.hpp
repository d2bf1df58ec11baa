#pragma once

#include <utility>

#include "linalg/passes.hpp"
#include "oracle/oracle.hpp"

namespace largestep {

// With a separable term, the value includes it, and the gradient is the shortest subgradient.
struct Point {
  Vector x, gradient;
  double value = kNaN;
  double gradient_norm = kNaN;  // NaN also when the gradient was not asked for.
  Vector smooth{};              // Only with a term: the gradient without it,
  double penalty = 0;           // and its value.

  const Vector& smooth_gradient() const { return smooth.size() > 0 ? smooth : gradient; }
  bool finite() const { return std::isfinite(value) && std::isfinite(gradient_norm); }
};

// From the smooth part's value and gradient, which may be empty.
inline void complete(Point& point, const BoxL1* box_l1) {
  if (box_l1) point.value += point.penalty;
  if (point.gradient.size() == 0) return;
  if (box_l1) {
    point.smooth = std::move(point.gradient);
    point.gradient = box_l1->least_norm_subgradient(point.x, point.smooth);
  }
  point.gradient_norm = norm(point.gradient);
}

// x must lie inside the term's box.
inline Point evaluate(Function& function, const BoxL1* box_l1, Vector x,
                      double ceiling = kInfinity) {
  Point point{std::move(x), Vector()};
  if (!all_finite(point.x)) return point;
  if (box_l1) point.penalty = box_l1->value(point.x);
  point.value = function.evaluate(point.x, point.gradient, ceiling - point.penalty);
  complete(point, box_l1);
  return point;
}

inline Point evaluate(Function& function, Vector x, double ceiling = kInfinity) {
  return evaluate(function, function.box_l1(), std::move(x), ceiling);
}

// On leaving the point in this direction.
inline double slope_along(const BoxL1* box_l1, const Point& point, const Vector& direction) {
  return box_l1 ? box_l1->slope(point.x, point.smooth, direction) : dot(point.gradient, direction);
}

}  // namespace largestep
