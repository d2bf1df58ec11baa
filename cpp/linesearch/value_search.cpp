#include "linesearch/value_search.hpp"

#include <vector>

namespace largestep {
namespace {

// The search ends when the parabola's minimum is within this share of the best step. A tight
// band pays where a gradient costs many values, from the given number of variables on. On a steep
// exponential it lengthens the steps, and with them the overshoot of the other variables.
constexpr double kLooseBand = 0.25, kTightBand = 0.1;
constexpr Index kVariablesForTightBand = 10;

struct Sample {
  double t, value;
};

// Of the parabola through a and b with this slope at a; infinite if it has none.
double vertex(const Sample& a, double slope, const Sample& b) {
  const double width = b.t - a.t, curvature = (b.value - a.value) / width - slope;
  return curvature > 0 ? a.t - width * slope / (2 * curvature) : kInfinity;
}

double vertex(const Sample& a, const Sample& b, const Sample& c) {
  const double first = (b.value - a.value) / (b.t - a.t),
               second = (c.value - b.value) / (c.t - b.t);
  return second > first ? (a.t + b.t) / 2 - (c.t - a.t) * first / (2 * (second - first))
                        : kInfinity;
}

}  // namespace

LineSearch::Result search_by_values(Function& function, const Point& from, const Vector& direction,
                                    double t, double reach, double noise) {
  LineSearch::Result result;
  const double slope = slope_along(function.box_l1(), from, direction);
  const double length = direction.lpNorm<Eigen::Infinity>();
  const ProjectedPath path(function.box_l1(), from.x, direction);
  const double band = direction.size() < kVariablesForTightBand ? kLooseBand : kTightBand;
  std::vector<Sample> trials{{0, from.value}};  // In order of t.
  std::size_t best = 0;
  double growth = kFirstGrowth, shrink = kFirstShrink;
  for (int count = 0, refinements = 0; count < kMostSearchTrials && -slope * t > noise; ++count) {
    t = std::min(t, path.end());
    double value = evaluate(function, path.at(t), -kInfinity).value;
    if (count == 0) result.first_value = value;
    if (!std::isfinite(value)) value = kInfinity;
    const auto by = [](auto key) { return [=](auto& a, auto& b) { return a.*key < b.*key; }; };
    const Sample trial{t, value};
    trials.insert(std::upper_bound(trials.begin(), trials.end(), trial, by(&Sample::t)), trial);
    best = std::min_element(trials.begin(), trials.end(), by(&Sample::value)) - trials.begin();

    const double at = trials[best].t;
    if (best == 0) {
      const double high = trials[1].t, guess = vertex(trials[0], slope, trials[1]);
      t = std::clamp(guess, shrink * high, kMostShare * high);
      if (count > 0) shrink = std::max(shrink * shrink, kLeastShrink);
      continue;
    }
    if (best + 1 == trials.size()) {
      t = best == 1 ? vertex(trials[0], slope, trials[1])
                    : vertex(trials[best - 2], trials[best - 1], trials[best]);
      const bool concave = trials[best].value < from.value + kConcave * slope * at;
      if (concave) growth = kLeastGrowth;
      if (std::abs(t - at) <= band * at || (t > at && at == path.end())) break;
      t = extended(at, std::min(t, growth * at), reach);
      growth *= 2;
    } else {
      const Sample &low = trials[best - 1], &high = trials[best + 1];
      t = vertex(low, trials[best], high);
      if (!(t > low.t && t < high.t)) t = (at + high.t) / 2;  // Beside a wall.
      if (++refinements > kMostRefinements || std::abs(t - at) <= band * at) break;
    }
    if (at * length > kFarthest) break;
  }
  // The gradient may not be finite beside a wall, where the value still is.
  for (; best > 0 && result.t == 0 && trials[best].value < from.value; --best) {
    result.point = evaluate(function, path.at(trials[best].t));
    if (result.point.finite()) result.t = trials[best].t;
  }
  return result;
}

}  // namespace largestep
