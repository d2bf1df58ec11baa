// The constraints of a run. `RowsFunction` in _oracles/constraint_functions.py feeds the first
// class.
#include "bindings/run.hpp"
#include "constraints/objective_row.hpp"
#include "tape/tape_rows.hpp"
#include "termination/optimality.hpp"

namespace largestep {
namespace {

// From a dense array, or from the parts of a CSR matrix.
SparseRows read_rows(const py::object& form, Index rows, Index columns) {
  if (py::isinstance<py::tuple>(form)) return to_sparse(form, rows, columns).transpose();
  const auto array = form.cast<DoubleArray>();
  require(array.size() == rows * columns, "the size of a Jacobian");
  return to_sparse_rows(Matrix::Map(array.data(), columns, rows).transpose());
}

// The user's `fun` is called directly, and `reader` sees only what is not plainly of the right
// form.
class PythonRows final : public VectorFunction {
 public:
  PythonRows(Description description, py::object reader, Vector x0, Vector first_values)
      : VectorFunction(std::move(description)),
        fun_(reader.attr("fun")),
        args_(reader.attr("args")),
        reader_(std::move(reader)),
        last_x_(std::move(x0)),
        last_values_(std::move(first_values)) {}

  Vector values(const Vector& x) override {
    if (x == last_x_) return last_values_;
    const HoldGil gil;
    py::tuple arguments(1 + args_.size());
    arguments[0] = to_array(x);
    for (std::size_t i = 0; i < args_.size(); ++i) arguments[1 + i] = args_[i];
    try {
      last_values_ = read(call_with(fun_, arguments));
    } catch (py::error_already_set& error) {
      if (!call(reader_.attr("has_left_domain"), error.value(), x).cast<bool>()) throw;
      last_values_.setConstant(kNaN);
    }
    last_x_ = x;
    return last_values_;
  }

  Vector probe(const Vector& x) override try {
    return values(x);
  } catch (py::error_already_set& error) {
    const HoldGil gil;
    if (!call(reader_.attr("may_be_domain_error"), error.value()).cast<bool>()) throw;
    return Vector::Constant(description().size, kNaN);
  }

  SparseRows jacobian(const Vector& x) override {
    const HoldGil gil;
    return read_rows(call(reader_.attr("jacobian"), x), description().size, x.size());
  }

  bool add_hessian(const Vector& x, const Vector& weights, SymmetricMatrix& sum) override {
    const HoldGil gil;
    const py::object form = call(reader_.attr("hessian"), x, weights);
    if (form.is_none()) return false;
    if (py::isinstance<py::tuple>(form)) return sum.add_sparse(to_sparse(form, x.size())), true;
    const auto array = form.cast<DoubleArray>();
    require(array.size() == x.size() * x.size(), "the size of a Hessian");
    sum.add_dense(Matrix::Map(array.data(), x.size(), x.size()));
    return true;
  }

 private:
  Vector read(py::object returned) const {
    const Index size = description().size;
    if (size == 1 && PyFloat_Check(returned.ptr())) {
      return Vector::Constant(1, PyFloat_AS_DOUBLE(returned.ptr()));
    }
    const bool plain = DoubleArray::check_(returned) &&
                       Py_TYPE(returned.ptr()) == py::detail::npy_api::get().PyArray_Type_ &&
                       py::reinterpret_borrow<py::array>(returned).ndim() == 1 &&
                       py::reinterpret_borrow<py::array>(returned).size() == size;
    const auto array =
        (plain ? returned : call(reader_.attr("read"), returned)).cast<DoubleArray>();
    require(array.size() == size, "the size of a constraint");
    return Vector::Map(array.data(), size);
  }

  const py::object fun_;
  const py::tuple args_;
  const py::object reader_;
  Vector last_x_, last_values_;
};

// The user's function may leave its domain at a probe, as it may without a tape.
class BoundTapeRows final : public TapeRows {
 public:
  using TapeRows::TapeRows;

  Vector probe(const Vector& x) override {
    Vector found = Vector::Constant(description().size, kNaN), none;
    nan_outside_domain(none, [&] { return found = values(x), 0.0; });
    return found;
  }
};

using Rows = std::shared_ptr<VectorFunction>;

Rows python_rows(py::object reader, const Vector& x0, const Vector& first_values, bool has_jacobian,
                 bool trusted, double precision, const py::object& pattern) {
  VectorFunction::Description known{first_values.size(), false, has_jacobian, trusted, precision};
  if (!pattern.is_none()) known.pattern = read_rows(pattern, known.size, x0.size());
  return std::make_shared<PythonRows>(std::move(known), std::move(reader), x0, first_values);
}

// Each has its rows, their limits, and 1 for those that are kept.
using GivenConstraints = std::vector<std::tuple<Rows, Vector, Vector, Vector>>;

std::vector<Constraint> to_constraints(const GivenConstraints& given) {
  std::vector<Constraint> constraints;
  for (const auto& [function, lower, upper, kept] : given) {
    require(function != nullptr, "the rows");
    const Index size = function->description().size;
    require(lower.size() == size && upper.size() == size && kept.size() == size, "the limits");
    constraints.push_back({function, lower, upper, kept.array() != 0});
  }
  return constraints;
}

void constrain(Run& run, const GivenConstraints& given, const Vector& x0,
               const Vector& least_steps) {
  require(x0.size() == run.dim && (least_steps.size() == 0 || least_steps.size() == run.dim),
          "sizes");
  run.constraints = std::make_unique<ConstrainedProblem>(
      std::make_shared<ObjectiveRow>(run.evaluator), run.evaluator.box_l1(), to_constraints(given),
      x0, least_steps);
}

std::optional<Vector> within_kept_rows(const GivenConstraints& linear, const BoxL1* box_l1,
                                       const Vector& x) {
  require(!box_l1 || box_l1->size() == x.size(), "the size of the term");
  ConstrainedProblem problem(std::make_shared<LinearRows>(SparseRows(1, x.size())), box_l1,
                             to_constraints(linear), x, {});
  return released(make_limits(1), [&] { return problem.within_kept_rows(x); });
}

ConstrainedProblem& constraints_of(Run& run) {
  require(run.constraints != nullptr, "the constraints");
  return *run.constraints;
}

const RowLimits& limits_at(Run& run, const Point& point) {
  const RowLimits& limits = constraints_of(run).limits();
  require(point.rows && point.multipliers.size() == limits.count(), "the point");
  return limits;
}

}  // namespace

void expose_constraints(py::module_& module) {
  py::class_<VectorFunction, Rows>(module, "Rows", py::module_local())
      .def_static("linear",
                  [](const py::object& form, Index rows, Index columns) -> Rows {
                    return std::make_shared<LinearRows>(read_rows(form, rows, columns));
                  })
      .def_static("of_function", &python_rows)
      .def_static("of_tapes", [](std::shared_ptr<Branches> branches, py::object record) -> Rows {
        const Index size = branches->list.front().tape->weights().size();
        return std::make_shared<BoundTapeRows>(
            tape_oracle_of(std::move(branches), std::move(record)), size);
      });

  module.def("constrain", &constrain);
  module.def("within_kept_rows", &within_kept_rows);
  module.def("undo_refinement", [](Run& run) { constraints_of(run).undo_refinement(); });
  module.def("culprit_row", [](Run& run) { return constraints_of(run).culprit(); });
  module.def("jacobian_count", [](Run& run) { return constraints_of(run).jacobians(); });
  // The rows' values and multipliers, and the largest violation.
  module.def("row_state", [](Run& run, const Point& point) {
    const RowLimits& limits = limits_at(run, point);
    return std::tuple(Vector(point.rows->values), limits.weights_of_limits(point.multipliers),
                      limits.violations(point.rows->values).lpNorm<Eigen::Infinity>());
  });
  module.def("is_roughly_feasible", [](Run& run, const Point& point) {
    const RowLimits& limits = limits_at(run, point);
    return meets_limits(limits, *point.rows, true);
  });
  // With the slopes of the l1 term: each row's multiplier, the ε that these give, its rounding,
  // and the error of the Lagrangian's gradient.
  module.def("subgradient_state", [](Run& run, const Point& point) {
    const RowLimits& limits = limits_at(run, point);
    const Linearisation& at = *point.rows;
    return std::tuple(limits.weights(point.multipliers, 0),
                      limits.slack(at, at.values, point.multipliers),
                      limits.rounding(at, point.multipliers),
                      norm(at.gradient_errors(limits.weights(point.multipliers))));
  });
  // The values, indices and starts of the functions' Jacobian, as a CSR matrix.
  module.def("jacobian_parts", [](const Point& point) {
    require(point.rows != nullptr, "the point");
    const SparseRows& rows = point.rows->jacobian;
    return std::tuple(Vector(rows.coeffs()),
                      py::array_t<Index>(rows.nonZeros(), rows.innerIndexPtr()),
                      py::array_t<Index>(rows.rows() + 1, rows.outerIndexPtr()));
  });
}

}  // namespace largestep
