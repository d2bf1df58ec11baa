#include <cstdint>

#include "bindings/bindings.hpp"
#include "linalg/cholesky.hpp"
#include "oracle/losses.hpp"
#include "oracle/scalar_model.hpp"

namespace largestep {
namespace {

using namespace py::literals;
using ExactArray = py::array_t<double, py::array::c_style>;
using DesignPointer = std::shared_ptr<Design>;

template <class Scalar>
DesignPointer from_dense(const py::array_t<Scalar, 0>& x, bool intercept) {
  require(x.ndim() == 2 && x.size() > 0, "matrix");
  const Index item = sizeof(Scalar), rows = x.shape(0), columns = x.shape(1);
  const Index row_stride = rows == 1 ? 1 : x.strides(0) / item;
  const Index column_stride = columns == 1 ? 1 : x.strides(1) / item;
  require(row_stride == 1 || column_stride == 1, "strides");
  return dense_design(x.data(), rows, columns, row_stride, column_stride, intercept);
}

// Null unless the indices are canonical.
template <class Scalar, class Integer>
DesignPointer from_sparse(const py::array_t<Scalar, py::array::c_style>& values,
                          const py::array_t<Integer, py::array::c_style>& indices,
                          const py::array_t<Integer, py::array::c_style>& starts, Index columns,
                          bool intercept, int threads) {
  const Index rows = starts.size() - 1;
  const Integer* start = starts.data();
  if (rows < 1 || start[0] != 0 || !std::is_sorted(start, start + rows + 1) ||
      start[rows] > std::min(values.size(), indices.size())) {
    return nullptr;
  }
  return released(make_limits(threads), [&, value = values.data(), index = indices.data()] {
    return is_canonical(index, start, rows, columns)
               ? sparse_design(value, index, start, rows, columns, intercept)
               : nullptr;
  });
}

template <class Scalar>
void expose_layouts(py::module_& module) {
  module.def("dense_design", &from_dense<Scalar>, "x"_a.noconvert(), "intercept"_a);
  const auto expose_sparse = [&](auto function) {
    module.def("sparse_design", function, "values"_a.noconvert(), "indices"_a.noconvert(),
               "starts"_a.noconvert(), "columns"_a, "intercept"_a, "threads"_a);
  };
  expose_sparse(&from_sparse<Scalar, std::int32_t>);
  expose_sparse(&from_sparse<Scalar, std::int64_t>);
}

Matrix symmetric(Matrix lower) {
  lower.triangularView<Eigen::StrictlyUpper>() = lower.transpose();
  return lower;
}

Entries entries(bool squared) { return squared ? Entries::squared : Entries::plain; }

void expose_design(py::module_& module) {
  py::class_<Design, DesignPointer>(module, "Design", py::module_local())
      .def("rescaled",
           [](const Design& design, const Vector& centres, const Vector& scales) {
             require(centres.size() == design.columns() && scales.size() == centres.size(),
                     "centres and scales");
             return design.rescaled(centres, scales);
           })
      // These two take and give any number of vectors, one after another.
      .def("times",
           [](const Design& design, const Vector& v, bool squared, int threads) {
             require(v.size() > 0 && v.size() % design.width() == 0, "v");
             return released(make_limits(threads), [&]() -> Vector {
               return design.times(v, entries(squared)).reshaped();
             });
           })
      .def("transpose_times",
           [](const Design& design, const Vector& r, bool squared, int threads) {
             require(r.size() > 0 && r.size() % design.rows() == 0, "r");
             const auto table = Matrix::Map(r.data(), design.rows(), r.size() / design.rows());
             return released(make_limits(threads), [&]() -> Vector {
               return design.transpose_times(table, entries(squared));
             });
           })
      .def("gram", [](const Design& design, const Vector& weights, int threads) {
        require(weights.size() == design.rows(), "weights");
        return released(make_limits(threads),
                        [&] { return symmetric(design.gram(rows_with_weight(weights))); });
      });
  // The factor of matrix + diag(added) with stray values above it, or None.
  module.def("cholesky", [](Matrix matrix, const Vector& added, int threads) {
    require(matrix.rows() == matrix.cols() && added.size() == matrix.rows(), "sizes");
    matrix.diagonal() += added;
    const bool found = released(make_limits(threads), [&] { return factor_cholesky(matrix); });
    return found ? py::cast(std::move(matrix)) : py::object(py::none());
  });
  expose_layouts<double>(module);
  expose_layouts<float>(module);
}

RowData row_data(const DesignPointer& design, const ExactArray& column_squares,
                 const ExactArray& targets, const ExactArray& weights, const ExactArray& offsets,
                 const Vector& l2) {
  const Index rows = design->rows();
  require(column_squares.size() == design->width() && targets.size() == rows &&
              weights.size() == rows && (offsets.size() == 0 || offsets.size() == rows),
          "lengths");
  require(l2.size() == 1 || l2.size() == design->columns(), "l2");
  const auto view = [](const ExactArray& a) { return ConstVectorMap(a.data(), a.size()); };
  return {design, view(column_squares), view(targets), view(weights), view(offsets), l2};
}

template <class Loss>
std::unique_ptr<LinearModel> scalar_model(const RowData& data, Loss loss) {
  return std::make_unique<ScalarModel<Loss>>(data, loss);
}

}  // namespace

// A Design and a RowData are views: their Python owner keeps the arrays alive.
void expose_native_objectives(py::module_& module) {
  module.attr("visible_penalty") = kVisiblePenalty;
  expose_design(module);
  py::class_<RowData>(module, "RowData", py::module_local())
      .def(py::init(&row_data), "design"_a, "column_squares"_a.noconvert(), "targets"_a.noconvert(),
           "weights"_a.noconvert(), "offsets"_a.noconvert(), "l2"_a);

  py::class_<LinearModel, Oracle>(module, "LinearModel", py::module_local())
      .def("evaluate",
           [](LinearModel& model, const Vector& x, int threads) {
             require(x.size() == model.dim(), "x");
             return released(make_limits(threads), [&] {
               std::pair<double, Vector> result;
               result.first = model.evaluate(x, result.second, kInfinity);
               return result;
             });
           })
      .def("hessian",
           [](LinearModel& model, const Vector& x, int threads) {
             require(x.size() == model.dim(), "x");
             return released(make_limits(threads),
                             [&] { return symmetric(model.dense_matrix(x, Accuracy::exact)); });
           })
      .def("derivative",
           [](LinearModel& model, int order, const Vector& x, const Vector& h, int threads) {
             require(x.size() == model.dim() && h.size() == x.size(), "x and h");
             return released(make_limits(threads), [&] { return model.derivative(x, order)(h); });
           });

  module.def("logistic", [](const RowData& data) { return scalar_model(data, LogisticLoss{}); });
  module.def("poisson", [](const RowData& data) { return scalar_model(data, PoissonLoss{}); });
  module.def("tweedie", [](const RowData& data, double power) {
    return scalar_model(data, TweedieLoss{power});
  });
  module.def("power",
             [](const RowData& data, double q) { return scalar_model(data, PowerLoss{q}); });
  module.def("log_sum_exp", &log_sum_exp);
  module.def("multinomial", [](const RowData& data, Index classes) {
    require(data.targets.minCoeff() >= 0 && data.targets.maxCoeff() < double(classes), "classes");
    return multinomial(data, classes);
  });
}

}  // namespace largestep
