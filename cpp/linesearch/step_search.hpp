// The line search of a descent. It keeps what is known of Φ's noise and of how far a step may go,
// and searches by values where a gradient costs many of them.
#pragma once

#include "linesearch/value_search.hpp"
#include "model/evaluator.hpp"

namespace largestep {

// Above this many times the noise, values alone can place a minimum or correct a secant.
inline constexpr double kWellMeasured = kTie * kClearly;

class StepSearch {
 public:
  explicit StepSearch(Evaluator& evaluator)
      : evaluator_(evaluator), search_(evaluator, evaluator.properties().precision) {}

  // Of Φ, at the point where it was last measured.
  double noise() const { return noise_; }
  void measure_noise(const Point& point) {
    // A gradient from values can say nothing more of their noise.
    if (!evaluator_.capabilities().gradient) {
      search_.set_known_noise(kTie * evaluator_.value_noise(point.value));
    }
    noise_ = search_.noise(point);
  }

  double last_length() const { return last_length_; }
  void note_step(double length) { last_length_ = length; }
  // The multiple of the step that a first trial may take.
  double reach(const Point& point, const Vector& step) const {
    return longest_step(evaluator_.properties(), point.x, last_length_) / norm(step);
  }

  LineSearch::Result run(const Point& point, const Vector& step) {
    // A variable that rounding keeps from moving must not count in the slope.
    const Vector possible = evaluated((point.x + step) - point.x);
    const double farthest = reach(point, possible), t = std::min(1.0, farthest);
    const Capabilities supplies = evaluator_.capabilities();
    if (!supplies.gradient && !supplies.hessian) {
      if (-t * point.gradient.dot(possible) > kWellMeasured * noise_) {
        return search_by_values(evaluator_, point, possible, t, farthest, noise_);
      }
      // The noise may be only a guess, so the slopes decide well above it.
      LineSearch by_slopes(evaluator_, evaluator_.properties().precision, kMostDearTrials);
      by_slopes.set_known_noise(kTie * noise_);
      return by_slopes.run(point, possible, t, farthest);
    }
    auto found = search_.run(point, possible, t, farthest);
    if (search_.noise_has_changed()) noise_ = search_.noise(point);
    return found;
  }

 private:
  // Each trial at the noise of Φ costs a gradient from values, whose slope may be all error.
  static constexpr int kMostDearTrials = 6;

  Evaluator& evaluator_;
  LineSearch search_;
  double noise_ = 0, last_length_ = 0;
};

}  // namespace largestep
