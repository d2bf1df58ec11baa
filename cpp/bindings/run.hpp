// What the bindings of the steps share.
#pragma once

#include "bindings/bindings.hpp"
#include "reformulate/working_set.hpp"

namespace largestep {

// A problem with the limits that every call on it runs under.
struct Run {
  Run(Oracle& oracle, int order, int threads, double seconds)
      : evaluator(oracle, order), dim(oracle.dim()), limits(make_limits(threads, seconds)) {
    require(order >= 1 && order <= 4, "order");
  }

  template <class Task>
  auto call(const Vector& x, Task task) {
    require(x.size() == dim, "the size of a vector");
    return released(limits, task);
  }

  Evaluator evaluator;
  Index dim;
  Limits limits;
  std::shared_ptr<WorkingSet>
      focus;  // The descent's working set, which also serves the success test.
};

template <class Step>
struct OnRun {
  Run& run;
  Step step;
};

template <class T>
py::class_<T> expose(py::module_& module, const char* name) {
  return py::class_<T>(module, name, py::module_local());
}

}  // namespace largestep
