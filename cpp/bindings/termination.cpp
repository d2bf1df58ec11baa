#include "termination/termination.hpp"

#include "bindings/run.hpp"

namespace largestep {
namespace {

using Bound = OnRun<Termination>;

// A measurement around a point, as a method of the test.
template <class Measure, class... More>
auto around(Measure measure) {
  return [measure](Bound& self, const Point& point, More... more) {
    return self.run.call(point.gradient, [&] {
      Neighbourhood here(self.run.evaluator, point, self.part.start());
      return std::invoke(measure, here, more...);
    });
  };
}

}  // namespace

void expose_termination(py::module_& module) {
  expose<Verdict>(module, "Verdict")
      .def_property_readonly("reason", [](const Verdict& self) { return name_of(self.reason); })
      .def_readonly("error", &Verdict::error)
      .def_property_readonly("flat", [](const Verdict& self) { return where(self.flat); })
      .def_property_readonly("singular", [](const Verdict& self) { return where(self.singular); })
      .def_readonly("rows", &Verdict::rows)
      .def_readonly("multipliers_diverge", &Verdict::multipliers_diverge)
      .def_property_readonly("suggestion", [](const Verdict& self) { return self.suggestion; })
      .def_property_readonly("ends_run", &Verdict::ends_run);

  expose<Bound>(module, "Termination")
      .def(py::init([](Run& run, const Point& start, std::optional<double> tol, double accuracy,
                       bool all_coupled, bool descends) {
             require(start.gradient.size() == run.dim && !start.rows == !run.constraints,
                     "the start");
             return new Bound{run,
                              {run.evaluator,
                               start,
                               {tol, accuracy, all_coupled},
                               descends,
                               run.constraints.get()}};
           }),
           py::keep_alive<1, 2>())
      .def("check",
           [](Bound& self, const Point& point, bool out_of_steps, bool failed) {
             return self.run.call(point.gradient,
                                  [&] { return self.part.check(point, {out_of_steps, failed}); });
           })
      .def("remember", [](Bound& self, const Point& point) { self.part.remember(point); })
      .def_property_readonly("best", [](const Bound& self) { return self.part.best(); })
      .def("tail",
           [](Bound& self) {
             return released(self.run.limits, [&] { return self.part.tail_beyond_best(); });
           })
      .def("is_not_convex", around([](Neighbourhood& here) { return is_not_convex(here); }))
      .def("falls_for_ever", around(&falls_for_ever))
      .def("gradient_is_wrong", around(&gradient_is_wrong))
      .def("gradient_is_noise",
           around<bool (Neighbourhood::*)(double), double>(&Neighbourhood::gradient_is_noise));
}

}  // namespace largestep
