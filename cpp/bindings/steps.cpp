#include "bindings/run.hpp"
#include "solver/focused_descent.hpp"

namespace largestep {
namespace {

void expose_run(py::module_& module) {
  expose<Point>(module, "Point")
      .def_readonly("x", &Point::x)
      .def_readonly("gradient", &Point::gradient)
      .def_property_readonly("smooth_gradient", &Point::smooth_gradient)
      .def_readonly("value", &Point::value)
      .def_readonly("penalty", &Point::penalty)
      .def_readonly("gradient_norm", &Point::gradient_norm)
      .def_property_readonly("finite", &Point::finite)
      // On a small problem, each distinct call into NumPy costs as much as an evaluation.
      .def_property_readonly("size", [](const Point& p) { return p.x.lpNorm<Eigen::Infinity>(); })
      .def_property_readonly("has_zero_slope", [](const Point& p) {
        return (p.smooth_gradient().array() == 0).any();
      });
  module.def("all_finite", &all_finite);
  module.def("distance", [](Eigen::Ref<const Vector> a, Eigen::Ref<const Vector> b) {
    require(a.size() == b.size(), "sizes");
    return norm(a - b);
  });
  module.def("least_sizes", &least_sizes);
  expose<Evaluator::Counts>(module, "Counts")
      .def_readonly("evaluations", &Evaluator::Counts::evaluations)
      .def_readonly("matrices", &Evaluator::Counts::matrices)
      .def_readonly("products", &Evaluator::Counts::products)
      .def_readonly("models", &Evaluator::Counts::models);
  expose<ModelStep>(module, "ModelStep")
      .def_readonly("h", &ModelStep::h)
      .def_readonly("taylor_value", &ModelStep::taylor_value)
      .def_readonly("taylor_gradient", &ModelStep::taylor_gradient);

  expose<Run>(module, "Run")
      .def(py::init<Oracle&, int, int, double>(), py::keep_alive<1, 2>())
      .def_property_readonly("counts", [](const Run& run) { return run.evaluator.counts(); })
      .def_property_readonly("seen_nonconvex",
                             [](const Run& run) { return run.evaluator.seen_nonconvex(); })
      .def("set_time_limit",
           [](Run& run, double seconds) { run.limits = make_limits(run.limits.threads, seconds); })
      .def("forget", [](Run& run) { run.evaluator.forget(); })
      .def("evaluate",
           [](Run& run, const Vector& x) {
             const BoxL1* box_l1 = run.evaluator.box_l1();
             return run.call(x, [&] {
               return evaluate(run.evaluator, box_l1 && all_finite(x) ? box_l1->project(x) : x);
             });
           })
      .def("evaluate_smooth",
           [](Run& run, const Vector& x) {
             return run.call(x, [&] { return evaluate(run.evaluator, nullptr, x); });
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

// Newton's step in all the variables, although it may have been found on a working set.
struct Newton {
  Run& run;
  std::shared_ptr<WorkingSet> focus;
  NewtonStep step;

  Vector lift(const Vector& v, double outside) const { return focus ? focus->lift(v, outside) : v; }
  template <class Task>
  Vector map(const Vector& v, Task task) {
    return run.call(v, [&] { return lift((step.*task)(focus ? focus->lower(v) : v), 0); });
  }
};

Newton* newton_step(Run& run, const Point& point, double accuracy, const Vector& least) {
  require(least.size() == run.dim, "sizes");
  return run.call(point.gradient, [&] {
    auto focus = run.focus;
    // With a penalty, the whole problem's last Hessian would serve.
    if (!focus && !(run.evaluator.properties().penalised && run.evaluator.last_hessian())) {
      focus = WorkingSet::around(run.evaluator, point, 0);
    }
    if (focus && focus->contains(point.x) && focus->contains(point.gradient)) {
      return new Newton{
          run, focus, {focus->evaluator(), focus->lower(point), accuracy, focus->lower(least)}};
    }
    return new Newton{run, nullptr, {run.evaluator, point, accuracy, least}};
  });
}

Mask held_variables(const Newton& self) {
  const Vector ones = Vector::Ones(self.step.step.size());
  return self.lift(cleared(ones, self.step.active()), 0).array() == 0;
}

void expose_newton_step(py::module_& module) {
  expose<Newton>(module, "NewtonStep")
      .def(py::init(&newton_step), py::keep_alive<1, 2>())
      .def_property_readonly("step",
                             [](const Newton& self) { return self.lift(self.step.step, 0); })
      .def_property_readonly("sizes",
                             [](const Newton& self) { return self.lift(self.step.sizes, 1); })
      .def_property_readonly("diagonal",
                             [](const Newton& self) { return self.lift(self.step.diagonal, 1); })
      .def_property_readonly("active", &held_variables)
      .def_property_readonly("direct", [](const Newton& self) { return self.step.direct(); })
      .def_property_readonly("indefinite", [](const Newton& self) { return self.step.indefinite; })
      .def("solve", [](Newton& self, const Vector& b) { return self.map(b, &NewtonStep::solve); })
      .def("unresolved",
           [](Newton& self, const Vector& v) { return self.map(v, &NewtonStep::unresolved); })
      .def("times", [](Newton& self, const Vector& v) { return self.map(v, &NewtonStep::times); });
}

void expose_descent(py::module_& module) {
  module.attr("tie") = kTie;
  expose<DescentReport>(module, "DescentReport")
      .def_readonly("moved", &DescentReport::moved)
      .def_readonly("near", &DescentReport::near)
      .def_readonly("failed", &DescentReport::failed)
      .def_readonly("bad_hessian", &DescentReport::bad_hessian)
      .def_readonly("path_length", &DescentReport::path_length)
      .def_readonly("recent_length", &DescentReport::recent_length);

  using Bound = OnRun<FocusedDescent>;
  expose<Bound>(module, "Descent")
      .def(py::init([](Run& run, const Point& start, double gradient_norm, bool by_step) {
             return new Bound{
                 run, {run.evaluator, start, {gradient_norm, by_step, least_sizes(start.x)}}};
           }),
           py::keep_alive<1, 2>())
      .def_property_readonly("point", [](const Bound& self) { return self.step.point(); })
      .def_property_readonly("noise", [](const Bound& self) { return self.step.noise(); })
      .def("move_to", [](Bound& self, const Point& point) { self.step.move_to(point); })
      .def("step_to",
           [](Bound& self, const Point& point) {
             self.run.call(point.x, [&] { self.step.step_to(point); });
           })
      .def("resume",
           [](Bound& self, const Newton& evidence) {
             self.step.resume(evidence.lift(evidence.step.floor, 0),
                              evidence.lift(evidence.step.diagonal, 1));
           })
      .def(
          "evidence",
          [](Bound& self, double accuracy) -> Newton* {
            const auto& checked = self.step.checked_curvature();
            if (!checked) return nullptr;
            const Vector& least = self.step.goal().least;
            return self.run.call(least, [&] {
              return new Newton{self.run,
                                nullptr,
                                {self.run.evaluator, self.step.point(), accuracy, least, checked}};
            });
          },
          py::keep_alive<0, 1>())
      .def("iterate", [](Bound& self, double accuracy) {
        return released(self.run.limits, [&] {
          self.run.focus.reset();  // Or an old set's copy of the data would outlive the new one's.
          const DescentReport report = self.step.iterate(accuracy);
          self.run.focus = self.step.focus();
          return report;
        });
      });
}

}  // namespace

void expose_steps(py::module_& module) {
  expose_run(module);
  expose_newton_step(module);
  expose_descent(module);
}

}  // namespace largestep
