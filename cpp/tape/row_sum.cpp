#include "tape/row_sum.hpp"

#include <utility>

namespace largestep {
namespace {

// A smaller matrix stays in the cache, and the chain does better with its own longer blocks.
constexpr double kFewestFusedEntries = 1e6;
// A block of the data with this many fits the second-level cache, and repays the chain's calls.
constexpr Index kFusedBlockEntries = 32768;

Range between(const DataProduct& product, const SumNode& sum) {
  return {product.results().first, sum.results().first - product.results().first};
}

// Whether the terms come from z, each with slopes only by its own entry and by single numbers.
bool goes_row_by_row(const Chain& chain, const Range& z, const Range& terms) {
  std::vector<Range> own{z}, from_z{z};
  const auto has = [](const std::vector<Range>& list, const Range& range) {
    return std::any_of(list.begin(), list.end(), [&](const Range& r) { return r.is(range); });
  };
  for (const Chain::Step& step : chain.steps()) {
    for (const Range& range : step.operand) {
      if (!has(own, range) && (range.overlaps(z) || (range.active && range.size > 1))) return false;
      if (has(from_z, range)) from_z.push_back(step.result);
    }
    own.push_back(step.result);
  }
  return terms.size == z.size && !terms.is(z) && has(from_z, terms);
}

}  // namespace

std::unique_ptr<RowSum> RowSum::of(Node& first, Node& second, Node& third, const Uses& uses) {
  auto* const product = dynamic_cast<DataProduct*>(&first);
  auto* const chain = dynamic_cast<Chain*>(&second);
  auto* const sum = dynamic_cast<SumNode*>(&third);
  if (!product || !chain || !sum || product->outputs() > 1 || !sum->whole_array()) return nullptr;
  const Design& data = product->data();
  const double entries = static_cast<double>(data.rows() * data.columns()) * data.density();
  const bool fits = entries >= kFewestFusedEntries && product->results().active &&
                    sum->results().active && (sum->results().use(uses) & kSlopeIsUsed) &&
                    !(between(*product, *sum).use(uses) & kSlopeIsUsed) &&
                    goes_row_by_row(*chain, product->results(), *sum->whole_array());
  return fits ? std::make_unique<RowSum>(*product, *chain, *sum) : nullptr;
}

RowSum::RowSum(DataProduct& product, Chain& chain, const SumNode& sum)
    : SumNode(sum), product_(product), chain_(chain), inner_(between(product, sum)) {}

void RowSum::sweep_rows(Workspace& space, const Vector& factor) {
  const Design& data = product_.data();
  const Slot z = product_.results().first, terms = whole_array()->first;
  space.adjoint[0].resize(space.value[0].size());
  double *const value = space.value[0].data(), *const adjoint = space.adjoint[0].data();
  std::vector<Cusps> cusps(data.sweep_parts(1));
  part_sums_.setZero(2 * static_cast<Index>(chain_.steps().size()), data.sweep_parts(1));
  const auto on_block = [&](int part, Index first, MatrixRef block, Matrix&) {
    const Index count = block.rows();
    Vector::Map(value + z + first, count) = block;
    std::fill_n(adjoint + z + first, count, 0.0);
    for (const Chain::Step& step : chain_.steps()) {
      std::fill_n(adjoint + step.result.first + first, count, step.result.first == terms);
    }
    const Cusps met = chain_.sweep_block(space, first, count, &part_sums_(0, part));
    if (met.any()) cusps[part].add(met);
    block = Vector::Map(adjoint + z + first, count);
  };
  const Index rows = std::min(kMostBlockRows, kFusedBlockEntries / data.columns() / 8 * 8);
  factor_slopes_ = data.sweep(factor, on_block, {}, rows);
  cusps_ = {};
  for (const Cusps& met : cusps) cusps_.add(met);
}

void RowSum::find_results(Workspace& space, int degree) {
  if (degree == 0) {
    const Vector factor = product_.factor_values(space, 0);
    // A pass takes X·0 for zero, where NumPy has NaN in the rows that hold one.
    if (space.gradient_follows && !factor.isZero(0)) {
      sweep_rows(space, factor);
      is_swept_ = all_finite(factor_slopes_);  // Otherwise the product must skip the masked rows.
    } else {
      is_swept_ = false;
      product_.forward(space, 0);
      chain_.forward(space, 0);
    }
  }
  SumNode::find_results(space, degree);
}

void RowSum::add_adjoints(Workspace& space, int degree) {
  if (degree > 0) return SumNode::add_adjoints(space, degree);
  double* const adjoint = space.adjoint[0].data();
  if (!is_swept_) {
    std::fill_n(adjoint + inner_.first, inner_.size, 0.0);
    SumNode::add_adjoints(space, 0);
    chain_.reverse(space, 0);
    return product_.reverse(space, 0);
  }
  const double weight = adjoint[results_.first];
  for (Index i = 0; i < factor_slopes_.size(); ++i) {
    adjoint[product_.factor()[i]] += times(weight, factor_slopes_[i]);
  }
  chain_.add_sums(space, 0, part_sums_, weight);
  space.cusps.add(cusps_);
}

// Only the higher derivatives read the inner adjoints, so they are scaled here.
void RowSum::find_curvatures(Workspace& space) {
  if (!std::exchange(is_swept_, false)) return;
  const double weight = space.adjoint[0][results_.first];
  double* const adjoint = space.adjoint[0].data() + inner_.first;
  for (Index i = 0; i < inner_.size; ++i) adjoint[i] = times(weight, adjoint[i]);
}

// The product counts on reading the data twice.
Work RowSum::work() const {
  Work own = SumNode::work();
  own.gradient -= product_.work().gradient - product_.data().costs().pass;
  return own;
}

}  // namespace largestep
