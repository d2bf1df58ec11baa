#include "tape/tape_oracle.hpp"

#include "bindings/run.hpp"

namespace largestep {
namespace {

class BoundTapeOracle final : public TapeOracle {
 public:
  using TapeOracle::TapeOracle;

  // The user's function may leave its domain at a probe, as it may without a tape.
  double probe(const Vector& x, Vector& gradient, double ceiling) override {
    return nan_outside_domain(gradient, [&] { return evaluate(x, gradient, ceiling); });
  }

 private:
  void wait_for_turn(Lock& lock) const override {
    std::optional<LeaveGil> release;
    if (PyGILState_Check()) release.emplace();
    lock.lock();
  }
};

std::unique_ptr<BoundTapeOracle> make_tape_oracle(std::shared_ptr<Branches> branches,
                                                  py::object record) {
  require(branches != nullptr, "the branches");
  const auto recorder = [kept = shared_without_gil(std::move(record)), dim = branches->dim](
                            const Vector& x, const std::shared_ptr<Tape>& last, long points,
                            double move) {
    const HoldGil gil;
    auto tape = call(*kept, x, last, points, move).cast<std::shared_ptr<Tape>>();
    require(!tape || tape->dim() == dim, "the size of a tape");
    return tape;
  };
  return std::make_unique<BoundTapeOracle>(std::move(branches), recorder);
}

// A method that takes vectors of the owner's size, and runs on so many threads without the GIL.
template <class Owner, class... Vectors, class Task>
auto on_threads(Task task) {
  return [task](Owner& owner, const Vectors&... vectors, int threads) {
    require(((vectors.size() == owner.dim()) && ...), "the size of a vector");
    return released(make_limits(threads), [&] { return task(owner, vectors...); });
  };
}

void expose_tape(py::module_& module) {
  py::class_<Tape, std::shared_ptr<Tape>>(module, "Tape", py::module_local())
      .def_property_readonly("size", &Tape::size)
      .def_property_readonly("has_branches", &Tape::has_branches)
      .def("slope_is_used",
           [](const Tape& tape, Slot slot) {
             require(slot >= 0 && slot < tape.size(), "a slot");
             return tape.slope_is_used(slot);
           })
      // With many outputs: their values, their weights in Φ, and the Jacobian's product.
      .def("outputs", on_threads<Tape, Vector>([](Tape& tape, const Vector& x) {
             return tape.visit(x), tape.outputs();
           }))
      .def("set_weights",
           [](Tape& tape, const Vector& weights) {
             require(weights.size() == tape.outputs().size(), "the size of the weights");
             tape.set_weights(weights);
           })
      .def("output_slopes",
           on_threads<Tape, Vector, Vector>([](Tape& tape, const Vector& x, const Vector& h) {
             return tape.visit(x), tape.output_slopes(h);
           }));
}

}  // namespace

std::shared_ptr<TapeOracle> tape_oracle_of(std::shared_ptr<Branches> branches, py::object record) {
  return make_tape_oracle(std::move(branches), std::move(record));
}

void expose_tape_oracle(py::module_& module) {
  expose_tape(module);
  py::class_<Branches, std::shared_ptr<Branches>>(module, "Branches", py::module_local())
      .def(py::init([](std::shared_ptr<Tape> first) {
        require(first != nullptr, "the tape");
        return std::make_shared<Branches>(std::move(first));
      }));
  py::class_<BoundTapeOracle, Oracle>(module, "TapeOracle", py::module_local())
      .def(py::init(&make_tape_oracle))
      .def_property_readonly("has_branches", &TapeOracle::has_branches)
      .def("value", on_threads<BoundTapeOracle, Vector>([](TapeOracle& oracle, const Vector& x) {
             Vector none;
             return oracle.evaluate(x, none, -kInfinity);
           }))
      .def("gradient", on_threads<BoundTapeOracle, Vector>([](TapeOracle& oracle, const Vector& x) {
             Vector gradient;
             oracle.evaluate(x, gradient, kInfinity);
             return gradient.size() > 0 ? gradient : Vector(Vector::Constant(x.size(), kNaN));
           }))
      .def("hessian", on_threads<BoundTapeOracle, Vector>([](TapeOracle& oracle, const Vector& x) {
             return oracle.dense_matrix(x);
           }))
      .def("derivative",
           [](BoundTapeOracle& oracle, int order, const Vector& x, const Vector& h, int threads) {
             require(order >= 2 && order <= 4 && x.size() == oracle.dim() && h.size() == x.size(),
                     "the order, x and h");
             return released(make_limits(threads), [&] { return oracle.derivative(x, order)(h); });
           })
      .def("replay", on_threads<BoundTapeOracle, Vector, Vector>(std::mem_fn(&TapeOracle::replay)))
      .def("rounding",
           on_threads<BoundTapeOracle, Vector, Vector>(std::mem_fn(&TapeOracle::rounding)));
}

}  // namespace largestep
