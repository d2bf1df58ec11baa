#include "bindings/bindings.hpp"
#include "linalg/panels.hpp"
#include "linalg/processor.hpp"

// Classes are module-local throughout, so that both builds can live in one process.
PYBIND11_MODULE(LARGESTEP_MODULE, module) {
  using namespace largestep;
  module.def("supports_avx2", &has_avx2);
  module.def("gram_lanes", &gram_lanes);
  module.attr("compiler") = LARGESTEP_COMPILER;
  module.attr("eigen_version") =
      py::make_tuple(EIGEN_WORLD_VERSION, EIGEN_MAJOR_VERSION, EIGEN_MINOR_VERSION);
  py::register_local_exception<LimitReached>(module, "LimitReached");
  py::class_<BoxL1, std::shared_ptr<BoxL1>>(module, "BoxL1", py::module_local())
      .def(py::init([](Vector lower, Vector upper, Vector weight) {
        require(lower.size() == upper.size() && lower.size() == weight.size() &&
                    (lower.array() <= upper.array() && weight.array() >= 0).all(),
                "the term");
        return BoxL1(std::move(lower), std::move(upper), std::move(weight));
      }))
      .def("with_l1_times", &BoxL1::with_l1_times);
  py::class_<Oracle>(module, "Oracle", py::module_local())
      .def("set_box_l1", [](Oracle& oracle, std::shared_ptr<BoxL1> box_l1) {
        require(box_l1 && box_l1->size() == oracle.dim(), "the size of the term");
        oracle.set_box_l1(std::move(box_l1));
      });
  expose_native_objectives(module);
  expose_python_oracle(module);
  expose_run(module);
  expose_framework_steps(module);
  expose_termination(module);
  expose_internals(module);
  expose_auto_solver(module);
  expose_user_calls(module);
  expose_tape_oracle(module);
  expose_tape_builder(module);
  expose_constraints(module);
}
