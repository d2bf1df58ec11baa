#include "linesearch/line_search.hpp"

#include <utility>

#include "linalg/passes.hpp"

namespace largestep {
namespace {

// Armijo's share of the fall that the slope promises.
constexpr double kSufficientDecrease = 1e-4;
// Wolfe's c₂, at its usual value for steps like Newton's.
constexpr double kWolfeC2 = 0.9;
// Relative to x: no hill fits between the two ends.
constexpr double kSmallStep = 1e-3;

// A change is noise if it is this many times what the slopes explain, yet within this share of the
// largest value so far.
constexpr double kUnexplained = 3, kMostNoise = 1e-4;
// A first trial goes no further than max(‖x‖, 1) or twice the last step, since Φ may have other
// basins, or take for ever far away. One that is known to be convex allows this multiple of that.
constexpr double kReachIfConvex = 100;

struct Trial {
  double t, value, slope;
};

// The minimiser of the cubic through both ends, or of the parabola when a slope is missing or the
// values are noise. NaN when there is none.
double interpolate(const Trial& a, const Trial& b, double noise) {
  const double width = b.t - a.t, mean = (b.value - a.value) / width;
  if (std::isnan(b.slope)) return a.t + width * a.slope / (2 * (a.slope - mean));
  const double secant = a.t + width * a.slope / (a.slope - b.slope);
  if (std::abs(b.value - a.value) <= kClearly * noise) return secant;
  const double z = (a.slope + b.slope - 3 * mean) / -a.slope, end = b.slope / -a.slope;
  const double root = std::sqrt(z * z + end);
  const double cubic = b.t - width * (end + root - z) / (end + 1 + 2 * root);
  return std::isfinite(cubic) ? cubic : secant;
}

}  // namespace

double longest_step(const Properties& known, const Vector& x, double last_length) {
  const double multiple = known.convex ? kReachIfConvex : 1;
  return multiple * std::max({norm(x), 1.0, kLeastGrowth * last_length});
}

double LineSearch::noise(const Point& point) const {
  double from_x = total(point.gradient.cwiseProduct(point.x).cwiseAbs());
  // A difference across a jump gives a vast slope, but rounding x cannot outweigh all of Φ.
  from_x = std::min(from_x, std::max(largest_value_, std::abs(point.value)) / precision_);
  if (const BoxL1* box_l1 = function_.box_l1()) from_x += box_l1->weight().dot(point.x.cwiseAbs());
  return known_noise_ + seen_noise_ + precision_ * (kTie * std::abs(point.value) + from_x);
}

LineSearch::Result LineSearch::run(const Point& from, const Vector& direction, double t,
                                   double reach) {
  Result result;
  seen_before_ = seen_noise_;
  const Trial start{0, from.value, slope_along(function_.box_l1(), from, direction)};
  if (!(start.slope < 0 && start.slope > -kInfinity)) return result;
  largest_value_ = std::max(largest_value_, std::abs(from.value));
  const double length = largest(direction), size = largest(from.x);
  double tie = noise(from);
  const ProjectedPath path(function_.box_l1(), from.x, direction);

  Trial low = start, before = start, high{kInfinity, kNaN, kNaN};
  double growth = kFirstGrowth, shrink = kFirstShrink;
  int refinements = 0;
  for (int count = 0; count < most_trials_; ++count) {
    t = std::min(t, path.end());
    Vector x = path.at(t);
    if (path.is_at(low.t, x) || path.is_at(high.t, x)) break;
    const bool small = known_noise_ == 0 && t * length <= kSmallStep * size;
    Point point = evaluate(function_, std::move(x), small ? kInfinity : low.value + tie);
    const Trial trial{t, point.value, point.finite() ? dot(point.gradient, direction) : kNaN};
    if (count == 0) result.first_value = trial.value;

    // Between two near points, a change that neither slope explains is noise.
    const double change = std::abs(trial.value - start.value);
    if (small && point.finite() && change > tie && change < kMostNoise * largest_value_ &&
        change > kUnexplained * t * std::max(-start.slope, std::abs(trial.slope))) {
      seen_noise_ = 2 * change;
      tie = noise(from);
    }

    const bool fell = change > tie && trial.value <= low.value + tie &&
                      trial.value <= start.value + kSufficientDecrease * t * start.slope;
    const bool tied = change <= tie && result.t == 0 && trial.slope <= -kWolfeC2 * start.slope;
    if (!point.finite() || !(fell || tied)) {
      high = trial;
    } else {
      const bool flat = trial.slope >= kWolfeC2 * start.slope || t == path.end();
      if (fell || flat) {
        result.t = t;
        result.point = std::move(point);
      }
      if (flat || t * length > kFarthest) break;
      before = std::exchange(low, trial);
    }

    if (high.t == kInfinity) {
      if (trial.slope < kConcave * start.slope) growth = kLeastGrowth;
      const double guess = interpolate(before, low, tie);
      const double next = guess > t ? std::clamp(guess, kLeastGrowth * t, growth * t) : growth * t;
      t = extended(t, next, reach);
      growth *= 2;
    } else if (result.t > 0 && ++refinements > kMostRefinements) {
      break;
    } else {
      const double width = high.t - low.t, guess = interpolate(low, high, tie);
      const double least = low.t + (low.t > 0 ? kLeastShare : shrink) * width;
      t = guess > least ? std::min(guess, low.t + kMostShare * width) : least;
      if (count > 0) shrink = std::max(shrink * shrink, kLeastShrink);
    }
  }
  return result;
}

}  // namespace largestep
