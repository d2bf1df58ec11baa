// Φ plus the weighted violations. If each weight exceeds its row's multiplier, a solution is a
// local minimum of this. Since each row has its own weight, scaling one changes nothing.
#pragma once

#include "constraints/row_limits.hpp"

namespace largestep {

// Where Φ tends to zero it has no noise. A gain of this share of its curvature is none all the
// same, since a move far below any accuracy would make as much.
inline constexpr double kUnseenGain = 1e-21;

struct Merit {
  const RowLimits& limits;
  Vector weights{};  // For each function. The objective's is zero.

  double penalty(const Vector& values) const {
    return weights.dot(limits.violations(values).cwiseAbs());
  }
  double of(const Vector& values) const { return limits.objective(values) + penalty(values); }

  // Two values near that point tie within this. The noise of a row counts if it is near a limit.
  double tie(const Linearisation& at) const {
    double noise = at.noise[0] + kEpsilon * std::abs(limits.objective(at.values));
    for (const Hinge& hinge : limits.hinges()) {
      if (limits.is_on_variable(hinge)) continue;
      const double r = at.values[hinge.row] - hinge.offset, own = at.noise[hinge.row];
      if (hinge.violation(r) != 0 || std::abs(r) <= kClearly * own)
        noise += weights[hinge.row] * own;
    }
    return kTie * noise;
  }
};

}  // namespace largestep
