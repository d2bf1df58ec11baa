#include "termination/rays.hpp"

#include <utility>

#include "model/noise.hpp"
#include "model/point.hpp"

namespace largestep {
namespace {

// Probes go outward by this factor. Over it a kink rises 4 times and a parabola 16 times, so a rise
// of less than the second is not smooth.
constexpr double kOutward = 4, kLeastSmoothRise = 6;
// The share of large terms that their rounding leaves, with the same safety as a margin.
constexpr double kCancellation = 1e-13;
// Multiples of the distance travelled, at which Φ must go on falling.
constexpr double kReaches[] = {2, 1e3, 1e6, 1e18, 1e40};
// The distance back to a rise is guessed from the sizes of x, and may be so many doublings longer.
constexpr int kMostDoublings = 6;
// A direction is never exact, so Φ may rise ahead by this share of its rise behind.
constexpr double kTailTilt = 1e-6;
// A fall that is this many times what it was halfway is a slope, however steep Φ is behind.
constexpr double kEvenFall = 1.9;
// A tail is told from a flat bottom by where Φ exceeds its limit by a margin, by this many margins,
// and by that squared. On an exponential tail the three places are evenly spaced. Before a flat
// bottom that is met as a power k ≤ 8, the second gap is 1e4^(1/k) > 3 times the first.
constexpr double kHeightRatio = 1e4;

bool is_within(const Vector& step, const Vector& x, double multiple) {
  // The reach itself is infinite if x is near overflow.
  return !step.isZero(0) && all_finite(step) &&
         (step.array().abs() <= multiple * x.array().abs().max(1.0)).all();
}

// The share of the step at which Φ has risen by this height, by bisection.
double place_of(const Rays& rays, const Vector& step, double height) {
  double low = 0, high = 1;
  while (high - low > kCancellation) {
    const double middle = (low + high) / 2;
    (rays.rise(middle * step) > height ? high : low) = middle;
  }
  return high;
}

// Whether a change of Φ, from where it first shows, grows more slowly than a parabola. One that
// stands still is a wall, or a step of rounding if it then grows like a parabola. Two that clearly
// grow, and too slowly, settle the question.
template <class Change>
bool grows_slowly(const Rays& rays, Vector step, Change change) {
  bool shown = false;
  double near = 0;
  for (int growths = 0; growths < 2 && is_within(step, rays.x, 1); step *= kOutward) {
    const double far = change(step);
    if (near > rays.margin) {
      if (!(far < kLeastSmoothRise * near)) return false;
      shown = true;
      growths += far > 2 * near;
    }
    near = far;
  }
  return shown;
}

}  // namespace

Vector Rays::lower_point(const Vector& step, const Vector& curvatures) const {
  for (Vector side : {step, Vector(-step)}) {
    while (is_within(side, x, kFarthestProbe)) {
      const double change = rise(side);
      // Far along a flat direction, large terms cancel and leave their rounding behind.
      const double terms = curvatures.dot(side.cwiseAbs2());
      const double rounding = kCancellation * (terms + std::sqrt(terms * std::abs(value)));
      if (change > -kInfinity && change < -margin - rounding) return x + side;
      if (std::abs(change) > margin + rounding || kCancellation * rounding > margin) break;
      side *= change != 0 ? kOutward : 2 * kOutward * kOutward;  // A plateau is crossed faster.
    }
  }
  return {};
}

bool Rays::has_kink(const Vector& step) const {
  return grows_slowly(*this, step, [&](const Vector& h) { return second_difference(h); });
}

bool Rays::is_against_wall(const Vector& step) const {
  const double ahead = rise(step), behind = rise(-step);
  if (std::max(ahead, behind) < kInfinity) return ahead + behind > margin && has_kink(step);
  // A minimiser may lie on the edge of the domain, if Φ has no slope there.
  const auto change = [&](const Vector& inward) { return std::abs(rise(inward)); };
  return ahead == behind || grows_slowly(*this, ahead < behind ? step : -step, change);
}

// Only the first half of the values' digits count.
bool Rays::exceeds_chord(const Vector& step, int pieces, double precision) const {
  double left = value, middle = value + rise(step / pieces);
  for (int k = 2; k <= pieces; ++k) {
    const double right = value + rise(step * k / pieces);
    const double allowed = margin + std::sqrt(precision) * (std::abs(left) + std::abs(right));
    if ((middle - left) - (right - middle) > 2 * allowed) return true;
    left = std::exchange(middle, right);
  }
  return false;
}

bool Rays::levels_off(Vector direction, const VectorMap& improve) const {
  double behind = rise(-direction);
  for (int tries = 1; !(behind > kHeightRatio * kHeightRatio * margin); ++tries) {
    if (tries == kMostDoublings) return false;
    direction *= 2;
    behind = rise(-direction);
  }
  // A run may stop on a tail with a clear fall still to come.
  const double ahead = rise(direction);
  const double allowed = margin + kTailTilt * std::min(behind, rise(-direction / 2));
  if (std::max(ahead, -ahead / kClearly) > allowed) {
    return improve && ahead > 0 && kClearly * ahead < behind && levels_off(improve(direction));
  }
  if (-ahead > kClearly * margin) {
    const double halfway = rise(direction / 2);
    if (halfway < 0 && ahead < kEvenFall * halfway) return false;
  }
  const auto place = [&](int k) {
    return place_of(*this, -direction, power(kHeightRatio, k) * margin);
  };
  const double first = place(0), second = place(1);
  return first < second && place(2) - second <= 2 * (second - first);
}

bool Rays::falls_for_ever(const Vector& direction) const {
  if (direction.isZero(0)) return false;
  double last = value;
  for (const double reach : kReaches) {
    const Vector far = x + reach * direction;
    const double next = function(far);
    if (next == -kInfinity) return true;
    if (next == 0 && last >= 0)
      return Rays{function, far, 0, kTiny}.levels_off((reach + 1) * direction);
    if (!(next < last - std::min(margin, std::abs(last)) / 2)) return false;
    last = next;
  }
  return true;
}

}  // namespace largestep
