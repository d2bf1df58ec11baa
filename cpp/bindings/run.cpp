#include "bindings/run.hpp"

#include "subproblem/subproblem.hpp"

namespace largestep {

void expose_run(py::module_& module) {
  expose<Point>(module, "Point")
      .def_readonly("x", &Point::x)
      .def_readonly("gradient", &Point::gradient)
      .def_property_readonly("smooth_gradient", &Point::smooth_gradient)
      .def_readonly("value", &Point::value)
      .def_readonly("penalty", &Point::penalty)
      .def_readonly("gradient_norm", &Point::gradient_norm)
      .def_property_readonly("finite", &Point::finite);
  module.def("all_finite", &all_finite);
  module.def("distance", [](const Vector& a, const Vector& b) {
    require(a.size() == b.size(), "sizes");
    return norm(a - b);
  });
  expose<ModelStep>(module, "ModelStep")
      .def_readonly("h", &ModelStep::h)
      .def_readonly("taylor_value", &ModelStep::taylor_value)
      .def_readonly("taylor_gradient", &ModelStep::taylor_gradient);

  expose<Run>(module, "Run")
      .def(py::init<Oracle&, int, int, std::optional<bool>>(), py::keep_alive<1, 2>())
      .def_property_readonly("counts",
                             [](const Run& run) {
                               const auto [evaluations, matrices, products, models] =
                                   run.evaluator.counts();
                               return std::tuple(evaluations, matrices, products, models);
                             })
      .def_property_readonly("seen_nonconvex",
                             [](Run& run) { return run.evaluator.convexity().violated(); })
      .def_property_readonly("watches_convexity",
                             [](Run& run) { return run.evaluator.convexity().is_on(); })
      .def_property_readonly("has_minimiser",
                             [](Run& run) { return run.evaluator.properties().has_minimiser; })
      .def_property_readonly("is_constrained", [](const Run& run) { return !!run.constraints; })
      .def("set_time_limit",
           [](Run& run, double seconds) { run.limits = make_limits(run.limits.threads, seconds); })
      .def("forget", [](Run& run) { run.evaluator.forget(); })
      .def("evaluate",
           [](Run& run, const Vector& x) {
             const BoxL1* box_l1 = run.evaluator.box_l1();
             return run.call(x, [&] {
               Vector inside = box_l1 && all_finite(x) ? box_l1->project(x) : x;
               return run.constraints ? run.constraints->start(inside)
                                      : evaluate(run.evaluator, std::move(inside));
             });
           })
      // The last two let tests and benchmarks reach the model and the subproblem on their own.
      .def("taylor",
           [](Run& run, const Point& centre, const Vector& h) {
             return run.call(h, [&] {
               std::pair<double, Vector> result;
               result.first =
                   run.evaluator.model(centre, Accuracy::exact)->evaluate(h, result.second);
               return result;
             });
           })
      .def("solve_subproblem",
           [](Run& run, const Point& centre, double shift, double weight, double tolerance) {
             return run.call(centre.gradient, [&] {
               const Regulariser regulariser{shift, weight, run.evaluator.order()};
               const double guess = regulariser.slope(regulariser.length(0, centre.gradient_norm));
               return solve_subproblem(*run.evaluator.model(centre, Accuracy::exact), regulariser,
                                       {0, tolerance}, guess);
             });
           });
}

}  // namespace largestep
