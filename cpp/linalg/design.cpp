#include "linalg/design.hpp"

#include "linalg/runtime.hpp"

namespace largestep {
namespace {

constexpr Index kPackedRows = 128;        // Three panels of this depth fit the first-level cache.
constexpr double kMostPartEntries = 6e7;  // Bounds the memory of the parts' own Gram matrices.

}  // namespace

Matrix add_parts(std::vector<Matrix> parts) {
  for (std::size_t part = 1; part < parts.size(); ++part) parts[0] += parts[part];
  return std::move(parts[0]);
}

int Design::sweep_parts(Index outputs) const {
  // A part must also repay clearing and adding its own sum.
  const double most = std::max(1.0, costs().pass / static_cast<double>(2 * width()));
  const double blocks = std::ceil(static_cast<double>(rows_) / static_cast<double>(block_rows()));
  const int parts = parts_for(costs().pass * static_cast<double>(outputs));
  return static_cast<int>(std::min({static_cast<double>(parts), most, blocks}));
}

// Calls task(part), and what that returns with (first, count) for each block of the part.
template <class Task>
void Design::for_each_block(Index outputs, Task task) const {
  const int parts = sweep_parts(outputs);
  const Index step = block_rows(), blocks = (rows_ + step - 1) / step;
  run_parts(parts, [&](int part) {
    auto on_block = task(part);
    const Index end = part_start(blocks, part + 1, parts);
    for (Index block = part_start(blocks, part, parts); block < end; ++block) {
      if (block % 16 == 15) checkpoint();
      on_block(block * step, std::min(step, rows_ - block * step));
    }
  });
}

void Design::predict(Index first, ConstMatrixRef v, MatrixRef z, Entries entries) const {
  multiply(first, v, z, entries);
  if (!intercept_) return;
  for (Index k = 0; k < z.cols(); ++k) z.col(k).array() += v(k, columns_);
}

void Design::collect(Index first, ConstMatrixRef r, Matrix& total, Entries entries) const {
  accumulate(first, r, total, entries);
  if (!intercept_) return;
  for (Index k = 0; k < r.cols(); ++k) total(k, columns_) += r.col(k).sum();
}

std::vector<Matrix> Design::sweep(ConstMatrixRef v, const Visitor& visit) const {
  std::vector<Matrix> totals(sweep_parts(v.rows()));
  for_each_block(v.rows(), [&](int part) {
    totals[part].setZero(v.rows(), width());
    return [&, part, z = Matrix(block_rows(), v.rows())](Index first, Index count) mutable {
      predict(first, v, z.topRows(count), Entries::plain);
      visit(part, first, z.topRows(count), totals[part]);
      collect(first, z.topRows(count), totals[part], Entries::plain);
    };
  });
  return totals;
}

Matrix Design::times(ConstMatrixRef v, Entries entries) const {
  Matrix z(rows_, v.rows());
  for_each_block(v.rows(), [&](int) {
    return
        [&](Index first, Index count) { predict(first, v, z.middleRows(first, count), entries); };
  });
  return z;
}

Matrix Design::transpose_times(ConstMatrixRef r, Entries entries) const {
  std::vector<Matrix> totals(sweep_parts(r.cols()));
  for_each_block(r.cols(), [&](int part) {
    totals[part].setZero(r.cols(), width());
    return [&, part](Index first, Index count) {
      collect(first, r.middleRows(first, count), totals[part], entries);
    };
  });
  return add_parts(std::move(totals));
}

Matrix Design::gram(const WeightedRows& sample) const {
  const auto entries = static_cast<double>(width()) * static_cast<double>(width());
  const double work =
      costs().gram * static_cast<double>(sample.size()) / static_cast<double>(rows_);
  const double most = std::max(1.0, std::min(kMostPartEntries, work / 2) / entries);
  const int parts = static_cast<int>(std::min<double>(parts_for(work), most));
  std::vector<Matrix> totals(parts);
  run_parts(parts, [&](int part) {
    totals[part].setZero(width(), width());
    add_gram(sample, part_start(sample.size(), part, parts),
             part_start(sample.size(), part + 1, parts), totals[part]);
  });
  return add_parts(std::move(totals));
}

void Design::add_gram(const WeightedRows& sample, Index begin, Index end, Matrix& out) const {
  Panels panels(std::min(kPackedRows, end - begin), width());
  Eigen::Array<double, kPackedRows, 1> scale;
  for (Index first = begin; first < end; first += kPackedRows) {
    checkpoint();
    const Index count = std::min(kPackedRows, end - first);
    scale.head(count) = Eigen::Map<const Eigen::ArrayXd>(&sample.weights[first], count).sqrt();
    pack(&sample.rows[first], scale.data(), count, panels);
    for (Index k = 0; intercept_ && k < count; ++k) panels.at(k, columns_) = scale[k];
    panels.wanted.clear();
    list_lines(sample.rows.data() + first + count, std::min(kPackedRows, end - first - count),
               panels.wanted);
    // Threads that were not given rows of their own share the update.
    const int parts = parts_for(0.1 * static_cast<double>(count) * gram_row_nanoseconds(width()));
    run_parts(parts, [&](int part) { panels.add_gram(count, 1, out, part, parts); });
  }
}

}  // namespace largestep
