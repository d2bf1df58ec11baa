// What the binding files share. Only this folder includes pybind11.
#pragma once

#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <stdexcept>

#include "bindings/gil.hpp"
#include "bindings/vector_caster.hpp"
#include "linalg/runtime.hpp"
#include "oracle/oracle.hpp"

namespace largestep {

// Python checks arguments and words the errors; this only keeps a slip there from becoming a crash.
inline void require(bool condition, const char* what) {
  if (!condition) throw std::invalid_argument(what);
}

// From the values, indices and starts of a checked, canonical CSR matrix. It comes transposed.
inline SparseMatrix to_sparse(const py::tuple& parts, Index rows, Index columns) {
  using IndexArray = AlignedArray<Index>;
  const auto values = parts[0].cast<DoubleArray>();
  const auto indices = parts[1].cast<IndexArray>(), starts = parts[2].cast<IndexArray>();
  require(starts.size() == rows + 1, "the size of a sparse matrix");
  return Eigen::Map<const SparseMatrix>(columns, rows, starts.data()[rows], starts.data(),
                                        indices.data(), values.data());
}

inline SparseMatrix to_sparse(const py::tuple& parts, Index size) {
  return to_sparse(parts, size, size);
}

inline Limits make_limits(int threads, double seconds = kInfinity) {
  Limits limits{std::max(threads, 1), Clock::time_point::max(), [] {
                  const HoldGil gil;
                  if (PyErr_CheckSignals() != 0) throw py::error_already_set();
                }};
  if (seconds < 1e9) {
    limits.deadline = Clock::now() + std::chrono::duration_cast<Clock::duration>(
                                         std::chrono::duration<double>(seconds));
  }
  return limits;
}

// Runs the task under the limits and without the GIL.
template <class Task>
auto released(const Limits& limits, Task task) {
  const LimitScope scope(limits);
  const LeaveGil release;
  return task();
}

// The value of an evaluation, or NaN with no gradient if the user's function refused its argument.
template <class Evaluation>
double nan_outside_domain(Vector& gradient, Evaluation evaluation) try {
  return evaluation();
} catch (py::error_already_set& error) {
  const HoldGil gil;
  if (!error.matches(PyExc_ArithmeticError) && !error.matches(PyExc_ValueError)) throw;
  gradient.resize(0);
  return kNaN;
}

class TapeOracle;
struct Branches;
// `record` is a TapeOracle::Recorder in Python.
std::shared_ptr<TapeOracle> tape_oracle_of(std::shared_ptr<Branches> branches, py::object record);

void expose_constraints(py::module_& module);
void expose_native_objectives(py::module_& module);
void expose_python_oracle(py::module_& module);
void expose_run(py::module_& module);
void expose_termination(py::module_& module);
void expose_internals(py::module_& module);
void expose_auto_solver(py::module_& module);
void expose_framework_steps(py::module_& module);
void expose_user_calls(py::module_& module);
void expose_tape_builder(py::module_& module);
void expose_tape_oracle(py::module_& module);

}  // namespace largestep
