// What the bindings of the steps share.
#pragma once

#include "bindings/bindings.hpp"
#include "constraints/constrained_problem.hpp"
#include "model/evaluator.hpp"

namespace largestep {

// An evaluator with the limits that every call on it runs under.
struct Run {
  Run(Oracle& oracle, int order, int threads, std::optional<bool> has_minimiser)
      : evaluator(oracle, order, has_minimiser), dim(oracle.dim()), limits(make_limits(threads)) {
    require(order >= 1 && order <= 4, "order");
  }

  template <class Task>
  auto call(const Vector& x, Task task) {
    require(x.size() == dim, "the size of a vector");
    return released(limits, task);
  }

  Evaluator evaluator;
  std::unique_ptr<ConstrainedProblem> constraints;  // May be null.
  Index dim;
  Limits limits;
};

// A part of the core, with the run that it works on.
template <class Part>
struct OnRun {
  Run& run;
  Part part;
};

template <class T>
py::class_<T> expose(py::module_& module, const char* name) {
  return py::class_<T>(module, name, py::module_local());
}

}  // namespace largestep
