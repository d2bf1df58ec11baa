#pragma once

#include <utility>

#include "linalg/passes.hpp"
#include "oracle/oracle.hpp"

namespace largestep {

// Two values tie when they are within this many times the typical error of one, and are clearly
// apart at this many ties.
inline constexpr double kTie = 8, kClearly = 100;

struct Linearisation;

// With bounds or l1, the value includes them, and the gradient is the least-norm subgradient. With
// constraints, it is the gradient of the Lagrangian.
struct Point {
  Vector x, gradient;
  double value = kNaN;
  double gradient_norm = kNaN;  // NaN also when the gradient was not asked for.
  Vector smooth{};              // Only with bounds or l1: the gradient without them,
  double penalty = 0;           // and their value.
  std::shared_ptr<const Linearisation> rows{};  // Only with constraints: those at x,
  Vector multipliers{};                         // and a multiplier for each limit.

  const Vector& smooth_gradient() const { return smooth.size() > 0 ? smooth : gradient; }
  bool finite() const { return std::isfinite(value) && std::isfinite(gradient_norm); }
};

// The lower point is better. Between values that tie, it is the one with the smaller gradient.
inline bool is_better(const Point& point, const Point& other, double tie) {
  const double fall = other.value - point.value;
  return fall > tie || (fall >= -tie && point.gradient_norm < other.gradient_norm);
}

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

// x must lie inside the box.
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
