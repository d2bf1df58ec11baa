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
    Vector
        block_sums[2]{};  // What each block adds to the adjoint of an operand that is one number.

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

 private:
  template <class Task>
  void for_each_block(Workspace& space, double nanoseconds, Task task) const;

  const Index length_;
  std::vector<Step> steps_;
  // Two blocks add to the same adjoint if operands overlap, as x[1:] and x[:-1] do.
  bool blocks_collide_ = false;
  Work work_;
};

}  // namespace largestep
