#include "oracle/box_l1.hpp"

#include <utility>

#include "linalg/passes.hpp"

namespace largestep {
namespace {

// A step to a breakpoint is a difference that has been scaled there and back.
constexpr double kStepRounding = 8 * kEpsilon;

// A plain loop, which the compiler vectorises, and which threads share if it is long.
template <class Result = Vector, class Entry>
Result each(Index size, Entry entry) {
  Result result(size);
  for_pieces(size, [&](Piece of) {
    typename Result::Scalar* __restrict out = result.data();
    for (Index i = of.first; i < of.first + of.count; ++i) out[i] = entry(i);
  });
  return result;
}

}  // namespace

BoxL1::BoxL1(Vector lower, Vector upper, Vector weight)
    : lower_(std::move(lower)),
      upper_(std::move(upper)),
      weight_(std::move(weight)),
      kink_(Vector::Zero(lower_.size())) {}

BoxL1 BoxL1::from(const Vector& x) const {
  BoxL1 moved(lower_ - x, upper_ - x, weight_);
  moved.kink_ = kink_ - x;
  return moved;
}

BoxL1 BoxL1::scaled(const Vector& scale) const {
  BoxL1 changed(lower_.cwiseQuotient(scale), upper_.cwiseQuotient(scale),
                weight_.cwiseProduct(scale));
  changed.kink_ = kink_.cwiseQuotient(scale);
  return changed;
}

BoxL1 BoxL1::of(const Indices& variables) const {
  BoxL1 part(lower_(variables), upper_(variables), weight_(variables));
  part.kink_ = kink_(variables);
  return part;
}

BoxL1 BoxL1::with_l1_times(double multiple) const {
  BoxL1 changed = *this;
  changed.weight_ *= multiple;
  return changed;
}

BoxL1 BoxL1::tangent(const Vector& x, Vector& linear) const {
  const Vector endless = Vector::Constant(size(), kInfinity);
  linear = weight_.cwiseProduct((x - kink_).cwiseSign());
  return {(x.array() > lower_.array()).select(-endless, 0),
          (x.array() < upper_.array()).select(endless, 0),
          (x.array() == kink_.array()).select(weight_, 0)};
}

// By cases, so that a short step loses no digits to a distant kink.
double BoxL1::value(const Vector& x) const {
  return total(each(size(), [&](Index i) {
    const double k = kink_[i], towards = k > 0 ? x[i] : -x[i];
    return weight_[i] * (towards < std::abs(k) ? -towards : towards - 2 * std::abs(k));
  }));
}

Mask BoxL1::has_breakpoints() const {
  return lower_.array() > -kInfinity || upper_.array() < kInfinity || weight_.array() > 0;
}

Vector BoxL1::subgradient(const Vector& x, const Vector& gradient) const {
  return each(size(), [&](Index i) { return nearest_slope(i, x[i], -gradient[i]); });
}

Vector BoxL1::least_norm_subgradient(const Vector& x, const Vector& gradient) const {
  return each(size(), [&](Index i) { return gradient[i] + nearest_slope(i, x[i], -gradient[i]); });
}

Vector BoxL1::slack(const Vector& x, const Vector& gradient) const {
  return each(size(), [&](Index i) {
    const double down = -gradient[i] - left_slope(i, x[i]), up = gradient[i] + right_slope(i, x[i]);
    return up < down ? up : down;
  });
}

Mask BoxL1::on_breakpoint(const Vector& x) const {
  return each<Mask>(size(), [&](Index i) { return left_slope(i, x[i]) < right_slope(i, x[i]); });
}

Mask BoxL1::active(const Vector& x, const Vector& w) const {
  return each<Mask>(
      size(), [&](Index i) { return (left_slope(i, x[i]) < right_slope(i, x[i])) & (w[i] == 0); });
}

double BoxL1::slope(const Vector& x, const Vector& gradient, const Vector& direction) const {
  return total(each(size(), [&](Index i) {
    const double d = direction[i], left = left_slope(i, x[i]), right = right_slope(i, x[i]);
    const double rate = d * (gradient[i] + (d > 0 ? right : left));
    return d == 0 ? 0 : rate;
  }));
}

Vector BoxL1::stops(const Vector& x, const Vector& w, const Vector& direction) const {
  return each(size(), [&](Index i) {
    const double at = x[i], high = above(i, at), low = below(i, at);
    const double next = direction[i] > 0 ? high : low, slope = direction[i] > 0 ? w[i] : -w[i];
    const bool on_breakpoint = left_slope(i, at) < right_slope(i, at);
    return ((slope >= 0) & on_breakpoint) ? at : next;
  });
}

Vector advance(const Vector& x, double t, const Vector& direction, const Vector& stops) {
  return each(x.size(), [&](Index i) {
    const double step = t * direction[i], stop = stops[i], moved = x[i] + step;
    return std::abs(step) * (1 + kStepRounding) >= std::abs(stop - x[i]) ? stop : moved;
  });
}

ProjectedPath::ProjectedPath(const BoxL1* box_l1, const Vector& x, const Vector& direction)
    : x_(x), direction_(direction) {
  if (!box_l1) return;
  const Vector &lower = box_l1->lower(), &upper = box_l1->upper();
  stops_ = each(x.size(), [&](Index i) {
    const double at = x[i], d = direction[i], high = box_l1->above(i, at),
                 low = box_l1->below(i, at);
    const double top = upper[i], bottom = lower[i];
    const double near = d > 0 ? high : low, bound = d > 0 ? top : bottom;
    return std::abs(d) * (1 - kStepRounding) > std::abs(near - at) ? bound : near;
  });
  const Vector ends = each(x.size(), [&](Index i) {
    const double d = direction[i], t = (stops_[i] - x[i]) / d;
    return d != 0 ? t : 0;
  });
  end_ = std::max(0.0, ends.maxCoeff());
}

Vector ProjectedPath::at(double t) const {
  return stops_.size() > 0 ? advance(x_, t, direction_, stops_) : evaluated(x_ + t * direction_);
}

}  // namespace largestep
