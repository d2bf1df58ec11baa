#include "objective/separable.hpp"

#include <utility>

#include "linalg/passes.hpp"

namespace largestep {
namespace {

// A step to a breakpoint is a difference that has been scaled there and back.
constexpr double kStepRounding = 8 * kEpsilon;

// A plain loop, which the compiler vectorises, and which threads share if it is long.
template <class Entry>
Vector each(Index size, Entry entry) {
  Vector result(size);
  for_pieces(size, [&](Piece of) {
    double* __restrict out = result.data();
    for (Index i = of.first; i < of.first + of.count; ++i) out[i] = entry(i);
  });
  return result;
}

}  // namespace

Separable::Separable(Vector lower, Vector upper, Vector weight)
    : lower_(std::move(lower)),
      upper_(std::move(upper)),
      weight_(std::move(weight)),
      kink_(Vector::Zero(lower_.size())) {}

Separable Separable::from(const Vector& x) const {
  Separable moved(lower_ - x, upper_ - x, weight_);
  moved.kink_ = kink_ - x;
  return moved;
}

Separable Separable::scaled(const Vector& scale) const {
  Separable changed(lower_.cwiseQuotient(scale), upper_.cwiseQuotient(scale),
                    weight_.cwiseProduct(scale));
  changed.kink_ = kink_.cwiseQuotient(scale);
  return changed;
}

Separable Separable::of(const Indices& variables) const {
  Separable part(lower_(variables), upper_(variables), weight_(variables));
  part.kink_ = kink_(variables);
  return part;
}

Separable Separable::tangent(const Vector& x, Vector& linear) const {
  const Vector endless = Vector::Constant(size(), kInfinity);
  linear = weight_.cwiseProduct((x - kink_).cwiseSign());
  return {(x.array() > lower_.array()).select(-endless, 0),
          (x.array() < upper_.array()).select(endless, 0),
          (x.array() == kink_.array()).select(weight_, 0)};
}

// By cases, so that a short step loses no digits to a distant kink.
double Separable::value(const Vector& x) const {
  return total(each(size(), [&](Index i) {
    const double k = kink_[i], towards = k > 0 ? x[i] : -x[i];
    return weight_[i] * (towards < std::abs(k) ? -towards : towards - 2 * std::abs(k));
  }));
}

Mask Separable::has_breakpoints() const {
  return lower_.array() > -kInfinity || upper_.array() < kInfinity || weight_.array() > 0;
}

Vector Separable::subgradient(const Vector& x, const Vector& gradient) const {
  return each(size(), [&](Index i) { return nearest_slope(i, x[i], -gradient[i]); });
}

Vector Separable::shortest(const Vector& x, const Vector& gradient) const {
  return each(size(), [&](Index i) { return gradient[i] + nearest_slope(i, x[i], -gradient[i]); });
}

Vector Separable::slack(const Vector& x, const Vector& gradient) const {
  return each(size(), [&](Index i) {
    const double down = -gradient[i] - left_slope(i, x[i]), up = gradient[i] + right_slope(i, x[i]);
    return up < down ? up : down;
  });
}

Mask Separable::on_breakpoint(const Vector& x) const {
  return each(size(), [&](Index i) { return right_slope(i, x[i]) - left_slope(i, x[i]); }).array() >
         0;
}

double Separable::slope(const Vector& x, const Vector& gradient, const Vector& direction) const {
  return total(each(size(), [&](Index i) {
    const double d = direction[i], left = left_slope(i, x[i]), right = right_slope(i, x[i]);
    const double rate = d * (gradient[i] + (d > 0 ? right : left));
    return d == 0 ? 0 : rate;
  }));
}

Vector Separable::stops(const Vector& x, const Vector& w, const Vector& direction) const {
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

Path::Path(const Separable* term, const Vector& x, const Vector& direction)
    : x_(x), direction_(direction) {
  if (!term) return;
  stops_.resize(x.size());
  end_ = 0;
  for (Index i = 0; i < x.size(); ++i) {
    const double d = direction[i], near = d > 0 ? term->above(i, x[i]) : term->below(i, x[i]);
    const bool passes = std::abs(d) * (1 - kStepRounding) > std::abs(near - x[i]);
    stops_[i] = !passes ? near : d > 0 ? term->upper()[i] : term->lower()[i];
    if (d == 0) continue;
    const double t = (stops_[i] - x[i]) / d;
    first_stop_ = std::min(first_stop_, t);
    end_ = std::max(end_, t);
  }
}

bool Path::first_stops_at(double t) const { return std::abs(t - first_stop_) <= kStepRounding * t; }

Vector Path::at(double t) const {
  return stops_.size() > 0 ? advance(x_, t, direction_, stops_) : evaluated(x_ + t * direction_);
}

}  // namespace largestep
