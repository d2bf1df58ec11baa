// What Φ does on the lines through a point, from its values alone.
#pragma once

#include "linalg/types.hpp"

namespace largestep {

struct Rays {
  std::function<double(const Vector&)> function;
  Vector x;
  double value;
  double margin;  // Differences of Φ within this mean nothing.

  // Infinite outside the domain.
  double rise(const Vector& step) const {
    const double change = function(x + step) - value;
    return std::isnan(change) ? kInfinity : change;
  }
  double second_difference(const Vector& step) const { return rise(step) + rise(-step); }

  // Follows the line to both sides, from `step` on, until Φ clearly rises or clearly falls. Returns
  // the lower point, or an empty vector. `curvatures` is the Hessian's diagonal.
  Vector lower_point(const Vector& step, const Vector& curvatures) const;
  // Whether the second difference, from where it first shows, grows too slowly for a smooth Φ.
  bool has_kink(const Vector& step) const;
  // Whether Φ jumps or has a kink within the step, or slopes down to the edge of its domain there.
  bool is_against_wall(const Vector& step) const;
  // Whether Φ lies above a chord between the ends of the step's pieces, which no convex Φ does.
  bool exceeds_chord(const Vector& step, int pieces, double precision) const;
  // Whether Φ is level ahead, and comes down to that level from behind as an exponential tail does.
  // `improve` may give a better direction, for a second try.
  bool levels_off(Vector direction, const VectorMap& improve = {}) const;
  // Whether Φ falls however far the direction is followed, or fades to zero along it.
  bool falls_for_ever(const Vector& direction) const;
};

}  // namespace largestep
