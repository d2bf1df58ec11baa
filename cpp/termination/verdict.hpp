// What the termination test is told, and what it finds. Python words the message from that, in
// _diagnostics/endings.py.
#pragma once

#include <optional>

#include "model/point.hpp"

namespace largestep {

class Reformulation;

// What a method knows of how it came to a point.
struct Arrival {
  bool out_of_steps = false;  // Its next step is small, or the last one's gain was lost in noise.
  bool failed = false;        // It found no step, and has nothing else to try.
  double noise = 0;           // Of Φ, if it knows more than rounding tells.
  std::shared_ptr<Hessian> checked_curvature{};
  Reformulation* variables = nullptr;  // That it works in, whose Hessians may then serve again.
  // With constraints: its step or, if it only lowers the violations, their weights.
  Vector next_step{}, violation_weights{};
};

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
  infeasible,
};

inline const char* name_of(Reason reason) {
  constexpr const char* kNames[] = {"none",         "small_gradient",   "small_step",
                                    "noise_level",  "tol_below_noise",  "tol_below_differences",
                                    "no_progress",  "plateau",          "pole",
                                    "no_minimiser", "wrong_derivative", "infeasible"};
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

  // With constraints: the rows that are infeasible or have a wrong Jacobian, and whether no
  // multipliers seem to exist.
  Indices rows{};
  bool multipliers_diverge = false;

  bool ends_run() const { return reason != Reason::none; }
  bool is_success() const { return ends_run() && reason <= Reason::noise_level; }
};

}  // namespace largestep
