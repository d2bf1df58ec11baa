#include "solver/auto_solver.hpp"

#include "bindings/run.hpp"
#include "solver/continuation.hpp"

namespace largestep {

void expose_auto_solver(py::module_& module) {
  py::class_<SafeguardStep, AdaptiveStep>(module, "SafeguardStep", py::module_local())
      .def_readonly("starts_sequence", &SafeguardStep::starts_sequence);

  using Bound = OnRun<AutoSolver>;
  expose<Bound>(module, "AutoSolver")
      .def(py::init([](OnRun<Termination>& test, OnRun<AdaptiveSearch>& search, long period) {
             require(&test.run == &search.run && period > 0, "the run and the period");
             return new Bound{test.run, {test.run.evaluator, test.part, search.part, period}};
           }),
           py::keep_alive<1, 2>(), py::keep_alive<1, 3>())
      .def("run",
           [](Bound& self, bool may_iterate) {
             constexpr const char* kNames[] = {"iterated", "finished", "limit", "bad_hessian"};
             const auto status =
                 released(self.run.limits, [&] { return self.part.run(may_iterate); });
             return kNames[static_cast<int>(status)];
           })
      .def("jump_to", [](Bound& self, const Point& point) { return self.part.jump_to(point); })
      .def_property_readonly("point", [](const Bound& self) { return self.part.state().point; })
      .def_property_readonly("verdict", [](const Bound& self) { return self.part.state().verdict; })
      .def("has_arrived", [](const Bound& self) { return self.part.has_arrived(); })
      .def_property_readonly("safeguard_step",
                             [](const Bound& self) { return self.part.state().safeguard_step; });

  using Continued = OnRun<Continuation>;
  expose<Continued>(module, "Continuation")
      .def(py::init([](Run& run, const Point& start, std::optional<double> tol, double accuracy,
                       double lower, double upper, double sigma, double sigma_hat, long period) {
             require(run.evaluator.box_l1() && start.smooth.size() == run.dim && period > 0,
                     "the start and the period");
             const Window window{lower, upper, sigma, sigma_hat};
             return new Continued{run,
                                  {run.evaluator, start, {tol, accuracy, false}, window, period}};
           }),
           py::keep_alive<1, 2>())
      .def("solve",
           [](Continued& self, double multiple, double most_iterations) {
             return released(self.run.limits,
                             [&] { return self.part.solve(multiple, most_iterations); });
           })
      .def_property_readonly("iterations",
                             [](const Continued& self) { return self.part.iterations(); })
      .def_property_readonly("answer", [](const Continued& self) {
        const Point& point = self.part.point();
        return std::tuple(to_array(point.x), point.value, point.gradient_norm);
      });
}

}  // namespace largestep
