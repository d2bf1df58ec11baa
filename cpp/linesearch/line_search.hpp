#pragma once

#include "model/point.hpp"

namespace largestep {

// These serve the search by values too. A step this long is on its way to overflow.
inline constexpr double kFarthest = 1e90;
// Enough trials to cross the range of a double.
inline constexpr int kMostSearchTrials = 50;
// Extensions multiply the step by at least the first, and by at most the second, which doubles.
inline constexpr double kLeastGrowth = 2, kFirstGrowth = 4;
// With a step in hand, only so many more trials are worth their cost.
inline constexpr int kMostRefinements = 2;
// A trial in a narrow bracket stays between these shares of it, so that it shrinks.
inline constexpr double kLeastShare = 0.2, kMostShare = 0.7;
// Until a step is found, the least share starts at the first and is squared down to the second.
inline constexpr double kFirstShrink = 0.1, kLeastShrink = 1e-8;
// Where Φ falls this much faster than at first, there may be other basins, and steps only double.
inline constexpr double kConcave = 1.01;

// The next trial after t. Neither the model's own step nor `reach` is passed over.
inline double extended(double t, double next, double reach) {
  for (const double stop : {1.0, reach}) next = t < stop ? std::min(next, stop) : next;
  return next;
}

// Steps earn their length: a line search goes beyond this only while Φ keeps falling steeply.
double longest_step(const Properties& known, const Vector& x, double last_length);

// Finds a step that lowers the function and flattens its slope (the Wolfe conditions). Where the
// values differ by no more than their noise, the slopes decide. A trial point that is not finite
// only shortens the step. With bounds or l1 it follows the ProjectedPath.
class LineSearch {
 public:
  struct Result {
    double t = 0;  // Zero if no step was found.
    Point point;
    double first_value = kNaN;  // At the first trial.
  };

  LineSearch(Function& function, double precision, int most_trials = kMostSearchTrials)
      : function_(function), precision_(precision), most_trials_(most_trials) {}

  // Starts at from + t·direction, and extends the step while the slope stays steep. It does not
  // pass over `reach` without a trial there.
  Result run(const Point& from, const Vector& direction, double t, double reach = kInfinity);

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
