#include "tape/colouring.hpp"

#include "linalg/runtime.hpp"

namespace largestep {
namespace {

// A column with more entries than this gets a product of its own, which by symmetry also gives its
// row. Otherwise one parameter that all terms share would keep all the other columns apart. The
// degree is the one with the least estimate of the products: its own number, plus the denser
// columns.
Index most_shared_degree(const Pattern& pattern) {
  std::vector<Index> counts(pattern.size() + 1, 0);
  for (Index j = 0; j < pattern.size(); ++j) ++counts[pattern.degree(j)];
  Index best = 0, least = pattern.size() + 1, denser = pattern.size();
  for (Index degree = 0; degree < least; ++degree) {
    denser -= counts[degree];
    if (degree + denser < least) least = degree + denser, best = degree;
  }
  return best;
}

}  // namespace

std::vector<ColumnGroup> group_columns(const Pattern& pattern) {
  const auto size = static_cast<std::int32_t>(pattern.size());
  const Index most = most_shared_degree(pattern);
  const auto is_dense = [&](std::int32_t j) { return pattern.degree(j) > most; };
  const auto for_each_in = [&](std::int32_t j, auto visit) {
    for (Index k = pattern.starts[j]; k < pattern.starts[j + 1]; ++k) visit(pattern.columns[k]);
  };

  std::vector<ColumnGroup> groups, dense;
  std::vector<std::int32_t> group_of(size, -1), clashes_with;
  for (std::int32_t j = 0; j < size; ++j) {
    if (j % 4096 == 0) checkpoint();
    if (pattern.degree(j) == 0) continue;
    if (is_dense(j)) {
      dense.push_back({{j}, {}});
      for_each_in(j, [&](std::int32_t i) {
        if (i >= j || !is_dense(i)) dense.back().entries.push_back({i, j});
      });
      continue;
    }
    // The first group with which it shares no row, other than a dense one.
    for_each_in(j, [&](std::int32_t i) {
      if (is_dense(i)) return;
      for_each_in(i, [&](std::int32_t other) {
        if (group_of[other] >= 0) clashes_with[group_of[other]] = j;
      });
    });
    std::size_t chosen = 0;
    while (chosen < groups.size() && clashes_with[chosen] == j) ++chosen;
    if (chosen == groups.size()) groups.emplace_back(), clashes_with.push_back(-1);
    group_of[j] = static_cast<std::int32_t>(chosen);
    groups[chosen].columns.push_back(j);
    for_each_in(j, [&](std::int32_t i) {
      if (i >= j && !is_dense(i)) groups[chosen].entries.push_back({i, j});
    });
  }
  std::move(dense.begin(), dense.end(), std::back_inserter(groups));
  return groups;
}

}  // namespace largestep
