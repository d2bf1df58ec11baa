// A recorded program, and the sweeps that give its values and derivatives at any point.
#pragma once

#include <memory>

#include "tape/node.hpp"

namespace largestep {

// The program took a branch because this slot was true, or false.
struct Guard {
  Slot slot;
  bool expected;
};

// Φ is the sum of the outputs times their weights. A tape keeps the numbers of its last point, so
// it serves one thread at a time.
class Tape {
 public:
  using Nodes = std::vector<std::unique_ptr<Node>>;

  // `space` has the values at the point of recording.
  Tape(Index dim, Workspace space, Nodes nodes, Slots outputs, std::vector<Guard> guards);

  Index dim() const { return dim_; }
  Index size() const { return static_cast<Index>(space_.value[0].size()); }
  const Nodes& nodes() const { return nodes_; }
  const Work& work() const { return work_; }
  bool has_guards() const { return !guards_.empty(); }
  bool slope_is_used(Slot slot) const { return uses_[slot] & kSlopeIsUsed; }
  // At the last point.
  Vector outputs() const;
  void set_weights(Vector weights);

  // Finds the values at x. False if the program would take another branch there.
  bool visit(const Vector& x);

  Vector point() const { return Vector::Map(space_.value[0].data() + kFirstVariable, dim_); }

  // The rest concern the point of the last visit.
  double value() const { return outputs().dot(weights_); }
  Vector gradient();
  // About how far the value moves if each number on the way errs by one rounding.
  double rounding();
  // Those of the first derivatives, or of the first and second.
  Cusps cusps(int order);
  // The vector D^order Φ[h, ..., h], for order 2, 3 or 4.
  Vector derivative(int order, const Vector& h);
  // The Jacobian of the outputs, times h.
  Vector output_slopes(const Vector& h);

  // The Hessian's product for variables that are not only x: the results of `held` nodes, in order,
  // are independent too. `moved` are the slots with unit speed. The result has an entry for each
  // slot.
  const std::vector<double>& product(const Slots& moved, const std::vector<const ArrayNode*>& held);

 private:
  enum class Known { nothing, values, gradient, curvatures };
  using Held = std::vector<const ArrayNode*>;

  template <class Task>
  void sweep(bool backward, const Held& held, Task task);
  void find_gradient();
  void find_curvatures();
  // The variables' entries of a coefficient, which is made on first use.
  Eigen::Map<Vector> variables(std::vector<double>& coefficient) const;
  void forward(int degree, const Held& held = {});
  void reverse(int degree, const Held& held = {});

  const Index dim_;
  Workspace space_;
  Nodes nodes_;
  std::vector<bool> ends_period_;  // For each node: whether a checkpoint is due beside it.
  const Slots outputs_;
  const std::vector<Guard> guards_;
  Uses uses_;
  Vector weights_;
  Work work_;
  Known known_ = Known::values;
  bool guards_hold_ = true;
  Cusps cusps_[2];
};

}  // namespace largestep
