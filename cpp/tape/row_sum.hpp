// A sum of f(Xw) over the rows of a large matrix, with its gradient, in one pass over the data.
//
// A forward and a reverse sweep would each read X from memory. The sum is a single number, so its
// adjoint only scales those before it. They are found for an adjoint of one while a block of rows
// is in the cache, and scaled once the reverse sweep arrives.
#pragma once

#include "tape/chain.hpp"
#include "tape/linear_nodes.hpp"

namespace largestep {

// It takes the place of the sum. At degree 0 it also does the work of the product and the chain.
class RowSum final : public SumNode {
 public:
  // Null unless three nodes in a row have that form. `uses` are those by all that follows them.
  static std::unique_ptr<RowSum> of(Node& product, Node& chain, Node& sum, const Uses& uses);
  RowSum(DataProduct& product, Chain& chain, const SumNode& sum);

  // The slots from Xw up to the sum. No other node touches their adjoints of degree 0.
  const Range& inner() const { return inner_; }

  void find_curvatures(Workspace& space) override;
  Work work() const override;

 private:
  void find_results(Workspace& space, int degree) override;
  void add_adjoints(Workspace& space, int degree) override;
  void sweep_rows(Workspace& space, const Vector& factor);

  DataProduct& product_;
  Chain& chain_;
  const Range inner_;
  // Whether the inner adjoints, and the three members below, hold what the last point gives for a
  // sum whose adjoint is one.
  bool is_swept_ = false;
  Vector factor_slopes_;
  Matrix part_sums_;
  Cusps cusps_;
};

}  // namespace largestep
