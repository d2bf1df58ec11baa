// Watches for multipliers that grow without limit as x converges. The optimality conditions then
// have no solution there, although the huge curvature that comes with them makes every step tiny.
#pragma once

#include "constraints/row_limits.hpp"

namespace largestep {

class MultiplierGrowth {
 public:
  explicit MultiplierGrowth(const RowLimits& limits) : limits_(limits) {}

  // At each new iterate, with its distance from the last beside the sizes. The growth ends at the
  // rounding floor, so its end alone is no evidence of a limit.
  void observe(const Point& point, double distance) {
    const double size = norm(point.multipliers), slope = point.rows->norms[0];
    const bool may_have_limit =
        distance > kFarMove || slope < kVanished * slope_at_highest_ || meets_conditions(point);
    if (size > kSteepRise * highest_) {
      ++rises_;
    } else if (may_have_limit) {
      rises_ = 0;
    }
    if (may_have_limit || size > highest_) highest_ = size, slope_at_highest_ = slope;
  }

  bool is_endless() const { return rises_ >= kEndlessRises; }

  // Whether its multipliers balance the gradient, and belong to rows that have no slack.
  bool meets_conditions(const Point& point) const {
    const Linearisation& at = *point.rows;
    return std::max(norm(point.gradient.cwiseProduct(at.sizes)), limits_.complementarity(point)) <=
           kUnbalancedShare * at.norms[0];
  }

 private:
  // Multipliers that rise by this factor so many times have no limit.
  static constexpr double kSteepRise = 1.15;
  static constexpr int kEndlessRises = 8;
  // After a longer move, x is not converging.
  static constexpr double kFarMove = 1e-3;
  // Once Φ's gradient has fallen to this share, it no longer needs the multipliers that it did.
  static constexpr double kVanished = 1e-3;
  // What multipliers may leave of the gradient. Differences give it to about this share.
  static constexpr double kUnbalancedShare = 1e-6;

  const RowLimits& limits_;
  double highest_ = 0, slope_at_highest_ = 0;
  int rises_ = 0;
};

}  // namespace largestep
