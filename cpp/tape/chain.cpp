#include "tape/chain.hpp"

#include <mutex>

#include "linalg/design.hpp"
#include "linalg/runtime.hpp"
#include "tape/sparsity.hpp"

namespace largestep {
namespace {

using Step = Chain::Step;

// The arrays of a dozen steps fit the second-level cache at this length, and a call is well spent.
constexpr Index kChainBlock = 512;
static_assert(kMostBlockRows <= kChainBlock);
// Each new step is compared with those before it.
constexpr std::size_t kMostSteps = 32;
constexpr Index kBlocksPerCheckpoint = 64;
// One pass of multiplying and adding, for each entry; and calling a step's kernels.
constexpr double kPassNanoseconds = 0.3, kCallNanoseconds = 30;

// Numbers for the entries of a block: one for each, one for all, or none if all are zero.
struct View {
  const double* data = nullptr;
  bool uniform = false;
};

// out += factor·a·b
void add_products(double* __restrict out, View a, View b, Index count, double factor = 1) {
  if (!a.data || !b.data) return;
  if (a.uniform) std::swap(a, b);
  const double* __restrict u = a.data, * __restrict v = b.data;
  if (!b.uniform) {
    for (Index i = 0; i < count; ++i) out[i] += factor * times(u[i], v[i]);
    return;
  }
  const double scale = factor * v[0];
  if (scale == 0) return;
  if (a.uniform) {
    const double product = times(u[0], scale);
    for (Index i = 0; i < count; ++i) out[i] += product;
  } else if (std::isfinite(scale)) {
    for (Index i = 0; i < count; ++i) out[i] += scale * u[i];
  } else {
    for (Index i = 0; i < count; ++i) out[i] += times(scale, u[i]);
  }
}

// The sweeps of one step on one block.
class BlockSweep {
 public:
  BlockSweep(Workspace& space, Index first, Index count)
      : space_(space), first_(first), count_(count) {}

  Index block() const { return first_ / kChainBlock; }

  Cusps cusps;

  void forward(const Step& step, int degree) {
    double* const out = space_.value[degree].data() + step.result.first + first_;
    if (degree == 0) {
      const Coefficients in = coefficients(step, 0);
      return step.rule->values(in.a[0], in.b[0], out, count_);
    }
    if (!step.result.active) return;
    // From y' = Σ slope·operand': k·yₖ = Σ j·operandⱼ·slopeₖ₋ⱼ.
    std::fill_n(out, count_, 0.0);
    for (int side = 0; side < 2; ++side) {
      for (int j = 1; j <= degree && step.operand[side].active; ++j) {
        add_products(out, operand(step, side, j), slope(step, side, degree - j), count_,
                     double(j) / degree);
      }
    }
  }

  void reverse(std::vector<Step>& steps, int degree, double* sums) {
    for (std::size_t i = steps.size(); i-- > 0;) reverse(steps[i], degree, sums + 2 * i);
  }

  void reverse(Step& step, int degree, double* sums) {
    if (degree == 0 && step.may_tie) note_ties(step);
    for (int side = 0; side < 2; ++side) {
      const Range& range = step.operand[side];
      if (!range.active) continue;
      if (degree == 0 && step.rule->kind == Rule::other) {
        find(step, side, 0, coefficients(step, 0), step.slope[side]);
      }
      const bool uniform = range.size == 1;
      double* const out = uniform ? sums_ : space_.adjoint[degree].data() + range.first + first_;
      if (uniform) std::fill_n(out, count_, 0.0);
      for (int j = 0; j <= degree; ++j) {
        const View weight{space_.adjoint[j].data() + step.result.first + first_};
        add_products(out, weight, slope(step, side, degree - j), count_);
      }
      if (uniform) sums[side] += Vector::Map(out, count_).sum();
    }
  }

  // A second derivative is the first coefficient of a slope, where one operand moves at unit speed.
  void find_curvatures(Step& step) {
    static const Vector speeds[] = {Vector::Zero(kChainBlock), Vector::Ones(kChainBlock)};
    for (const auto& [side, moved] : {std::pair(0, 0), std::pair(1, 0), std::pair(1, 1)}) {
      if (step.curvature[side + moved].size() == 0) continue;
      Coefficients in = coefficients(step, 0);
      in.a[1] = speeds[1 - moved].data();
      in.b[1] = speeds[moved].data();
      in.y[1] = step.slope[moved].data() + first_;
      find(step, side, 1, in, step.curvature[side + moved]);
    }
  }

 private:
  View stored(const Range& range, int degree) const {
    const bool uniform = range.size == 1;
    return {space_.value[degree].data() + range.first + (uniform ? 0 : first_), uniform};
  }

  View operand(const Step& step, int side, int degree) const {
    const Range& range = step.operand[side];
    return degree > 0 && !range.active ? View() : stored(range, degree);
  }

  // The kernels read whole arrays, so a single number is repeated.
  const double* whole(View view, int side, int degree) {
    if (!view.uniform) return view.data;
    std::fill_n(repeated_[side][degree], count_, *view.data);
    return repeated_[side][degree];
  }

  Coefficients coefficients(const Step& step, int degree) {
    Coefficients in{};
    for (int k = 0; k <= degree; ++k) {
      in.a[k] = whole(stored(step.operand[0], k), 0, k);
      in.b[k] = step.rule->binary ? whole(stored(step.operand[1], k), 1, k) : in.a[k];
      in.y[k] = stored(step.result, k).data;
    }
    return in;
  }

  void find(const Step& step, int side, int degree, const Coefficients& in, Vector& kept) {
    double* const out = kept.data() + first_;
    step.rule->slopes[side][degree](in, out, count_);
    if (!(step.rule->shape & kMayBeSteep) || std::isfinite(Vector::Map(out, count_).sum())) return;
    for (Index i = 0; i < count_; ++i) {
      if (!is_steep(in.a[0][i], in.b[0][i], in.y[0][i], out[i])) continue;
      cusps.add(step.result.first + first_ + i, std::isnan(in.y[0][i]));
    }
  }

  void note_ties(const Step& step) {
    const View first = operand(step, 0, 0), second = operand(step, 1, 0);
    const double *const a = whole(first, 0, 0), *const b = whole(second, 1, 0);
    Index ties = 0;
    for (Index i = 0; i < count_; ++i) ties += is_tied(a[i], b[i]);
    for (Index i = 0; i < count_ && ties > 0; ++i) {
      if (is_tied(a[i], b[i]))
        cusps.add(step.result.first + first_ + i, step.rule->shape & kTestsEquality);
    }
  }

  // That coefficient of the slope. The view holds until the next call.
  View slope(const Step& step, int side, int degree) {
    static constexpr double kSigns[] = {1, -1};
    const Rule::Kind kind = step.rule->kind;
    if (kind == Rule::multiply) return operand(step, 1 - side, degree);
    if (degree == 0) {
      if (kind == Rule::other) return {step.slope[side].data() + first_};
      return {kSigns + (kind == Rule::subtract && side == 1), true};
    }
    if (!step.is_curved(side)) return {};
    if (degree > 1) {
      step.rule->slopes[side][degree](coefficients(step, degree), slope_, count_);
      return {slope_};
    }
    std::fill_n(slope_, count_, 0.0);
    for (int other = 0; other < 2; ++other) {
      if (!step.is_curved(side, other)) continue;
      const View curvature{step.curvature[side + other].data() + first_};
      add_products(slope_, curvature, operand(step, other, 1), count_);
    }
    return {slope_};
  }

  Workspace& space_;
  const Index first_, count_;
  double repeated_[2][kMostDegree + 1][kChainBlock], slope_[kChainBlock];
  // Aligned, or the order of its sum would depend on the thread's stack.
  EIGEN_ALIGN_MAX double sums_[kChainBlock];
};

Index blocks_of(Index length) { return (length + kChainBlock - 1) / kChainBlock; }

}  // namespace

template <class Task>
void Chain::for_each_block(Workspace& space, double nanoseconds, Task task) const {
  std::mutex mutex;
  const auto run = [&](Index block) {
    if (block % kBlocksPerCheckpoint == kBlocksPerCheckpoint - 1) checkpoint();
    const Index first = block * kChainBlock;
    BlockSweep sweep(space, first, std::min(kChainBlock, length_ - first));
    task(sweep);
    if (!sweep.cusps.any()) return;
    const std::lock_guard<std::mutex> lock(mutex);
    space.cusps.add(sweep.cusps);
  };
  length_ <= kChainBlock ? run(0) : share_out(blocks_of(length_), nanoseconds, run);
}

bool Chain::can_take(const Step& step) const {
  if (step.result.size != length_ || steps_.size() == kMostSteps) return false;
  for (const Step& earlier : steps_) {
    for (const Range& range : step.operand) {
      if (range.overlaps(earlier.result) && !range.is(earlier.result)) return false;
    }
  }
  return true;
}

void Chain::append(Workspace& space, Step step) {
  for_each_block(space, static_cast<double>(length_) * step.rule->nanoseconds,
                 [&](BlockSweep& sweep) { sweep.forward(step, 0); });
  steps_.push_back(std::move(step));
}

void Chain::forward(Workspace& space, int degree) {
  for_each_block(space, (degree == 0 ? work_.gradient : work_.product) / 2, [&](BlockSweep& sweep) {
    for (const Step& step : steps_) sweep.forward(step, degree);
  });
}

void Chain::reverse(Workspace& space, int degree) {
  const double nanoseconds = (degree == 0 ? work_.gradient : work_.product) / 2;
  block_sums_.setZero();
  for_each_block(space, blocks_collide_ ? 0 : nanoseconds, [&](BlockSweep& sweep) {
    sweep.reverse(steps_, degree, &block_sums_(0, sweep.block()));
  });
  add_sums(space, degree, block_sums_, 1);
}

Cusps Chain::sweep_block(Workspace& space, Index first, Index count, double* sums) {
  BlockSweep sweep(space, first, count);
  for (const Step& step : steps_) sweep.forward(step, 0);
  sweep.reverse(steps_, 0, sums);
  return sweep.cusps;
}

void Chain::add_sums(Workspace& space, int degree, const Matrix& sums, double weight) const {
  for (Index row = 0; row < sums.rows(); ++row) {
    const Range& range = steps_[row / 2].operand[row % 2];
    if (!range.active || range.size > 1) continue;
    space.adjoint[degree][range.first] += times(weight, sums.row(row).sum());
  }
}

void Chain::find_curvatures(Workspace& space) {
  for_each_block(space, work_.curvature, [&](BlockSweep& sweep) {
    for (Step& step : steps_) sweep.find_curvatures(step);
  });
}

bool Chain::pass_uses(Uses& uses) {
  std::vector<Step> kept;
  std::vector<Range> arrays;
  const auto length = static_cast<double>(length_);
  for (auto step = steps_.rbegin(); step != steps_.rend(); ++step) {
    if ((step->use = step->result.use(uses)) == 0) continue;
    const Rule& rule = *step->rule;
    step->may_tie &= tie_matters(rule, step->use & kSlopeIsUsed);
    step->result.active &= (step->use & kSlopeIsUsed) != 0;
    work_.gradient += kCallNanoseconds + length * rule.nanoseconds;
    for (Range& range : step->operand) range.active &= step->result.active;
    for (int side = 0; side < 2; ++side) {
      const Range& range = step->operand[side];
      const bool curved = step->is_curved(side);
      range.add_use(uses, operand_use(step->use, !(rule.shape & kStepwise), curved));
      if (!range.active) continue;
      if (range.size > 1) arrays.push_back(range);
      work_ += {length * (rule.nanoseconds + kPassNanoseconds), 0,
                kCallNanoseconds + length * kPassNanoseconds * (curved ? 5 : 2)};
      if (rule.kind != Rule::other) continue;
      step->slope[side].resize(length_);
      for (int other = 0; other <= side; ++other) {
        if (!step->is_curved(side, other)) continue;
        step->curvature[side + other].resize(length_);
        work_.curvature += kCallNanoseconds + 2 * length * rule.nanoseconds;
      }
    }
    kept.push_back(std::move(*step));
  }
  std::reverse(kept.begin(), kept.end());
  steps_ = std::move(kept);
  block_sums_.resize(2 * static_cast<Index>(steps_.size()), blocks_of(length_));
  for (const Range& a : arrays) {
    for (const Range& b : arrays) blocks_collide_ |= a.first != b.first && a.overlaps(b);
  }
  return !steps_.empty();
}

void Chain::pass_dependence(Sparsity& sparsity) const {
  for (const Step& step : steps_) {
    const bool couples = step.is_curved(0) || step.is_curved(1);
    const bool passes = step.result.active && sparsity.follows(step.use);
    const auto set = [&](const Range& range, Index i) {
      return range.active ? sparsity.of(range.first + (range.size > 1 ? i : 0)) : Sparsity::kEmpty;
    };
    for (Index i = 0; i < length_ && (couples || passes); ++i) {
      const auto a = set(step.operand[0], i), b = set(step.operand[1], i);
      if (couples) sparsity.couple(*step.rule, a, b);
      if (passes) sparsity.of(step.result.first + i) = sparsity.unite(a, b);
    }
  }
}

}  // namespace largestep
