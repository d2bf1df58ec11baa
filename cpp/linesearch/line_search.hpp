#pragma once

#include "model/point.hpp"

namespace largestep {

// These serve the search by values too. A step this long is on its way to overflow.
inline constexpr double kFarthest = 1e100;
// Extensions multiply the step by at least 2, by at most 4 at first, and by no more than the last.
inline constexpr double kLeastGrowth = 2, kFirstGrowth = 4, kMostGrowth = 1e3;
// A trial in a narrow bracket stays between these shares of it, so that it shrinks.
inline constexpr double kLeastShare = 0.2, kMostShare = 0.7;
// Until a step is found, the least share starts at the first and is squared down to the second.
inline constexpr double kFirstShrink = 0.1, kLeastShrink = 1e-8;
// Where Φ falls this much faster than at first, there may be other basins, and steps only double.
inline constexpr double kConcave = 1.01, kConcaveGrowth = 2;
// A first trial that is not finite on a bound may have met the edge of the domain, and is then cut
// only to this share.
inline constexpr double kShortOfEdge = 0.9;

// The next trial after t. Neither the model's own step nor `reach` is passed over.
inline double extended(double t, double next, double reach) {
  for (const double stop : {1.0, reach}) next = t < stop ? std::min(next, stop) : next;
  return next;
}

// Steps earn their length: a line search goes beyond this only while Φ keeps falling steeply.
double longest_step(const Properties& known, const Vector& x, double last_length);

// Finds a step that lowers the function and flattens its slope (the Wolfe conditions). Where the
// values differ by no more than their noise, the slopes decide. A trial point that is not finite
// only shortens the step. With a separable term it follows the ProjectedPath.
class LineSearch {
 public:
  struct Result {
    double t = 0;  // Zero if no step was found.
    Point point;
    double first_value = kNaN;  // At the first trial.
  };

  LineSearch(Function& function, double precision, int most_trials)
      : function_(function), precision_(precision), most_trials_(most_trials) {}

  // Starts at from + t·direction, and extends the step while the slope is steeper than
  // `flatness` times the first slope. It does not pass over `reach` without a trial there.
  Result run(const Point& from, const Vector& direction, double t, double wolfe_c2,
             double reach = kInfinity);

  // Differences of value below this mean nothing near the point.
  double noise(const Point& point) const;
  // Whether the last search changed that.
  bool noise_has_changed() const { return seen_noise_ != seen_before_; }
  // With a known noise, the search spends no gradient on finding it.
  void set_known_noise(double noise) { known_noise_ = noise; }

 private:
  Function& function_;
  double precision_;
  int most_trials_;
  double known_noise_ = 0, seen_noise_ = 0, seen_before_ = 0;
  double largest_value_ = 0;
};

}  // namespace largestep
