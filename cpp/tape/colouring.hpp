// Groups the columns of a sparse symmetric matrix, so that one product for each group gives all of
// its entries (Curtis, Powell and Reid, 1974).
#pragma once

#include "tape/sparsity.hpp"

namespace largestep {

// The product with the sum of the unit vectors of `columns` has entry (row, column) at `row`.
struct ColumnGroup {
  struct Entry {
    std::int32_t row, column;
  };
  std::vector<std::int32_t> columns;
  std::vector<Entry> entries;
};

// Of two entries that mirror each other, one is listed.
std::vector<ColumnGroup> group_columns(const Pattern& pattern);

}  // namespace largestep
