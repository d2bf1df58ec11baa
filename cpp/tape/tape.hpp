// A recorded program, and the sweeps that give its values and derivatives at any point.
#pragma once

#include <memory>

#include "tape/node.hpp"

namespace largestep {

// The tape holds only where this slot stays true, or false.
struct Guard {
  Slot slot;
  bool expected;
  bool is_branch;  // The program chose by it. Otherwise it says that an operation did not raise.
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
  bool has_branches() const {
    return std::any_of(guards_.begin(), guards_.end(), [](const Guard& g) { return g.is_branch; });
  }
  bool slope_is_used(Slot slot) const { return uses_[slot] & kSlopeIsUsed; }
  // At the last point.
  Vector outputs() const;
  const Slots& output_slots() const { return outputs_; }
  const Vector& weights() const { return weights_; }
  void set_weights(Vector weights);

  // Finds the values at x. False if the program would take another branch there.
  bool visit(const Vector& x, bool gradient_follows = false);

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
  const LargeVector<double>& product(const Slots& moved, const std::vector<const ArrayNode*>& held);

 private:
  enum class Known { nothing, values, gradient, curvatures };
  using Skipped = std::vector<const Node*>;  // In the order of the tape.

  template <class Task>
  void sweep(bool backward, const Skipped& skipped, Task task);
  void find_gradient();
  void find_curvatures();
  // The variables' entries of a coefficient, which is made on first use.
  Eigen::Map<Vector> variables(LargeVector<double>& coefficient) const;
  void forward(int degree, const Skipped& skipped = {});
  void reverse(int degree, const Skipped& skipped = {});

  const Index dim_;
  Workspace space_;
  Nodes nodes_;
  std::vector<bool> ends_period_;  // For each node: whether a checkpoint is due beside it.
  // The nodes whose work at degree 0 a RowSum does, and the slots whose adjoints it sets.
  Skipped in_row_sums_;
  std::vector<Range> inner_ranges_;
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
