// What the termination test finds. Python words the message from it, in _diagnostics/endings.py.
#pragma once

#include <optional>

#include "model/point.hpp"

namespace largestep {

enum class Reason {
  none,  // The run goes on.
  // Successes:
  small_gradient,
  small_step,   // Newton's step is within the accuracy,
  noise_level,  // or no more than the noise of the gradient explains.
  // Failures:
  tol_below_noise,
  tol_below_differences,
  no_progress,
  plateau,
  pole,
  no_minimiser,
  wrong_derivative,
};

inline const char* name_of(Reason reason) {
  constexpr const char* kNames[] = {"none",         "small_gradient",  "small_step",
                                    "noise_level",  "tol_below_noise", "tol_below_differences",
                                    "no_progress",  "plateau",         "pole",
                                    "no_minimiser", "wrong_derivative"};
  return kNames[static_cast<int>(reason)];
}

struct Verdict {
  Reason reason = Reason::none;
  // The estimated relative error of x or, with `tol`, the error of a differenced gradient.
  double error = kNaN;
  Mask flat{};      // The variables with which Φ was not seen to change. An empty mask has none.
  Mask singular{};  // The others whose curvature is lost in its own error.

  // If the run goes on: a better point that the test has seen, or this one with a better gradient;
  std::optional<Point> suggestion{};
  // and, if it took Newton's step, the floors of the variables' sizes and the Hessian's diagonal.
  Vector size_floor{}, diagonal{};

  bool ends_run() const { return reason != Reason::none; }
};

}  // namespace largestep
