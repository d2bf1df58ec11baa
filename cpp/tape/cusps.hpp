// Points at which the chain rule may fail although the function is smooth.
#pragma once

#include <cmath>
#include <cstdint>

#include "tape/rule.hpp"

namespace largestep {

// A slot is a cusp if its derivative is infinite, as for √0 or 1/0, or depends on the side, as for
// |0| or a comparison of equals. This stands for a set of them.
struct Cusps {
  std::uint64_t hash = 0;     // The sum of one for each slot.
  bool has_equality = false;  // One is a test such as `x == 0`, or a quotient 0/0.

  bool any() const { return hash != 0; }
  bool operator==(const Cusps& other) const { return hash == other.hash; }
  void add(Index slot, bool is_equality = false) {
    const std::uint64_t bits = static_cast<std::uint64_t>(slot) * 0x9E3779B97F4A7C15;
    hash += (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9;
    has_equality |= is_equality;
  }
  void add(const Cusps& other) { hash += other.hash, has_equality |= other.has_equality; }
};

// Outside the domain, as for √−1, the result is NaN and no point nearby is better. For 0/0 one is.
inline bool is_steep(double a, double b, double result, double derivative) {
  return !std::isfinite(derivative) && std::isfinite(a) && std::isfinite(b) &&
         (!std::isnan(result) || (a == 0 && b == 0));
}

// A kink matters only where its slope is used. A comparison may choose between slopes.
inline bool tie_matters(const Rule& rule, bool slope_is_used) {
  return slope_is_used || (rule.shape & kStepwise);
}

// The second operand of a rule that has none is zero.
inline bool is_tied(double a, double b) { return (a == b) & (std::abs(a) < kInfinity); }

}  // namespace largestep
