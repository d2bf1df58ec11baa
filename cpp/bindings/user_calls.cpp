#include "bindings/user_calls.hpp"

#include <utility>

#include "oracle/inside_box.hpp"

namespace largestep {
namespace {

// Beyond this size, hashing a point costs as much as many functions do. With a gradient, an old
// point seldom comes again, so the second size holds.
constexpr Index kLargestRemembered = 1000, kLargestWithGradient = 100;
// A generation holds at most so many points, and so many numbers.
constexpr Index kMostPoints = 4000, kMostNumbers = 250'000;

bool same(const Vector& a, const Vector& b) { return a.size() == b.size() && a == b; }

}  // namespace

UserCalls::UserCalls(py::object fun, py::object jac, py::tuple args, Index dim,
                     py::object read_value, py::object read_gradient, py::object read_pair)
    : fun_(std::move(fun)),
      jac_(std::move(jac)),
      args_(std::move(args)),
      dim_(dim),
      read_value_(std::move(read_value)),
      read_gradient_(std::move(read_gradient)),
      read_pair_(std::move(read_pair)),
      joint_(jac_.ptr() == Py_True) {}

void UserCalls::keep_inside(std::shared_ptr<const BoxL1> box, py::object is_domain_error,
                            int degree) {
  require(box && box->size() == dim_ && degree >= 1, "the box");
  box_ = std::move(box);
  is_domain_error_ = std::move(is_domain_error);
  gradient_degree_ = degree;
}

bool UserCalls::is_on_edge(const Vector& x) const {
  return box_ && off_edge(*box_, x, kJustInside, kJustAboveZero) != x;
}

UserCalls::Entry& UserCalls::entry(const Vector& x) {
  require(x.size() == dim_, "the size of a point");
  if (dim_ > (jac_.is_none() ? kLargestRemembered : kLargestWithGradient)) {
    if (!same(x, last_.first)) std::swap(last_, before_);
    if (!same(x, last_.first)) last_ = {x, {}};
    return last_.second;
  }
  std::string key(reinterpret_cast<const char*>(x.data()), sizeof(double) * dim_);
  if (const auto found = recent_.find(key); found != recent_.end()) return found->second;
  if (static_cast<Index>(recent_.size()) >= std::min(kMostPoints, kMostNumbers / dim_)) {
    older_ = std::exchange(recent_, {});
  }
  const auto old = older_.find(key);
  return recent_.emplace(std::move(key), old == older_.end() ? Entry{} : old->second).first->second;
}

py::object UserCalls::call_at(const py::object& function, const Vector& x, long& count) {
  if (deadline_ != Clock::time_point::max() && Clock::now() > deadline_) throw LimitReached{};
  ++count;
  py::tuple arguments(1 + args_.size());
  arguments[0] = to_array(x);
  for (std::size_t i = 0; i < args_.size(); ++i) arguments[1 + i] = args_[i];
  try {
    return call_with(function, arguments);
  } catch (py::error_already_set& error) {
    if (!is_on_edge(x) || !call(is_domain_error_, error.value()).cast<bool>()) throw;
    return {};
  }
}

Vector UserCalls::to_gradient(const py::object& returned) const {
  if (DoubleArray::check_(returned) &&
      Py_TYPE(returned.ptr()) == py::detail::npy_api::get().PyArray_Type_) {
    const auto array = returned.cast<DoubleArray>();
    if (array.ndim() == 1 && array.size() == dim_) return Vector::Map(array.data(), dim_);
  }
  return Vector::Map(call(read_gradient_, returned).cast<DoubleArray>().data(), dim_);
}

double UserCalls::call_fun(const Vector& x, Entry& entry) {
  if (static_cast<double>(nfev) >= most_nfev_) throw LimitReached{};
  fun_at_ = x;
  elsewhere_ = false;
  py::object value = call_at(fun_, x, nfev);
  njev += joint_;
  if (!value) {
    if (joint_) entry.gradient.setConstant(dim_, kNaN);
    return *(entry.value = kNaN);
  }
  if (joint_) {
    const bool plain = PyTuple_Check(value.ptr()) && PyTuple_GET_SIZE(value.ptr()) == 2;
    const py::tuple pair = plain ? value : call(read_pair_, value);
    entry.gradient = to_gradient(pair[1]);
    value = pair[0];
  }
  entry.value = (PyFloat_Check(value.ptr()) ? value : call(read_value_, value)).cast<double>();
  return *entry.value;
}

void UserCalls::call_jac(const Vector& x, Entry& entry) {
  if (joint_) {
    call_fun(x, entry);
    return;
  }
  note_call(x);
  const py::object returned = call_at(jac_, x, njev);
  entry.gradient = returned ? to_gradient(returned) : Vector::Constant(dim_, kNaN);
}

// √x has a value at 0, and may have its minimum there, but has no slope. If the two come together,
// the slope may have taken the value with it.
void UserCalls::mend_gradient(const Vector& x, Entry& entry) {
  const bool lost = joint_ && std::isnan(*entry.value);
  if (!box_ || entry.mended || entry.gradient.size() == 0 || all_finite(entry.gradient) ||
      !(lost || std::isfinite(entry.value.value_or(0))) || !is_on_edge(x)) {
    return;
  }
  entry.mended = true;
  const Vector near = off_edge(*box_, x, kJustInside, kJustAboveZero);
  Entry inside;
  call_jac(near, inside);
  // An infinite slope that leads inward leaves the point as one to stay away from.
  if (((near - x).array() * inside.gradient.array() < 0 && !entry.gradient.array().isFinite())
          .any())
    return;
  entry.gradient = std::move(inside.gradient);
  if (lost) entry.value = inside.value;
}

double UserCalls::extrapolate(const Vector& x, Vector& gradient, double ceiling) {
  const double value = extrapolation(*box_, x, kValueDegree).apply([&](const Vector& node) {
    Vector none;
    return evaluate(node, none, -kInfinity);
  });
  gradient =
      !jac_.is_none() && value > -kInfinity && value < ceiling ? this->gradient(x) : Vector();
  return value;
}

double UserCalls::evaluate(const Vector& x, Vector& gradient, double ceiling) {
  if (box_ && x.size() == dim_ && !box_->contains(x)) return extrapolate(x, gradient, ceiling);
  Entry& known = entry(x);
  const double value = known.value ? *known.value : call_fun(x, known);
  if (known.gradient.size() == 0 && !jac_.is_none() && value > -kInfinity && value < ceiling) {
    call_jac(x, known);
  }
  mend_gradient(x, known);
  gradient = known.gradient;
  return *known.value;
}

Vector UserCalls::gradient(const Vector& x) {
  if (box_ && x.size() == dim_ && !box_->contains(x)) {
    return extrapolation(*box_, x, gradient_degree_).apply([&](const Vector& node) {
      return gradient(node);
    });
  }
  Entry& known = entry(x);
  if (known.gradient.size() == 0) call_jac(x, known);
  mend_gradient(x, known);
  return known.gradient;
}

Vector UserCalls::values_along(const Vector& x, const Vector& steps) {
  require(x.size() == dim_ && steps.size() == dim_, "the size of the steps");
  Vector values(dim_), moved = x, none;
  for (Index i = 0; i < dim_; ++i) {
    moved[i] += steps[i];
    values[i] = evaluate(moved, none, -kInfinity);
    moved[i] = x[i];
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
  }
  return values;
}

Matrix UserCalls::values_in_pairs(const Vector& x, const Vector& steps) {
  require(x.size() == dim_ && steps.size() == dim_, "the size of the steps");
  Matrix values = Matrix::Zero(dim_, dim_);
  Vector moved = x, none;
  for (Index i = 0; i < dim_; ++i) {
    moved[i] += steps[i];
    for (Index j = 0; j < i; ++j) {
      moved[j] += steps[j];
      values(i, j) = values(j, i) = evaluate(moved, none, -kInfinity);
      moved[j] = x[j];
    }
    moved[i] = x[i];
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
  }
  return values;
}

void UserCalls::note_call(const Vector& x) {
  if (x.size() == 0) fun_at_.resize(0);
  elsewhere_ = !same(x, fun_at_);
}

void UserCalls::end_at(const Vector& x) {
  Entry unused;
  if (elsewhere_ || !same(x, fun_at_)) call_fun(x, unused);
}

void expose_user_calls(py::module_& module) {
  module.def("extrapolation", [](const BoxL1& box, const Vector& x, int degree) {
    require(x.size() == box.size(), "the size of a point");
    Stencil stencil = extrapolation(box, x, degree);
    return std::pair(std::move(stencil.nodes), std::move(stencil.weights));
  });
  module.def("off_edge", [](const BoxL1& box, const Vector& x, double share, double least) {
    require(x.size() == box.size(), "the size of a point");
    return off_edge(box, x, share, least);
  });
  py::class_<UserCalls>(module, "UserCalls", py::module_local())
      .def(py::init<py::object, py::object, py::tuple, Index, py::object, py::object, py::object>())
      .def("keep_inside", &UserCalls::keep_inside)
      .def_readwrite("nfev", &UserCalls::nfev)
      .def_readonly("njev", &UserCalls::njev)
      .def("value",
           [](UserCalls& calls, const Vector& x) {
             Vector none;
             return calls.evaluate(x, none, -kInfinity);
           })
      .def("gradient", &UserCalls::gradient)
      .def("values_along", &UserCalls::values_along)
      .def("values_in_pairs", &UserCalls::values_in_pairs)
      .def("note_call", &UserCalls::note_call)
      .def("end_at", &UserCalls::end_at)
      .def("set_limits", &UserCalls::set_limits);
}

}  // namespace largestep
