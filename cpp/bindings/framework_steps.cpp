// STEP 2 of the framework, and the metrics that it runs in.
#include "bindings/run.hpp"
#include "solver/adaptive_step.hpp"

namespace largestep {
namespace {

// From a diagonal, a dense symmetric matrix, or the parts of a sparse one.
std::shared_ptr<Metric> given_metric(Run& run, const py::object& form) {
  if (py::isinstance<py::tuple>(form)) {
    SparseMatrix lower = to_sparse(form, run.dim);
    return released(run.limits, [&] { return Metric::of(sparse_hessian(std::move(lower))); });
  }
  const auto array = form.cast<DoubleArray>();
  require(array.size() == (array.ndim() == 1 ? 1 : run.dim) * run.dim, "the size of the metric");
  if (array.ndim() == 1) return std::make_shared<Metric>(Vector::Map(array.data(), run.dim));
  Matrix dense = Matrix::Map(array.data(), run.dim, run.dim);
  return released(run.limits, [&] { return Metric::of(dense_hessian(std::move(dense))); });
}

// A copy of the diagonal, the dense matrix, or the lower triangle of the sparse one.
py::object stored_form(const Metric& metric) {
  constexpr auto kCopy = py::return_value_policy::copy;
  Hessian* matrix = metric.matrix();
  if (!matrix) return py::cast(metric.diagonal(), kCopy);
  if (matrix->entries()) return py::cast(*matrix->entries(), kCopy);
  return py::cast(*matrix->sparse_entries(), kCopy);
}

void expose_metric(py::module_& module) {
  const auto checked = [](const Metric& metric, const Vector& v) -> const Vector& {
    require(v.size() == metric.diagonal().size(), "the size of a vector");
    return v;
  };
  py::class_<Metric, std::shared_ptr<Metric>>(module, "Metric", py::module_local())
      .def("solve",
           [=](const Metric& self, const Vector& w) { return self.solve(checked(self, w)); })
      .def("dual_norm",
           [=](const Metric& self, const Vector& w) { return self.dual_norm(checked(self, w)); })
      .def_property_readonly("norm_bound", &Metric::norm_bound)
      .def("stored", &stored_form);
  module.def("given_metric", &given_metric);
}

template <class Search, class... More>
auto expose_search(py::module_& module, const char* name) {
  using Bound = OnRun<Search>;
  return expose<Bound>(module, name)
      .def(py::init([](Run& run, double lower, double upper, double sigma, double sigma_hat,
                       std::optional<double> lipschitz, More... more) {
             const Window window{lower, upper, sigma, sigma_hat};
             if constexpr (std::is_same_v<Search, AdaptiveSearch>) {
               return new Bound{run,
                                {run.evaluator, window, lipschitz, more..., run.constraints.get()}};
             } else {
               require(!run.constraints, "a run with no constraints");
               return new Bound{run, {run.evaluator, window, lipschitz}};
             }
           }),
           py::keep_alive<1, 2>())
      .def("step",
           [](Bound& self, const Point& x, const Vector& v, double A, double tolerance) {
             return self.run.call(v, [&] { return self.part.step(x, v, A, tolerance); });
           })
      .def("hessian_metric",
           [](Bound& self, const Point& start) {
             return self.run.call(start.x, [&] { return self.part.hessian_metric(start); });
           })
      .def("restart", [](Bound& self, std::shared_ptr<Metric> metric) {
        require(!metric || metric->diagonal().size() == self.run.dim, "the size of the metric");
        self.part.restart(std::move(metric));
      });
}

}  // namespace

void expose_framework_steps(py::module_& module) {
  expose_metric(module);
  py::enum_<StepOutcome>(module, "Outcome", py::module_local())
      .value("accepted", StepOutcome::accepted)
      .value("small_gradient", StepOutcome::small_gradient)
      .value("inequality_failed", StepOutcome::inequality_failed)
      .value("not_finite", StepOutcome::not_finite)
      .value("no_progress", StepOutcome::no_progress);
  expose<LargeStep>(module, "LargeStep")
      .def_readonly("outcome", &LargeStep::outcome)
      .def_readonly("point", &LargeStep::point)
      .def_readonly("lam", &LargeStep::lambda)
      .def_readonly("lipschitz", &LargeStep::lipschitz)
      .def_readonly("length", &LargeStep::length)
      .def_readonly("seen", &LargeStep::seen)
      .def_readonly("remainder", &LargeStep::remainder)
      .def_readonly("subgradient", &LargeStep::subgradient)
      .def_readonly("eps", &LargeStep::eps)
      .def_readonly("multipliers", &LargeStep::multipliers)
      .def_readonly("centre_gradient", &LargeStep::centre_gradient);
  py::class_<AdaptiveStep, LargeStep>(module, "AdaptiveStep", py::module_local())
      .def_readonly("guess", &AdaptiveStep::guess)
      .def_readonly("lowest", &AdaptiveStep::lowest);
  expose_search<LargeStepSearch>(module, "LargeStepSearch");
  expose_search<AdaptiveSearch, bool>(module, "AdaptiveSearch")
      .def("lowest", [](const OnRun<AdaptiveSearch>& self) { return self.part.lowest(); });
  module.attr("guess_factor") = kGuessFactor;
}

}  // namespace largestep
