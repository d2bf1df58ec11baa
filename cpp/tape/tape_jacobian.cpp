#include "tape/tape_jacobian.hpp"

#include <numeric>

#include "linalg/column_groups.hpp"
#include "linalg/runtime.hpp"
#include "tape/sparsity.hpp"

namespace largestep {
namespace {

// The search for structure gives up after handling this many members of sets for each slot.
constexpr double kJacobianSearchPerSlot = 100;

// The variables of each output. Without a search, all of them.
std::vector<Indices> dependence_of(const Tape& tape, bool& has_curvature) try {
  Slots variables(tape.dim());
  std::iota(variables.begin(), variables.end(), kFirstVariable);
  Sparsity sparsity(tape.size(), variables,
                    kJacobianSearchPerSlot * static_cast<double>(tape.size()), true);
  for (const auto& node : tape.nodes()) node->pass_dependence(sparsity);
  std::vector<Indices> rows;
  for (const Slot slot : tape.output_slots()) rows.push_back(sparsity.variables_of(slot));
  has_curvature = sparsity.has_curvature();
  return rows;
} catch (const Sparsity::TooDense&) {
  Indices all(tape.dim());
  std::iota(all.begin(), all.end(), 0);
  return std::vector<Indices>(tape.output_slots().size(), all);
}

// Rows up to this length take about as many sweeps together, and each longer one takes its own.
std::size_t longest_shared(const std::vector<Indices>& rows) {
  std::vector<std::size_t> lengths(rows.size() + 1, 0);
  for (std::size_t i = 0; i < rows.size(); ++i) lengths[i] = rows[i].size();
  std::sort(lengths.begin(), lengths.end());
  std::size_t best = 0, fewest = lengths.size();
  for (std::size_t k = 0; k < lengths.size(); ++k) {
    const std::size_t sweeps = lengths[k] + lengths.size() - 1 - k;
    if (sweeps < fewest) fewest = sweeps, best = lengths[k];
  }
  return best;
}

}  // namespace

TapeJacobian::TapeJacobian(const Tape& tape) {
  const std::vector<Indices> rows = dependence_of(tape, has_curvature_);
  const std::size_t longest = longest_shared(rows);
  SparseRows pattern(static_cast<Index>(rows.size()), tape.dim());
  for (Index i = 0; i < pattern.rows(); ++i) {
    pattern.startVec(i);
    if (rows[i].size() > longest) {
      long_rows_.push_back(i);
    } else {
      for (const Index j : rows[i]) pattern.insertBack(i, j) = 1;
    }
  }
  pattern.finalize();
  groups_ = disjoint_column_groups(pattern);
  short_rows_ = pattern;
}

SparseRows TapeJacobian::form(Tape& tape) const {
  Triplets entries;
  for (const Indices& group : groups_) {
    checkpoint();
    Vector move = Vector::Zero(tape.dim());
    move(group).setOnes();
    const Vector slopes = tape.output_slopes(move);
    for (const Index j : group) {
      for (SparseMatrix::InnerIterator entry(short_rows_, j); entry; ++entry) {
        if (slopes[entry.row()] != 0) entries.emplace_back(entry.row(), j, slopes[entry.row()]);
      }
    }
  }
  for (const Index i : long_rows_) {
    checkpoint();
    const OtherWeights alone(tape, Vector::Unit(short_rows_.rows(), i));
    const Vector gradient = tape.gradient();
    for (const Index j : where(gradient.array() != 0)) entries.emplace_back(i, j, gradient[j]);
  }
  SparseRows found(short_rows_.rows(), tape.dim());
  found.setFromTriplets(entries.begin(), entries.end());
  return found;
}

}  // namespace largestep
