// The parts of the termination test, for its unit tests. The package itself uses none of them.
#include <pybind11/functional.h>

#include "bindings/run.hpp"
#include "termination/convergence.hpp"

namespace largestep {
namespace {

const Point& fitting(const Point& point, const Run& run) {
  require(point.gradient.size() == run.dim, "the size of a point");
  return point;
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

}  // namespace

void expose_internals(py::module_& module) {
  expose_rays(module);
  expose_neighbourhood(module);

  expose<NewtonStep>(module, "NewtonStep")
      .def(py::init([](Run& run, const Point& point, double accuracy, const Vector& least) {
             require(least.size() == run.dim, "the size of a vector");
             return new NewtonStep(run.evaluator, fitting(point, run), {{}, accuracy, false},
                                   least);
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

  // With `checked`, the point's own Hessian stands for a matrix that a method has checked.
  expose<ConvergenceTest>(module, "ConvergenceTest")
      .def(py::init([](Neighbourhood& here, double accuracy, bool out_of_steps, bool checked) {
             const auto hessian =
                 checked ? here.evaluator.hessian(here.point.x, Accuracy::exact, true) : nullptr;
             if (hessian) hessian->set_active(here.active);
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
