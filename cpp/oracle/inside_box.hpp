// What lets differences and probes pass the bounds, although the user's functions never do.
#pragma once

#include "oracle/box_l1.hpp"

namespace largestep {

// A parabola gives one-sided differences the order of central ones.
inline constexpr int kValueDegree = 2;
// A slope that is infinite on a bound is taken this far inside: a few roundings or, at zero, so
// little that no value changes and yet no usual slope overflows.
inline constexpr double kJustInside = 4 * kEpsilon, kJustAboveZero = 1e-100;

// The polynomial through the nodes, which lie inside, has Σ weight·f(node) at the point.
struct Stencil {
  std::vector<Vector> nodes;
  std::vector<double> weights;

  // For an f that gives a number or a vector. Differences are summed, so a constant stays exact.
  template <class Function>
  auto apply(Function f) const {
    using Value = decltype(f(nodes[0]));
    const Value first = f(nodes[0]);
    if (nodes.size() == 1) return first;
    Value change = weights[1] * (f(nodes[1]) - first);
    for (std::size_t k = 2; k < nodes.size(); ++k) change += weights[k] * (f(nodes[k]) - first);
    return Value(first + change);
  }
};

// For an x outside the box: on the line from x through its projection. A central difference that
// uses it becomes the one-sided difference of the same order. A fixed variable has no effect.
Stencil extrapolation(const BoxL1& box, const Vector& x, int degree);

// x with the variables that are on a bound moved inside: by `share` of their sizes, and by no less
// than `least` times the smaller of 1 and the box's width.
Vector off_edge(const BoxL1& box, const Vector& x, double share, double least);

}  // namespace largestep
