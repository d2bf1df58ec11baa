// Whether a run is getting anywhere, and when it is worth the cost of a test that it did not ask
// for.
#pragma once

#include "model/point.hpp"

namespace largestep {

class Progress {
 public:
  Progress(const Point& start, int order, bool descends)
      : patience_(order == 1 ? kFirstOrderPatience[descends] : kUsualPatience[descends]),
        due_norm_(kFirstTest[descends] * start.gradient_norm) {}

  void observe(const Point& point, double tie) {
    ++idle_;
    if (!(point.gradient_norm < kProgress * least_norm_ || least_value_ - point.value > tie))
      return;
    idle_ = 0;
    least_value_ = std::min(least_value_, point.value);
    least_norm_ = std::min(least_norm_, point.gradient_norm);
  }

  bool is_stalled() const { return idle_ >= patience_ << doublings_; }
  bool wait_longer() { return ++doublings_ <= kMostDoublings; }

  bool test_is_due(const Point& point) const { return point.gradient_norm <= due_norm_; }
  // A test has failed, at this error and this goal for it.
  void note_test(const Point& point, double error, double accuracy) {
    const double share = std::max(accuracy / 2 / std::max(error, accuracy), kSpacing);
    due_norm_ = std::min(due_norm_, share * point.gradient_norm);
  }

 private:
  // An iteration makes progress if Φ falls visibly, or the gradient to this share of its least.
  static constexpr double kProgress = 0.7;
  // Iterations without progress before a closer look: with momentum, which makes Φ and the gradient
  // rise and fall in waves, and with descent. That patience may double so many times.
  static constexpr long kUsualPatience[] = {10, 2}, kFirstOrderPatience[] = {100, 5};
  static constexpr int kMostDoublings = 7;
  // This fall of the gradient brings the first test. A method with momentum cannot say when it is
  // near, and a descent cannot where the Hessian is singular, since its steps stay long there.
  static constexpr double kFirstTest[] = {1e-4, 1e-13};
  // The next is due when the gradient has fallen by what should be enough, or to this share.
  static constexpr double kSpacing = 1e-4;

  const long patience_;
  int doublings_ = 0;
  double least_value_ = kInfinity, least_norm_ = kInfinity;
  long idle_ = 0;  // Iterations since any progress.
  double due_norm_;
};

}  // namespace largestep
