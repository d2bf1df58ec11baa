#include "linalg/column_groups.hpp"

#include "linalg/runtime.hpp"

namespace largestep {

std::vector<Indices> disjoint_column_groups(const SparseRows& pattern) {
  const SparseMatrix columns = pattern;
  std::vector<Indices> groups;
  Indices group_of(pattern.cols(), -1), clashes_with;
  for (Index j = 0; j < pattern.cols(); ++j) {
    if (j % 256 == 0) checkpoint();
    if (columns.col(j).nonZeros() == 0) continue;
    for (SparseMatrix::InnerIterator entry(columns, j); entry; ++entry) {
      for (SparseRows::InnerIterator other(pattern, entry.row()); other; ++other) {
        if (group_of[other.col()] >= 0) clashes_with[group_of[other.col()]] = j;
      }
    }
    std::size_t chosen = 0;
    while (chosen < groups.size() && clashes_with[chosen] == j) ++chosen;
    if (chosen == groups.size()) groups.emplace_back(), clashes_with.push_back(-1);
    group_of[j] = static_cast<Index>(chosen);
    groups[chosen].push_back(j);
  }
  return groups;
}

}  // namespace largestep
