// Python holds slots as int32 arrays, or as an int for one. Floats are constants.
#include <numeric>

#include "bindings/run.hpp"
#include "tape/builder.hpp"
#include "tape/rule_table.hpp"

namespace largestep {
namespace {

using SlotArray = AlignedArray<Slot>;

// Ends the call that is being recorded. The user's `except Exception` lets it through.
struct Refusal : std::exception {
  const char* what() const noexcept override { return "the recording has been given up"; }
};

// A builder, with the threads for its long operations. These keep the GIL, as most of NumPy's do,
// so the user's own threads cannot meet in one.
struct Writer {
  Writer(const Vector& x, int threads) : tape(x), limits{std::max(threads, 1)} {}

  TapeBuilder& open() {
    if (abandoned) throw Refusal();
    require(!finished, "a finished tape");
    return tape;
  }
  Slot checked(Slot slot) const {
    require(slot >= 0 && slot < tape.size(), "a slot");
    return slot;
  }
  // From an int or a float.
  Slot single(py::handle operand) {
    if (!PyFloat_Check(operand.ptr())) return checked(operand.cast<Slot>());
    const double value = PyFloat_AS_DOUBLE(operand.ptr());
    return open().constants(&value, 1);
  }

  TapeBuilder tape;
  Limits limits;
  bool finished = false, abandoned = false;
};

// The slots of one operand, in C order.
class Operand {
 public:
  Operand(Writer& writer, const py::object& given) {
    if (!py::isinstance<py::array>(given)) {
      one_ = writer.single(given);
      return;
    }
    const auto array = py::reinterpret_borrow<py::array>(given);
    if (array.size() > kLargestTape) throw TapeTooLarge();
    if (array.dtype().kind() == 'f') {
      writer.tape.require_room(array.size());
      const DoubleArray values(array);
      slots_ = SlotArray(std::vector<Index>(array.shape(), array.shape() + array.ndim()));
      Slot* const slots = slots_->mutable_data();
      std::iota(slots, slots + array.size(), writer.open().constants(values.data(), array.size()));
      return;
    }
    require(array.dtype().kind() == 'i', "real numbers");
    slots_ = SlotArray(array);
    std::uint32_t largest = 0;  // A negative slot is large here.
    const Slot* const slots = slots_->data();
    for (Index i = 0, count = array.size(); i < count; ++i) {
      largest = std::max(largest, static_cast<std::uint32_t>(slots[i]));
    }
    require(largest < writer.tape.size(), "a slot");
  }

  TapeBuilder::List list() const {
    return slots_ ? TapeBuilder::List{slots_->data(), slots_->size()} : TapeBuilder::List{&one_, 1};
  }
  Index size() const { return list().size; }
  Index ndim() const { return slots_ ? slots_->ndim() : 0; }
  Index length(Index axis) const { return slots_->shape(axis); }
  std::vector<Index> shape() const {
    return slots_ ? std::vector<Index>(slots_->shape(), slots_->shape() + ndim())
                  : std::vector<Index>();
  }
  // In C order, the transpose of a matrix lists it column after column.
  void require_matrix() const { require(ndim() == 2 && size() > 0, "a matrix"); }
  void require_square() const {
    require_matrix();
    require(length(0) == length(1), "a square matrix");
  }

 private:
  std::optional<SlotArray> slots_;
  Slot one_ = kZeroSlot;
};

template <class Task>
SlotArray write(Writer& writer, const std::vector<Index>& shape, Task task) {
  Index count = 1;
  for (const Index length : shape) count *= length;
  writer.open().require_room(count);
  SlotArray out(shape);
  const LimitScope scope(writer.limits);
  if (count > 0) task(out.mutable_data());
  return out;
}

const Rule& rule_at(std::size_t index) { return all_rules().at(index); }

// Each operand is one number, or has the shape of the result.
SlotArray apply_to_arrays(Writer& writer, std::size_t rule, const py::object& first,
                          const py::object& second) {
  const Operand a(writer, first), b(writer, second);
  const Operand& shaped = a.ndim() > 0 ? a : b;
  require(a.ndim() == 0 || b.ndim() == 0 || a.shape() == b.shape(), "equal shapes");
  return write(writer, shaped.shape(), [&](Slot* out) {
    writer.tape.apply(rule_at(rule), a.list(), b.list(), shaped.size(), out);
  });
}

void expose_linear_algebra(py::class_<Writer>& builder) {
  builder
      // `owner` keeps the data alive for as long as a tape reads it.
      .def("data_product",
           [](Writer& writer, const std::shared_ptr<Design>& data, py::object owner,
              const py::object& transposed) {
             const Operand factor(writer, transposed);
             factor.require_matrix();
             require(data && factor.length(1) == data->width(), "the width of the data");
             const auto owners =
                 std::make_shared<std::pair<std::shared_ptr<Design>, std::shared_ptr<py::object>>>(
                     data, shared_without_gil(std::move(owner)));
             return write(writer, {factor.length(0), data->rows()}, [&](Slot* out) {
               writer.tape.data_product({owners, data.get()}, factor.list(), out);
             });
           })
      // In C order, A·B is Bᵀ·Aᵀ column after column.
      .def("product",
           [](Writer& writer, const py::object& first, const py::object& second) {
             const Operand a(writer, first), b(writer, second);
             a.require_matrix(), b.require_matrix();
             require(a.length(1) == b.length(0), "the inner sizes");
             return write(writer, {a.length(0), b.length(1)}, [&](Slot* out) {
               writer.tape.product(b.list(), b.length(1), a.list(), out);
             });
           })
      // The next three take and give transposes.
      .def("solve",
           [](Writer& writer, const py::object& matrix, const std::string& part,
              const py::object& sides) {
             const Operand a(writer, matrix), b(writer, sides);
             a.require_square(), b.require_matrix();
             require(b.length(1) == a.length(0), "the length of the right sides");
             const Triangle read = part == "lower"   ? Triangle::lower
                                   : part == "upper" ? Triangle::upper
                                                     : Triangle::whole;
             return write(writer, b.shape(), [&](Slot* out) {
               writer.tape.solve(a.list(), a.length(0), read, b.list(), out);
             });
           })
      .def("cholesky",
           [](Writer& writer, const py::object& matrix) {
             const Operand a(writer, matrix);
             a.require_square();
             return write(writer, a.shape(),
                          [&](Slot* out) { writer.tape.cholesky(a.list(), a.length(0), out); });
           })
      .def("log_determinant", [](Writer& writer, const py::object& matrix) {
        const Operand a(writer, matrix);
        a.require_square();
        return write(writer, {2},
                     [&](Slot* out) { writer.tape.log_determinant(a.list(), a.length(0), out); });
      });
}

void expose_readers(py::class_<Writer>& builder) {
  builder
      .def("value",
           [](const Writer& writer, Slot slot) { return writer.tape.value(writer.checked(slot)); })
      .def("values",
           [](Writer& writer, const py::object& slots) {
             const Operand a(writer, slots);
             DoubleArray values(a.shape());
             double* const out = values.mutable_data();
             const auto list = a.list();
             for (Index i = 0; i < list.size; ++i) out[i] = writer.tape.value(list[i]);
             return values;
           })
      .def("is_constant", [](Writer& writer, const py::object& slots) {
        const Operand a(writer, slots);
        const auto list = a.list();
        return std::all_of(list.data, list.data + list.size,
                           [&](Slot slot) { return writer.tape.is_constant(slot); });
      });
}

}  // namespace

void expose_tape_builder(py::module_& module) {
  py::register_local_exception<TapeTooLarge>(module, "TapeTooLarge");
  py::register_local_exception<Refusal>(module, "Refusal", PyExc_BaseException);
  module.attr("largest_tape") = kLargestTape;
  module.attr("scalar_weight") = kScalarWeight;
  py::list names;
  for (const Rule& rule : all_rules()) names.append(rule.name);
  module.attr("rule_names") = py::tuple(names);

  auto builder = expose<Writer>(module, "TapeBuilder");
  builder.def(py::init<const Vector&, int>())
      .def("scalar",
           [](Writer& writer, std::size_t rule, py::handle a, py::handle b) {
             const Slot first = writer.single(a), second = writer.single(b);
             return writer.open().apply(rule_at(rule), first, second);
           })
      .def("apply", &apply_to_arrays)
      .def("abandon", [](Writer& writer) { writer.abandoned = true; })
      .def("constant", [](Writer& writer, py::handle value) { return writer.single(value); })
      .def("constants",
           [](Writer& writer, const py::object& values) {
             const Operand a(writer, values);
             return write(writer, a.shape(),
                          [&](Slot* out) { std::copy_n(a.list().data, a.size(), out); });
           })
      // These two work along the last axis.
      .def("accumulate",
           [](Writer& writer, std::size_t rule, const py::object& slots) {
             const Operand a(writer, slots);
             require(a.ndim() > 0, "an axis");
             return write(writer, a.shape(), [&](Slot* out) {
               writer.tape.accumulate(rule_at(rule), a.list(), a.length(a.ndim() - 1), out);
             });
           })
      .def("sums",
           [](Writer& writer, const py::object& slots) {
             const Operand a(writer, slots);
             require(a.ndim() > 0 && a.length(a.ndim() - 1) > 0, "an axis");
             std::vector<Index> shape = a.shape();
             const Index terms = shape.back();
             shape.pop_back();
             return write(writer, shape,
                          [&](Slot* out) { writer.tape.sums(a.list(), terms, out); });
           })
      .def("look_up",
           [](Writer& writer, const py::object& at, const py::object& edges,
              const py::object& entries) {
             const Operand points(writer, at), knots(writer, edges), table(writer, entries);
             require(knots.size() > 0 && table.size() == knots.size() + 1, "the size of a table");
             return write(writer, points.shape(), [&](Slot* out) {
               writer.tape.look_up(points.list(), knots.list(), table.list(), out);
             });
           })
      .def("guard",
           [](Writer& writer, const py::object& slots, bool is_branch) {
             const Operand a(writer, slots);
             const auto list = a.list();
             for (Index i = 0; i < list.size; ++i) writer.open().guard(list[i], is_branch);
           })
      .def("finish", [](Writer& writer, const py::object& outputs, bool keeps_values) {
        const Operand a(writer, outputs);
        auto tape = writer.open().finish(a.list(), keeps_values);
        writer.finished = true;
        return tape;
      });
  expose_linear_algebra(builder);
  expose_readers(builder);
}

}  // namespace largestep
