// The parts of the termination test, for its unit tests. The package itself uses none of them.
#include <pybind11/functional.h>

#include "bindings/run.hpp"
#include "termination/termination.hpp"
#include "termination/trigger.hpp"

namespace largestep {
namespace {

const Point& fitting(const Point& point, const Run& run) {
  require(point.gradient.size() == run.dim, "the size of a point");
  return point;
}

const Vector& fitting(const Vector& v, const Run& run) {
  require(v.size() == run.dim, "the size of a vector");
  return v;
}

// Stands for a matrix that a method has checked.
std::shared_ptr<Hessian> own_hessian(Evaluator& evaluator, const Point& point) {
  const auto hessian = evaluator.hessian(point.x, Accuracy::exact, true);
  if (const BoxL1* box = evaluator.box_l1())
    hessian->set_active(box->active(point.x, point.gradient));
  return hessian;
}

Index dim(const Rays& rays) { return rays.x.size(); }
Index dim(const Neighbourhood& here) { return here.point.x.size(); }
Index dim(const NewtonStep& newton) { return newton.step.size(); }

// A method whose first argument has an entry for each variable.
template <class Part, class... More, class Method>
auto sized(Method method) {
  return [method](Part& self, const Vector& v, More... more) {
    require(v.size() == dim(self), "the size of a vector");
    return std::invoke(method, self, v, more...);
  };
}

std::optional<Vector> unless_empty(const Vector& v) {
  return v.size() > 0 ? std::optional(v) : std::nullopt;
}

void expose_rays(py::module_& module) {
  expose<Rays>(module, "Rays")
      .def(py::init<decltype(Rays::function), Vector, double, double>())
      .def_readonly("margin", &Rays::margin)
      .def("rise", sized<Rays>(&Rays::rise))
      .def("has_kink", sized<Rays>(&Rays::has_kink))
      .def("is_against_wall", sized<Rays>(&Rays::is_against_wall))
      .def("exceeds_chord", sized<Rays, int, double>(&Rays::exceeds_chord))
      .def("falls_for_ever", sized<Rays>(&Rays::falls_for_ever))
      .def("lower_point",
           [](const Rays& self, const Vector& step, const Vector& curvatures) {
             require(step.size() == dim(self) && curvatures.size() == dim(self), "sizes");
             return unless_empty(self.lower_point(step, curvatures));
           })
      .def("levels_off", [](const Rays& self, const Vector& direction,
                            const std::optional<Vector>& better) {
        require(direction.size() == dim(self) && (!better || better->size() == dim(self)), "sizes");
        const VectorMap improve = [&](const Vector&) { return *better; };
        return self.levels_off(direction, better ? improve : VectorMap());
      });
}

void expose_neighbourhood(py::module_& module) {
  using Here = Neighbourhood;
  expose<Here>(module, "Neighbourhood")
      .def(py::init([](Run& run, const Point& point, const Point& start) {
             return new Here(run.evaluator, fitting(point, run), fitting(start, run));
           }),
           py::keep_alive<1, 2>(), py::keep_alive<1, 3>(), py::keep_alive<1, 4>())
      .def_readonly("noise", &Here::noise)
      .def_property_readonly("margin", &Here::margin)
      .def_property_readonly("active", [](const Here& self) { return where(self.active); })
      .def("value", sized<Here>(&Here::value))
      .def("face_gradient", sized<Here>(&Here::face_gradient))
      .def("unbounded_part", sized<Here>(&Here::unbounded_part))
      .def("measure_noise", sized<Here>(&Here::measure_noise))
      .def("gradient_noise", sized<Here>(&Here::gradient_noise))
      .def("gradient_is_noise", &Here::gradient_is_noise)
      .def("gradient_error", &Here::gradient_error)
      .def("idle_variables", [](Here& self) { return where(self.idle_variables()); })
      .def("rays", &Here::rays, py::keep_alive<0, 1>())
      .def("smooth_rays", &Here::smooth_rays, py::keep_alive<0, 1>());
}

// The Hessian that a run has kept, which a test may leave as a step or a structured model would.
struct LastHessian {
  std::shared_ptr<Hessian> kept;
};

void expose_last_hessian(py::module_& module) {
  expose<LastHessian>(module, "LastHessian")
      .def(py::init([](Run& run) {
             require(run.evaluator.last_hessian() != nullptr, "the last Hessian");
             return new LastHessian{run.evaluator.last_hessian()};
           }),
           py::keep_alive<1, 2>())
      .def_property_readonly("shift", [](const LastHessian& self) { return self.kept->shift(); })
      .def("factor", [](LastHessian& self, double shift) { return self.kept->factor(shift); })
      .def("set_overstatement",
           [](LastHessian& self, double most) { self.kept->overstatement = most; });
}

// A trigger with the L-BFGS matrix that it checks.
struct Watched {
  Run& run;
  Trigger trigger;
  Lbfgs lbfgs;
};

void expose_trigger(py::module_& module) {
  expose<Watched>(module, "Trigger")
      .def(py::init([](Run& run, std::optional<double> tol, double accuracy, const Vector& least,
                       const Point& point, const Vector& curvatures) {
             Lbfgs lbfgs(run.dim + 2);
             lbfgs.restart(nullptr, fitting(point, run).gradient, 1, fitting(curvatures, run));
             if (const BoxL1* box = run.evaluator.box_l1()) {
               lbfgs.set_active(box->active(point.x, point.gradient), point.gradient);
             }
             return new Watched{run,
                                {run.evaluator, {tol, accuracy, false}, fitting(least, run)},
                                std::move(lbfgs)};
           }),
           py::keep_alive<1, 2>())
      .def("note_step", [](Watched& self, double decrease) { self.trigger.note_step(decrease); })
      .def("note_refusal",
           [](Watched& self, const Vector& floor) {
             self.trigger.note_refusal(fitting(floor, self.run));
           })
      .def("is_small",
           [](Watched& self, const Point& point, const Vector& step, double noise) {
             return self.trigger.is_small(fitting(point, self.run), fitting(step, self.run), noise);
           })
      .def("check_if_due",
           [](Watched& self, const Point& point, const Vector& step, double noise) {
             return self.trigger.check_if_due(self.lbfgs, fitting(point, self.run),
                                              fitting(step, self.run), noise);
           })
      .def("findings",
           [](Watched& self, const Point& point) {
             const bool checked =
                 self.trigger.checked_curvature(self.lbfgs, fitting(point, self.run)) != nullptr;
             return std::pair(checked, self.trigger.needs_no_hessian(point));
           })
      .def("check_lbfgs", [](Watched& self, const Point& point, double noise, const Vector& sizes) {
        const LbfgsCheck check =
            check_lbfgs(self.run.evaluator, self.lbfgs, fitting(point, self.run), noise,
                        fitting(sizes, self.run));
        return std::tuple(check.passed, check.least_share, check.reach);
      });
}

}  // namespace

void expose_internals(py::module_& module) {
  // All of Termination::check that only the solver's loop can reach.
  module.def("check_arrival", [](OnRun<Termination>& test, const Point& point, bool failed,
                                 double noise, bool checked) {
    fitting(point, test.run);
    const auto hessian = checked ? own_hessian(test.run.evaluator, point) : nullptr;
    const Verdict verdict = test.part.check(point, {true, failed, noise, hessian});
    return std::tuple(verdict, verdict.size_floor, verdict.diagonal);
  });
  expose_last_hessian(module);
  expose_trigger(module);
  expose_rays(module);
  expose_neighbourhood(module);

  expose<NewtonStep>(module, "NewtonStep")
      .def(py::init([](Run& run, const Point& point, double accuracy, const Vector& least) {
             return new NewtonStep(run.evaluator, fitting(point, run), {{}, accuracy, false},
                                   fitting(least, run));
           }),
           py::keep_alive<1, 2>())
      .def_readonly("step", &NewtonStep::step)
      .def_readonly("sizes", &NewtonStep::sizes)
      .def_readonly("diagonal", &NewtonStep::diagonal)
      .def_readonly("indefinite", &NewtonStep::indefinite)
      .def_property_readonly("direct", &NewtonStep::direct)
      .def_property_readonly("active", [](const NewtonStep& self) { return where(self.active()); })
      .def("solve", sized<NewtonStep>(&NewtonStep::solve))
      .def("times", sized<NewtonStep>(&NewtonStep::times))
      .def("unresolved", sized<NewtonStep>(&NewtonStep::unresolved));

  expose<ConvergenceTest>(module, "ConvergenceTest")
      .def(py::init([](Neighbourhood& here, double accuracy, bool out_of_steps, bool checked) {
             const auto hessian = checked ? own_hessian(here.evaluator, here.point) : nullptr;
             return new ConvergenceTest(here, {{}, accuracy, false}, out_of_steps, hessian);
           }),
           py::keep_alive<1, 2>())
      .def("run", &ConvergenceTest::run)
      .def_readonly("newton", &ConvergenceTest::newton)
      .def_readonly("error", &ConvergenceTest::error)
      .def_readonly("decrease", &ConvergenceTest::decrease)
      .def_property_readonly("lower",
                             [](const ConvergenceTest& self) { return unless_empty(self.lower); })
      .def_property_readonly("negligible_gain", &ConvergenceTest::negligible_gain)
      .def_property_readonly("sure_curvatures", &ConvergenceTest::sure_curvatures);
}

}  // namespace largestep
