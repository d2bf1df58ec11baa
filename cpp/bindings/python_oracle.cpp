// An oracle whose numbers come from Python. `PythonOracle` in _base/oracle.py is the protocol.
#include "bindings/user_calls.hpp"
#include "model/noise.hpp"
#include "oracle/full_tensor.hpp"

namespace largestep {
namespace {

Vector to_vector(const py::handle& object, Index size) {
  const auto array = object.cast<DoubleArray>();
  require(array.size() == size, "the size of an array from the oracle");
  return Vector::Map(array.data(), size);
}

VectorMap to_map(py::object function) {
  return [kept = shared_without_gil(std::move(function))](const Vector& h) {
    const HoldGil gil;
    return to_vector(call(*kept, h), h.size());
  };
}

class PythonOracle final : public Oracle {
 public:
  // `calls` are the oracle's, if they give the gradient too.
  PythonOracle(py::object oracle, Index dim, UserCalls* calls)
      : oracle_(std::move(oracle)), calls_(calls), dim_(dim) {
    describe();
  }

  Index dim() const override { return dim_; }
  Capabilities capabilities() const override { return capabilities_; }
  Properties properties() const override { return properties_; }
  Costs costs() const override { return costs_; }

  double evaluate(const Vector& x, Vector& gradient, double ceiling) override {
    const HoldGil gil;
    if (calls_) return calls_->evaluate(x, gradient, ceiling);
    const py::tuple pair = call(oracle_.attr("evaluate"), x, ceiling);
    gradient = pair[1].is_none() ? Vector() : to_vector(pair[1], dim_);
    return pair[0].cast<double>();
  }

  double probe(const Vector& x, Vector& gradient, double ceiling) override {
    return nan_outside_domain(gradient, [&] { return evaluate(x, gradient, ceiling); });
  }

  Vector gradient_errors() override {
    if (capabilities_.gradient) return {};
    const HoldGil gil;
    return to_vector(oracle_.attr("gradient_errors"), dim_);
  }

  double value_noise(double value) override { return ask<double>("value_noise", value); }
  bool steps_are_stale() override {
    return !capabilities_.gradient && ask<bool>("steps_are_stale");
  }
  bool refine(const Vector& x, bool curvature) override {
    return ask<bool>("refine", x, curvature);
  }

  double finest_accuracy() override {
    if (capabilities_.gradient) return 0;
    const HoldGil gil;
    return oracle_.attr("finest_accuracy").cast<double>();
  }

  bool is_too_rough(const Vector& x, const Vector& step) override {
    return ask<bool>("is_too_rough", x, step);
  }

  Vector curvatures() override {
    if (capabilities_.gradient) return {};
    const HoldGil gil;
    const py::array found = call(oracle_.attr("curvatures"));
    return found.size() > 0 ? to_vector(found, dim_) : Vector();
  }

  VectorMap derivative(const Vector& x, int order) override {
    const HoldGil gil;
    py::object form = call(oracle_.attr("derivative"), x, order);
    if (!py::isinstance<py::array>(form)) return to_map(std::move(form));
    const auto entries = static_cast<Index>(power(static_cast<double>(dim_), order));
    return contract_tensor(to_vector(form, entries), order);
  }

  std::unique_ptr<Hessian> matrix(const Vector& x, Accuracy accuracy) override {
    Matrix dense;
    SparseMatrix sparse;
    Vector error_bounds;
    bool fits_dense = false;
    {
      const HoldGil gil;
      py::object form = call(oracle_.attr("hessian"), x, accuracy == Accuracy::rough);
      describe();
      if (py::isinstance<py::array>(form)) {
        const auto array = form.cast<DoubleArray>();
        require(array.size() == dim_ * dim_, "the size of the Hessian");
        dense = Matrix::Map(array.data(), dim_, dim_);
        const py::array errors = oracle_.attr("curvature_errors");
        if (errors.size() > 0) error_bounds = to_vector(errors, dim_);
      } else if (py::isinstance<py::tuple>(form)) {
        sparse = to_sparse(form, dim_);
        fits_dense = py::tuple(form)[3].cast<bool>();
      } else {
        return operator_hessian(to_map(std::move(form)), Vector());
      }
    }
    if (dense.size() == 0) return sparse_hessian(std::move(sparse), fits_dense);
    auto hessian = dense_hessian(std::move(dense));
    hessian->set_error_bounds(std::move(error_bounds));
    return hessian;
  }

 private:
  template <class T, class... Arguments>
  T ask(const char* method, const Arguments&... arguments) {
    const HoldGil gil;
    return call(oracle_.attr(method), arguments...).template cast<T>();
  }

  // Again after each Hessian, whose form shows only then.
  void describe() {
    using Supplies = std::tuple<bool, bool, bool, bool>;
    using Known = std::tuple<bool, bool, bool, double, double>;
    const auto [supplies, known, costs] =
        ask<std::tuple<Supplies, Known, std::tuple<double, double>>>("describe");
    std::tie(capabilities_.gradient, capabilities_.hessian, capabilities_.only_exact_hessian,
             capabilities_.matrix_from_products) = supplies;
    std::tie(properties_.convex, properties_.scaled, properties_.trusted_gradient,
             properties_.precision, properties_.hessian_error) = known;
    std::tie(costs_.matrix, costs_.product) = costs;
  }

  py::object oracle_;
  UserCalls* calls_;
  Index dim_;
  Capabilities capabilities_;
  Properties properties_;
  Costs costs_;
};

}  // namespace

void expose_python_oracle(py::module_& module) {
  module.attr("nearby") = kNearby;
  module.attr("clear_of_rounding") = kClearOfRounding;
  module.attr("farthest_probe") = kFarthestProbe;
  module.def("generic_vector", &generic_vector, py::arg("size"), py::arg("seed") = 0);
  module.def("typical_sizes", [](const Vector& x, const Vector& x0) {
    require(x.size() == x0.size(), "sizes");
    return typical_sizes(x, x0);
  });
  module.def("noise_samples", [](const py::object& function, const Vector& x, const Vector& steps,
                                 double most_growth) {
    require(steps.size() == x.size(), "the size of the steps");
    Index outputs = -1;
    const auto sample = [&](const Vector& y) {
      const auto found = call(function, y).cast<DoubleArray>();
      return to_vector(found, outputs = outputs < 0 ? found.size() : outputs);
    };
    return Matrix(noise_samples(sample, x, steps, most_growth).transpose());
  });
  py::class_<PythonOracle, Oracle>(module, "PythonOracle", py::module_local())
      .def(py::init<py::object, Index, UserCalls*>());
}

}  // namespace largestep
