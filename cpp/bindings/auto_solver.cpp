#include "solver/auto_solver.hpp"

#include "bindings/run.hpp"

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
}

}  // namespace largestep
