#include "tape/scalar_run.hpp"

#include "tape/sparsity.hpp"

namespace largestep {
namespace {

using Instruction = ScalarRun::Instruction;

// One instruction of a sweep waits for the last, and a function takes longer than in an array.
constexpr double kInstructionNanoseconds = 2.5, kScalarSlowdown = 3;

bool is_curved(const Instruction& op, int side, int other) {
  return op.active[side] && op.active[other] && op.rule->is_curved(side, other);
}

bool is_curved(const Instruction& op) {
  return is_curved(op, 0, 0) || is_curved(op, 0, 1) || is_curved(op, 1, 1);
}

void note_if_steep(Workspace& space, const Instruction& op, double derivative) {
  if (std::isfinite(derivative) || !(op.rule->shape & kMayBeSteep)) return;
  const double* const value = space.value[0].data();
  if (is_steep(value[op.operand[0]], value[op.operand[1]], value[op.result], derivative)) {
    space.cusps.add(op.result, std::isnan(value[op.result]));
  }
}

}  // namespace

void ScalarRun::find_values(Workspace& space) const {
  double* const value = space.value[0].data();
  for (const Instruction& op : instructions_) {
    const double a = value[op.operand[0]], b = value[op.operand[1]];
    value[op.result] = op.kind == Rule::add        ? a + b
                       : op.kind == Rule::multiply ? a * b
                       : op.kind == Rule::subtract ? a - b
                                                   : op.rule->value(a, b);
  }
}

void ScalarRun::find_gradient(Workspace& space) {
  derivatives_.resize(instructions_.size());
  const double* const value = space.value[0].data();
  double* const adjoint = space.adjoint[0].data();
  for (std::size_t i = instructions_.size(); i-- > 0;) {
    const Instruction& op = instructions_[i];
    const double a = value[op.operand[0]], b = value[op.operand[1]], weight = adjoint[op.result];
    if (op.may_tie && is_tied(a, b)) space.cusps.add(op.result, op.rule->shape & kTestsEquality);
    for (int side = 0; side < 2; ++side) {
      if (!op.active[side]) continue;
      double& slope = derivatives_[i].slope[side];
      if (op.kind == Rule::other) {
        note_if_steep(space, op, slope = op.rule->slope[side](a, b, value[op.result]));
      } else {
        slope = op.kind == Rule::multiply ? (side ? a : b) : side && op.kind != Rule::add ? -1 : 1;
      }
      adjoint[op.operand[side]] += times(weight, slope);
    }
  }
}

// A second derivative is the first coefficient of a slope, where one operand moves at unit speed.
void ScalarRun::find_curvatures(Workspace& space) {
  static constexpr double kSpeeds[] = {0, 1};
  const double* const value = space.value[0].data();
  for (std::size_t i = 0; i < instructions_.size(); ++i) {
    const Instruction& op = instructions_[i];
    for (const auto& [side, moved] : {std::pair(0, 0), std::pair(1, 0), std::pair(1, 1)}) {
      if (!is_curved(op, side, moved)) continue;
      const Coefficients in{{value + op.operand[0], kSpeeds + 1 - moved},
                            {value + op.operand[1], kSpeeds + moved},
                            {value + op.result, derivatives_[i].slope + moved}};
      double& curvature = derivatives_[i].curvature[side + moved];
      op.rule->slopes[side][1](in, &curvature, 1);
      note_if_steep(space, op, curvature);
    }
  }
}

double ScalarRun::slope(const Workspace& space, std::size_t i, int side, int degree) const {
  const Instruction& op = instructions_[i];
  if (degree == 0) return derivatives_[i].slope[side];
  if (!is_curved(op, side, 0) && !is_curved(op, side, 1)) return 0;
  Coefficients in{};
  for (int k = 0; k <= degree; ++k) {
    const double* const value = space.value[k].data();
    in.a[k] = value + op.operand[0], in.b[k] = value + op.operand[1], in.y[k] = value + op.result;
  }
  double coefficient;
  op.rule->slopes[side][degree](in, &coefficient, 1);
  return coefficient;
}

void ScalarRun::forward(Workspace& space, int degree) {
  if (degree == 0) return find_values(space);
  double* const value = space.value[degree].data();
  for (std::size_t i = 0; i < instructions_.size(); ++i) {
    const Instruction& op = instructions_[i];
    const double* const first = derivatives_[i].slope;
    double sum = times(first[0], value[op.operand[0]]) + times(first[1], value[op.operand[1]]);
    for (int j = 1; j < degree; ++j) {
      for (int side = 0; side < 2; ++side) {
        sum +=
            times(space.value[j][op.operand[side]], slope(space, i, side, degree - j)) * j / degree;
      }
    }
    value[op.result] = sum;
  }
}

void ScalarRun::reverse(Workspace& space, int degree) {
  if (degree == 0) return find_gradient(space);
  double* const adjoint = space.adjoint[degree].data();
  const double *const weight = space.adjoint[0].data(), *const speed = space.value[1].data();
  for (std::size_t i = instructions_.size(); i-- > 0;) {
    const Instruction& op = instructions_[i];
    for (int side = 0; side < 2; ++side) {
      if (!op.active[side]) continue;
      double sum = times(adjoint[op.result], derivatives_[i].slope[side]);
      if (degree > 1) {
        for (int j = 0; j < degree; ++j) {
          sum += times(space.adjoint[j][op.result], slope(space, i, side, degree - j));
        }
      } else if (op.kind >= Rule::multiply) {
        const double* const curvature = derivatives_[i].curvature + side;
        sum += times(weight[op.result], times(curvature[0], speed[op.operand[0]]) +
                                            times(curvature[1], speed[op.operand[1]]));
      }
      adjoint[op.operand[side]] += sum;
    }
  }
}

bool ScalarRun::pass_uses(Uses& uses) {
  for (auto op = instructions_.rbegin(); op != instructions_.rend(); ++op) {
    op->use = uses[op->result];
    op->may_tie &= tie_matters(*op->rule, op->use & kSlopeIsUsed);
    if (!(op->use & kSlopeIsUsed)) op->active[0] = op->active[1] = false;
    for (int side = 0; side < 2; ++side) {
      const bool curved = is_curved(*op, side, 0) || is_curved(*op, side, 1);
      uses[op->operand[side]] |= operand_use(op->use, !(op->rule->shape & kStepwise), curved);
    }
  }
  const auto is_unused = [](const Instruction& op) { return op.use == 0; };
  instructions_.erase(std::remove_if(instructions_.begin(), instructions_.end(), is_unused),
                      instructions_.end());
  return !instructions_.empty();
}

void ScalarRun::pass_dependence(Sparsity& sparsity) const {
  for (const Instruction& op : instructions_) {
    if (!op.active[0] && !op.active[1]) continue;
    const auto a = sparsity.of(op.operand[0]), b = sparsity.of(op.operand[1]);
    if (is_curved(op)) sparsity.couple(*op.rule, a, b);
    if (sparsity.follows(op.use)) sparsity.of(op.result) = sparsity.unite(a, b);
  }
}

Work ScalarRun::work() const {
  Work work;
  for (const Instruction& op : instructions_) {
    const double own = kInstructionNanoseconds + kScalarSlowdown * op.rule->nanoseconds;
    work += {2 * own, is_curved(op) ? 2 * own : 0, 2 * kInstructionNanoseconds};
  }
  return work;
}

}  // namespace largestep
