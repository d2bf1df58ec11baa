#pragma once

#include "objective/objective.hpp"

namespace largestep {

struct Point {
  Vector x, gradient;
  double value = kNaN;
  double gradient_norm = kNaN;  // NaN also when the gradient was not asked for.

  bool finite() const { return std::isfinite(value) && std::isfinite(gradient_norm); }
};

inline Point evaluate(Function& function, Vector x, double ceiling = kInfinity) {
  Point point{std::move(x), Vector()};
  if (!all_finite(point.x)) return point;
  point.value = function.evaluate(point.x, point.gradient, ceiling);
  if (point.gradient.size() > 0) point.gradient_norm = norm(point.gradient);
  return point;
}

}  // namespace largestep
