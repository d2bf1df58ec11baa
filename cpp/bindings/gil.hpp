// Taking and leaving the GIL. While the interpreter shuts down, it ends a daemon thread that asks
// for the GIL by unwinding its stack, which would abort the process at our first destructor that
// needs the GIL too. Such a thread sleeps here instead, until the process ends.
#pragma once

#include <pybind11/pybind11.h>

#include <chrono>
#include <memory>
#include <thread>

namespace largestep {

namespace py = pybind11;

// For calls into Python's C interface, which throw nothing else.
template <class Call>
auto sleep_if_ended(Call call) {
  try {
    return call();
  } catch (...) {
    for (;;) std::this_thread::sleep_for(std::chrono::hours(1));
  }
}

class HoldGil {
 public:
  HoldGil() : state_(sleep_if_ended([] { return PyGILState_Ensure(); })) {}
  HoldGil(const HoldGil&) = delete;
  ~HoldGil() { PyGILState_Release(state_); }

 private:
  PyGILState_STATE state_;
};

class LeaveGil {
 public:
  LeaveGil() : state_(PyEval_SaveThread()) {}
  LeaveGil(const LeaveGil&) = delete;
  ~LeaveGil() {
    sleep_if_ended([this] { PyEval_RestoreThread(state_); });
  }

 private:
  PyThreadState* state_;
};

// For an owner that outlives the GIL: it is taken again to drop the object.
inline std::shared_ptr<py::object> shared_without_gil(py::object object) {
  return {new py::object(std::move(object)), [](py::object* kept) {
            const HoldGil gil;
            delete kept;
          }};
}

// Python code leaves and takes the GIL as it runs.
inline py::object call_with(const py::object& function, const py::tuple& arguments) {
  PyObject* result =
      sleep_if_ended([&] { return PyObject_CallObject(function.ptr(), arguments.ptr()); });
  if (!result) throw py::error_already_set();
  return py::reinterpret_steal<py::object>(result);
}

template <class... Arguments>
py::object call(const py::object& function, const Arguments&... arguments) {
  return call_with(function, py::make_tuple(arguments...));
}

}  // namespace largestep
