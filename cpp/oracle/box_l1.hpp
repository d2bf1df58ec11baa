// ψ(x) = Σ weightᵢ(|xᵢ − kinkᵢ| − |kinkᵢ|) inside a box, and infinite outside: bounds and l1 as one
// convex function. Each variable's part is linear between its breakpoints: its bounds and its kink.
#pragma once

#include "linalg/types.hpp"

namespace largestep {

class BoxL1 {
 public:
  BoxL1(Vector lower, Vector upper, Vector weight);

  Index size() const { return lower_.size(); }
  const Vector& lower() const { return lower_; }
  const Vector& upper() const { return upper_; }
  const Vector& weight() const { return weight_; }

  // The same function of a step from x, of u = x/scale, and of some of the variables.
  BoxL1 from(const Vector& x) const;
  BoxL1 scaled(const Vector& scale) const;
  BoxL1 of(const Indices& variables) const;
  BoxL1 with_l1_times(double multiple) const;
  // The slope of ψ on leaving x in a direction d is `linear`·d plus this function of d.
  BoxL1 tangent(const Vector& x, Vector& linear) const;

  // Inside the box, as every x below must be.
  double value(const Vector& x) const;
  Vector project(const Vector& x) const { return x.cwiseMax(lower_).cwiseMin(upper_); }
  bool contains(const Vector& x) const {
    return !(x.array() < lower_.array() || x.array() > upper_.array()).any();
  }
  Mask has_breakpoints() const;

  // ∂ψᵢ(x) reaches from the first to the second.
  double left_slope(Index i, double x) const {
    const double weight = weight_[i], inside = x > kink_[i] ? weight : -weight;
    return x <= lower_[i] ? -kInfinity : inside;
  }
  double right_slope(Index i, double x) const {
    const double weight = weight_[i], inside = x < kink_[i] ? -weight : weight;
    return x >= upper_[i] ? kInfinity : inside;
  }
  // The nearest breakpoint on either side of x; at a bound, that bound.
  double below(Index i, double x) const {
    const double kink = kink_[i], bound = lower_[i];
    return ((weight_[i] > 0) & (kink < x) & (kink > bound)) ? kink : bound;
  }
  double above(Index i, double x) const {
    const double kink = kink_[i], bound = upper_[i];
    return ((weight_[i] > 0) & (kink > x) & (kink < bound)) ? kink : bound;
  }
  // Minimises ψᵢ(y) + stiffness·(y − x)²/2. This x may lie outside.
  double proximal(Index i, double x, double stiffness) const {
    const double pull = weight_[i] / stiffness;
    return std::clamp(std::clamp(kink_[i], x - pull, x + pull), lower_[i], upper_[i]);
  }

  // The s in ∂ψ(x) for which gradient + s has the least norm, and that sum.
  Vector subgradient(const Vector& x, const Vector& gradient) const;
  Vector least_norm_subgradient(const Vector& x, const Vector& gradient) const;
  // By how much the gradient must change to move a variable off its breakpoint. Not positive for
  // one that is free to move.
  Vector slack(const Vector& x, const Vector& gradient) const;
  Mask on_breakpoint(const Vector& x) const;
  // Those that stay there, given the least-norm subgradient w. The others span the face.
  Mask active(const Vector& x, const Vector& w) const;
  // Of a smooth function with this gradient, plus ψ, on leaving x in the direction.
  double slope(const Vector& x, const Vector& gradient, const Vector& direction) const;

  // For a move from x in the direction: where each variable would pass a breakpoint, or leave one
  // on the side on which w does not slope down. Up to there, the move changes ψ as w says.
  Vector stops(const Vector& x, const Vector& w, const Vector& direction) const;

 private:
  // The slope in ∂ψᵢ(x) that is nearest to the wanted one.
  double nearest_slope(Index i, double x, double wanted) const {
    const double left = left_slope(i, x), right = right_slope(i, x);
    const double raised = wanted < left ? left : wanted;
    return raised > right ? right : raised;
  }

  Vector lower_, upper_, weight_, kink_;
};

// x + t·direction, but no further than the stops. One that is missed only by rounding is met.
Vector advance(const Vector& x, double t, const Vector& direction, const Vector& stops);

// The line through x and x + direction, which may cross kinks. Beyond that point, it bends to keep
// each variable at the next breakpoint. Without bounds and l1 it is straight.
class ProjectedPath {
 public:
  ProjectedPath(const BoxL1* box_l1, const Vector& x, const Vector& direction);

  Vector at(double t) const;
  bool is_at(double t, const Vector& x) const {
    return stops_.size() > 0 ? t < kInfinity && x == at(t) : x == x_ + t * direction_;
  }
  // No variable moves beyond this t.
  double end() const { return end_; }

 private:
  const Vector &x_, &direction_;
  Vector stops_;
  double end_ = kInfinity;
};

}  // namespace largestep
