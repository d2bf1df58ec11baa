// The user's `fun` and `jac`: counted, given copies, and remembered. Every method needs the GIL.
// With bounds they are called only inside the box, and extrapolated to a point outside.
#pragma once

#include <optional>
#include <string>
#include <unordered_map>

#include "bindings/bindings.hpp"

namespace largestep {

class UserCalls {
 public:
  // `jac` is a function, True or None. The three readers get what is not plainly a float, an array
  // of the right shape or a pair, and convert it or word the error.
  UserCalls(py::object fun, py::object jac, py::tuple args, Index dim, py::object read_value,
            py::object read_gradient, py::object read_pair);

  // `is_domain_error` judges an exception on a bound, where the domain may end. A gradient is
  // extrapolated by a polynomial of this degree.
  void keep_inside(std::shared_ptr<const BoxL1> box, py::object is_domain_error, int degree);

  // The gradient is left empty unless there is a `jac` and the value is below `ceiling`.
  double evaluate(const Vector& x, Vector& gradient, double ceiling);
  Vector gradient(const Vector& x);
  // Φ(x + stepsᵢeᵢ) for each i.
  Vector values_along(const Vector& x, const Vector& steps);
  // Φ(x + stepsᵢeᵢ + stepsⱼeⱼ) for each i ≠ j, and zeros on the diagonal.
  Matrix values_in_pairs(const Vector& x, const Vector& steps);

  // Another of the user's functions was called at x, or, if that is empty, `fun` somewhere.
  void note_call(const Vector& x);
  // Makes the last call one at x, for a `fun` that keeps state which the user reads later.
  void end_at(const Vector& x);
  // `fun` is not called once nfev has reached the second.
  void set_limits(double seconds, double most_nfev) {
    deadline_ = make_limits(1, seconds).deadline;
    most_nfev_ = most_nfev;
  }

  Index dim() const { return dim_; }
  long nfev = 0, njev = 0;

 private:
  struct Entry {
    std::optional<double> value;
    Vector gradient;
    bool mended = false;
  };
  using Entries = std::unordered_map<std::string, Entry>;

  Entry& entry(const Vector& x);
  // Null if the function has no value on that edge.
  py::object call_at(const py::object& function, const Vector& x, long& count);
  bool is_on_edge(const Vector& x) const;
  double extrapolate(const Vector& x, Vector& gradient, double ceiling);
  void mend_gradient(const Vector& x, Entry& entry);
  double call_fun(const Vector& x, Entry& entry);
  void call_jac(const Vector& x, Entry& entry);
  Vector to_gradient(const py::object& returned) const;

  const py::object fun_, jac_;
  const py::tuple args_;
  const Index dim_;
  const py::object read_value_, read_gradient_, read_pair_;
  const bool joint_;
  std::shared_ptr<const BoxL1> box_;
  py::object is_domain_error_;
  int gradient_degree_ = 1;
  Clock::time_point deadline_ = Clock::time_point::max();
  double most_nfev_ = kInfinity;
  Entries recent_, older_;                  // Two generations; the older is dropped as a whole.
  std::pair<Vector, Entry> last_, before_;  // Instead, for a large x.
  Vector fun_at_;
  bool elsewhere_ = false;  // Since `fun` was called there, something else was at another point.
};

}  // namespace largestep
