#include "tape/linear_nodes.hpp"

#include "linalg/runtime.hpp"
#include "tape/sparsity.hpp"

namespace largestep {
namespace {

// For each term of both sweeps, if the terms follow each other and if not; and for the calls.
constexpr double kRangeNanoseconds = 0.3, kScatterNanoseconds = 1.2, kNodeNanoseconds = 30;
// A longer sum is split in halves, so that its rounding grows only with the logarithm, as NumPy's.
constexpr Index kLongestPlainSum = 128;

template <class Sum>
double in_halves(Index first, Index count, Sum sum) {
  if (count <= kLongestPlainSum) return sum(first, count);
  return in_halves(first, count / 2, sum) + in_halves(first + count / 2, count - count / 2, sum);
}

class LookupNode final : public ArrayNode {
 public:
  LookupNode(Range points, Range knots, Range table, Range results)
      : ArrayNode(results), points_(points), knots_(knots), table_(table), chosen_(results.size) {}

  void pass_dependence(Sparsity& sparsity) const override {
    if (!sparsity.follows(*this)) return;
    std::fill_n(&sparsity.of(results_.first), results_.size, sparsity.union_of(table_));
  }

  Work work() const override {
    const double pass = kScatterNanoseconds * static_cast<double>(results_.size);
    return {kNodeNanoseconds + pass * std::log2(knots_.size + 1), 0, has_slope() ? pass : 0};
  }

 private:
  void find_results(Workspace& space, int degree) override {
    double* const value = space.value[degree].data();
    const double* const knots = value + knots_.first;
    for (Index i = 0; i < results_.size; ++i) {
      if (degree == 0) {
        // Unlike std::upper_bound, this is defined also if the knots are out of order.
        Index low = 0;
        for (Index high = knots_.size; low < high;) {
          const Index middle = (low + high) / 2;
          knots[middle] <= value[points_.first + i] ? low = middle + 1 : high = middle;
        }
        chosen_[i] = table_.first + static_cast<Slot>(low);
      }
      value[results_.first + i] = value[chosen_[i]];
    }
  }

  void add_adjoints(Workspace& space, int degree) override {
    double* const adjoint = space.adjoint[degree].data();
    for (Index i = 0; i < results_.size; ++i) adjoint[chosen_[i]] += adjoint[results_.first + i];
  }

  void mark_operands(Uses& uses) const override {
    points_.add_use(uses, use_ & kValueIsUsed);
    knots_.add_use(uses, use_ & kValueIsUsed);
    table_.add_use(uses, use_);
  }

  const Range points_, knots_, table_;
  Slots chosen_;
};

}  // namespace

std::unique_ptr<ArrayNode> lookup_node(Range points, Range knots, Range table, Range results) {
  return std::make_unique<LookupNode>(points, knots, table, results);
}

SumNode::SumNode(const Slot* slots, Index terms, Range results)
    : ArrayNode(results), terms_(terms), first_(slots[0]) {
  if (!is_range(slots, count())) slots_.assign(slots, slots + count());
}

void SumNode::find_results(Workspace& space, int degree) {
  const double* const value = space.value[degree].data();
  double* const out = space.value[degree].data() + results_.first;
  const Slot* const slots = slots_.data();
  const auto in_a_row = [&](Index first, Index count) {
    return Vector::Map(value + first_ + first, count).sum();
  };
  const auto scattered = [&](Index first, Index count) {
    double sum = 0;
    for (Index j = first; j < first + count; ++j) sum += value[slots[j]];
    return sum;
  };
  if (slots_.empty()) {
    for (Index i = 0; i < results_.size; ++i) out[i] = in_halves(i * terms_, terms_, in_a_row);
  } else if (terms_ == 1) {
    for (Index i = 0; i < results_.size; ++i) out[i] = value[slots[i]];
  } else {
    for (Index i = 0; i < results_.size; ++i) out[i] = in_halves(i * terms_, terms_, scattered);
  }
}

void SumNode::add_adjoints(Workspace& space, int degree) {
  double* const adjoint = space.adjoint[degree].data();
  const double* const weight = adjoint + results_.first;
  const Slot* const slots = slots_.data();
  if (slots_.empty()) {
    for (Index i = 0; i < results_.size; ++i) {
      Array::Map(adjoint + first_ + i * terms_, terms_) += weight[i];
    }
  } else if (terms_ == 1) {
    for (Index i = 0; i < results_.size; ++i) adjoint[slots[i]] += weight[i];
  } else {
    for (Index i = 0; i < results_.size; ++i) {
      for (Index j = i * terms_; j < (i + 1) * terms_; ++j) adjoint[slots[j]] += weight[i];
    }
  }
}

void SumNode::mark_operands(Uses& uses) const {
  if (slots_.empty()) return Range{first_, count()}.add_use(uses, use_);
  for (const Slot slot : slots_) uses[slot] |= use_;
}

void SumNode::pass_dependence(Sparsity& sparsity) const {
  for (Index i = 0; i < results_.size && sparsity.follows(*this); ++i) {
    for (Index j = 0; j < terms_ && terms_ > 1; ++j) sparsity.add(sparsity.of(at(i * terms_ + j)));
    sparsity.of(results_.first + i) = terms_ > 1 ? sparsity.take_union() : sparsity.of(at(i));
  }
}

Work SumNode::work() const {
  const double each = slots_.empty() ? kRangeNanoseconds : kScatterNanoseconds;
  const double both = kNodeNanoseconds + each * static_cast<double>(count());
  return {both, 0, both};
}

void add_row(const Design& data, Index i, double weight, double* sum) {
  if (weight != 0) data.read_row(i, [&](Index j, double entry) { sum[j] += weight * entry; });
}

Vector sum_of_rows(const Design& data, ConstMatrixRef weights) {
  Vector sums = data.transpose_times(weights);
  if (all_finite(sums)) return sums;
  sums.setZero();
  for (Index i = 0; i < data.rows(); ++i) {
    if (i % kMostBlockRows == 0) checkpoint();
    for (Index k = 0; k < weights.cols(); ++k)
      add_row(data, i, weights(i, k), &sums[k * data.columns()]);
  }
  return sums;
}

Vector DataProduct::factor_values(const Workspace& space, int degree) const {
  const double* const value = space.value[degree].data();
  return Vector::NullaryExpr(static_cast<Index>(factor_.size()),
                             [&](Index i) { return value[factor_[i]]; });
}

void DataProduct::find_results(Workspace& space, int degree) {
  Matrix::Map(space.value[degree].data() + results_.first, data_->rows(), outputs()) =
      data_->times(factor_values(space, degree));
}

void DataProduct::add_adjoints(Workspace& space, int degree) {
  double* const adjoint = space.adjoint[degree].data();
  const Vector sums =
      sum_of_rows(*data_, Matrix::Map(adjoint + results_.first, data_->rows(), outputs()));
  for (Index i = 0; i < sums.size(); ++i) adjoint[factor_[i]] += sums[i];
}

void DataProduct::mark_operands(Uses& uses) const {
  for (const Slot slot : factor_) uses[slot] |= use_;
}

void DataProduct::pass_dependence(Sparsity& sparsity) const {
  const Index rows = data_->rows(), columns = data_->columns();
  for (Index k = 0; k < outputs() && sparsity.follows(*this); ++k) {
    const auto add = [&](Index j, double) { sparsity.add(sparsity.of(factor_[k * columns + j])); };
    auto* const sets = &sparsity.of(results_.first + k * rows);
    if (data_->density() < 1) {
      for (Index i = 0; i < rows; ++i) data_->read_row(i, add), sets[i] = sparsity.take_union();
    } else {
      for (Index j = 0; j < columns; ++j) add(j, 1);
      std::fill_n(sets, rows, sparsity.take_union());
    }
  }
}

// Unlike a linear model's, the two halves of a sweep each read the data.
Work DataProduct::work() const {
  const double sweep = data_->costs().pass * static_cast<double>(1 + outputs()) / 2;
  const double both = 10 * kNodeNanoseconds + 1.5 * sweep;
  return {both, 0, both};
}

}  // namespace largestep
