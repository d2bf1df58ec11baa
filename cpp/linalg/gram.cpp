#include "linalg/gram.hpp"

#include "linalg/runtime.hpp"

namespace largestep {
namespace {

constexpr double kMostPartEntries = 6e7;  // Bounds the memory of the parts' own Gram matrices.

}  // namespace

Matrix gram_in_parts(Index rows, Index columns, double nanoseconds, const GramAdder& add) {
  const auto entries = static_cast<double>(columns) * static_cast<double>(columns);
  const double most = std::max(1.0, std::min(kMostPartEntries, nanoseconds / 2) / entries);
  const int parts = static_cast<int>(std::min<double>(parts_for(nanoseconds), most));
  std::vector<Matrix> totals(parts);
  run_parts(parts, [&](int part) {
    totals[part].setZero(columns, columns);
    add(part_start(rows, part, parts), part_start(rows, part + 1, parts), totals[part]);
  });
  for (int part = 1; part < parts; ++part) totals[0].triangularView<Eigen::Lower>() += totals[part];
  return std::move(totals[0]);
}

void add_packed_gram(Index begin, Index end, const RowPacker& pack, Matrix& out) {
  Panels panels(std::min(kPackedRows, end - begin), out.cols());
  for (Index first = begin; first < end; first += kPackedRows) {
    checkpoint();
    const Index count = std::min(kPackedRows, end - first);
    pack(first, count, panels);
    // Threads that were not given rows of their own share the update.
    const int parts =
        parts_for(0.1 * static_cast<double>(count) * gram_row_nanoseconds(out.cols()));
    run_parts(parts, [&](int part) { panels.add_gram(count, 1, out, part, parts); });
  }
}

}  // namespace largestep
