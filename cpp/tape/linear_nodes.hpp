// The operations that are linear in the slots with a slope, and so act on each degree alike.
#pragma once

#include <memory>
#include <optional>

#include "linalg/design.hpp"
#include "tape/node.hpp"

namespace largestep {

// Each result is the sum of `terms` slots, which are listed one result after another. With one term
// it copies scattered slots into a row.
class SumNode : public ArrayNode {
 public:
  SumNode(const Slot* slots, Index terms, Range results);

  // The terms, if they are in a row and have one sum.
  std::optional<Range> whole_array() const {
    return slots_.empty() && results_.size == 1 ? std::optional(Range{first_, terms_})
                                                : std::nullopt;
  }

  void pass_dependence(Sparsity& sparsity) const final;
  Work work() const override;

 protected:
  void find_results(Workspace& space, int degree) override;
  void add_adjoints(Workspace& space, int degree) override;

 private:
  Index count() const { return results_.size * terms_; }
  Index at(Index term) const { return slots_.empty() ? first_ + term : slots_[term]; }
  void mark_operands(Uses& uses) const final;

  const Index terms_;
  const Slot first_;
  Slots slots_;  // Empty if they follow the first.
};

// For each point, the entry of the table whose number is that of the sorted knots up to the point.
// The table has one more entry than there are knots.
std::unique_ptr<ArrayNode> lookup_node(Range points, Range knots, Range table, Range results);

// Z = X·W for a matrix X that does not depend on x. W and Z are listed column after column.
class DataProduct final : public ArrayNode {
 public:
  DataProduct(std::shared_ptr<const Design> data, Slots factor, Range results)
      : ArrayNode(results), data_(std::move(data)), factor_(std::move(factor)) {}

  const Design& data() const { return *data_; }
  const Slots& factor() const { return factor_; }
  Vector factor_values(const Workspace& space, int degree) const;
  Index outputs() const { return results_.size / data_->rows(); }

  void pass_dependence(Sparsity& sparsity) const override;
  Work work() const override;

 private:
  void find_results(Workspace& space, int degree) override;
  void add_adjoints(Workspace& space, int degree) override;
  void mark_operands(Uses& uses) const override;

  std::shared_ptr<const Design> data_;
  Slots factor_;
};

// sum += weight·(row i), and Xᵀ·weights. A row of weight zero may hold NaN, as one that is masked
// does.
void add_row(const Design& data, Index i, double weight, double* sum);
Vector sum_of_rows(const Design& data, ConstMatrixRef weights);

// Whether the slots follow each other.
inline bool is_range(const Slot* slots, Index count) {
  Slot differences = 0;
  for (Index i = 0; i < count; ++i) differences |= slots[i] - slots[0] - static_cast<Slot>(i);
  return differences == 0;
}

}  // namespace largestep
