// Consecutive operations on single numbers, as a Python loop leaves them.
#pragma once

#include "tape/node.hpp"

namespace largestep {

class ScalarRun final : public Node {
 public:
  struct Instruction {
    const Rule* rule;
    Slot operand[2], result;
    Rule::Kind kind;
    bool active[2];
    bool may_tie;
    std::uint8_t use = 0;
  };

  void append(const Instruction& instruction) { instructions_.push_back(instruction); }

  void forward(Workspace& space, int degree) override;
  void reverse(Workspace& space, int degree) override;
  void find_curvatures(Workspace& space) override;
  bool pass_uses(Uses& uses) override;
  void pass_dependence(Sparsity& sparsity) const override;
  Work work() const override;

 private:
  // Zero for an operand that is not active.
  struct Derivatives {
    double slope[2];
    double curvature[3];  // Entry i + j is the second derivative by operands i and j.
  };

  void find_values(Workspace& space) const;
  void find_gradient(Workspace& space);
  // That coefficient of the slope of instruction i by one operand.
  double slope(const Workspace& space, std::size_t i, int side, int degree) const;

  std::vector<Instruction> instructions_;
  std::vector<Derivatives> derivatives_;
};

}  // namespace largestep
