// Consecutive elementwise operations on arrays of one length. They run together, block by block, so
// that what one writes is still in the cache for the next, and threads share the blocks.
#pragma once

#include "tape/node.hpp"

namespace largestep {

class Chain final : public Node {
 public:
  // An operand has the length of the result, or is one number for all its entries.
  struct Step {
    const Rule* rule;
    Range operand[2], result;
    bool may_tie;
    std::uint8_t use = 0;
    // Kept only where they are neither constant nor an operand.
    Vector slope[2]{}, curvature[3]{};

    bool is_curved(int side, int other) const {
      return operand[side].active && operand[other].active && rule->is_curved(side, other);
    }
    bool is_curved(int side) const { return is_curved(side, 0) || is_curved(side, 1); }
  };

  explicit Chain(Index length) : length_(length) {}

  // Whether each entry of the step needs only the same entry of the chain's results.
  bool can_take(const Step& step) const;
  // Also finds its values.
  void append(Workspace& space, Step step);

  void forward(Workspace& space, int degree) override;
  void reverse(Workspace& space, int degree) override;
  void find_curvatures(Workspace& space) override;
  bool pass_uses(Uses& uses) override;
  void pass_dependence(Sparsity& sparsity) const override;
  Work work() const override { return work_; }

  // The rest is for a caller that has blocks of its own, of up to kMostBlockRows entries.
  const std::vector<Step>& steps() const { return steps_; }
  // Finds a block's values, and then its adjoints of degree 0. Those of the operands that are one
  // number go to `sums`, which has two entries for each step.
  Cusps sweep_block(Workspace& space, Index first, Index count, double* sums);
  // Adds the rows of such sums, times the weight, to the adjoints that they stand for.
  void add_sums(Workspace& space, int degree, const Matrix& sums, double weight) const;

 private:
  template <class Task>
  void for_each_block(Workspace& space, double nanoseconds, Task task) const;

  const Index length_;
  std::vector<Step> steps_;
  // Two blocks add to the same adjoint if operands overlap, as x[1:] and x[:-1] do.
  bool blocks_collide_ = false;
  Matrix block_sums_;  // A column for each block.
  Work work_;
};

}  // namespace largestep
