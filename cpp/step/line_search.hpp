#pragma once

#include "model/point.hpp"

namespace largestep {

// Finds a step that lowers the function and flattens its slope (the Wolfe conditions). Where the
// values differ by no more than their noise, the slopes decide. A trial point that is not finite
// only shortens the step.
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
  // `flatness` times the first slope.
  Result run(const Point& from, const Vector& direction, double t, double flatness);

  // Differences of value below this mean nothing near the point.
  double noise(const Point& point) const;
  // With a known noise, the search spends no gradient on finding it.
  void set_known_noise(double noise) { known_noise_ = noise; }

 private:
  Function& function_;
  double precision_;
  int most_trials_;
  double known_noise_ = 0, seen_noise_ = 0;
  double largest_value_ = 0;
};

}  // namespace largestep
