#include "linalg/design.hpp"

#include "linalg/gram.hpp"
#include "linalg/passes.hpp"

namespace largestep {
namespace {

// Calls task(first, count) on pieces of a table that are small enough to transpose in cache.
template <class Task>
void in_pieces(Index length, Index outputs, Task task) {
  constexpr Index kPiece = 128;
  const int parts = parts_for(static_cast<double>(length * outputs));
  run_parts(parts, [&](int part) {
    const Index end = part_start(length, part + 1, parts);
    for (Index first = part_start(length, part, parts); first < end; first += kPiece) {
      task(first, std::min(kPiece, end - first));
    }
  });
}

}  // namespace

std::shared_ptr<Design> Design::rescaled(Vector centres, Vector scales) const {
  auto copy = clone();
  copy->centres_ = std::move(centres);
  copy->scales_ = std::move(scales);
  return copy;
}

std::shared_ptr<const Design> Design::with_columns(const Indices& columns) const {
  auto copy = copy_columns(columns);
  if (is_rescaled()) {
    copy->centres_ = centres_(columns);
    copy->scales_ = scales_(columns);
  }
  return copy;
}

void Design::read_row(Index i, const EntryReader& read) const {
  read_stored(i, [&](Index j, double x) {
    if (is_rescaled()) x = rescale(x, j);
    if (x != 0) read(j, x);
  });
  if (intercept_) read(columns_, 1);
}

int Design::sweep_parts(Index outputs) const {
  // A part must also repay clearing and adding its own sum.
  const double most = std::max(1.0, costs().pass / static_cast<double>(2 * width()));
  const double blocks =
      std::ceil(static_cast<double>(rows_) / static_cast<double>(block_rows(outputs)));
  const int parts = parts_for(costs().pass * static_cast<double>(outputs));
  return static_cast<int>(std::min({static_cast<double>(parts), most, blocks}));
}

// Calls task(part), and what that returns with (first, count) for each block of the part.
template <class Task>
void Design::for_each_block(Index outputs, Index step, Task task) const {
  const int parts = sweep_parts(outputs);
  const Index blocks = (rows_ + step - 1) / step;
  const double block_time =
      costs().pass * static_cast<double>(outputs) / static_cast<double>(blocks);
  const Index period = block_time > 1e5 ? 1 : 16;
  run_parts(parts, [&](int part) {
    auto on_block = task(part);
    const Index end = part_start(blocks, part + 1, parts);
    for (Index block = part_start(blocks, part, parts); block < end; ++block) {
      if (block % period == period - 1) checkpoint();
      on_block(block * step, std::min(step, rows_ - block * step));
    }
  });
}

ConstMatrixRef Design::arrange(const Vector& v, Matrix& buffer) const {
  const Index outputs = v.size() / width();
  if (!interleaves()) return Matrix::Map(v.data(), width(), outputs);
  if (outputs == 1) return Matrix::Map(v.data(), 1, width());
  buffer.resize(outputs, width());
  in_pieces(width(), outputs, [&](Index first, Index count) {
    buffer.middleCols(first, count) =
        Matrix::Map(v.data(), width(), outputs).middleRows(first, count).transpose();
  });
  return buffer;
}

Matrix Design::zero_total(Index outputs) const {
  return interleaves() ? Matrix::Zero(outputs, width()) : Matrix::Zero(width(), outputs);
}

// Adds the parts in a fixed order.
Vector Design::flatten(std::vector<Matrix> totals, const Vector& scales) const {
  const auto scale = [&](std::size_t part) { return scales.size() > 0 ? scales[part] : 1.0; };
  if (const Index outputs = totals[0].rows(); interleaves() && outputs > 1) {
    Vector flat(totals[0].size());
    in_pieces(width(), outputs, [&](Index first, Index count) {
      auto sum = totals[0].middleCols(first, count);
      sum *= scale(0);
      for (std::size_t part = 1; part < totals.size(); ++part) {
        sum += scale(part) * totals[part].middleCols(first, count);
      }
      Matrix::Map(flat.data(), width(), outputs).middleRows(first, count) = sum.transpose();
    });
    return flat;
  }
  const auto term = [&](Index part) {
    return scale(part) * Vector::Map(totals[part].data(), totals[part].size());
  };
  if (totals.size() == 1) return term(0);
  Vector sum = evaluated(term(0) + term(1));
  for (Index part = 2; part < static_cast<Index>(totals.size()); ++part) sum += term(part);
  return sum;
}

void Design::predict(Index first, ConstMatrixRef v, MatrixRef z, Entries entries) const {
  multiply(first, v, z, entries);
  for (Index k = 0; intercept_ && k < z.cols(); ++k) {
    z.col(k).array() += interleaves() ? v(k, columns_) : v(columns_, k);
  }
}

void Design::collect(Index first, ConstMatrixRef r, Matrix& total, Entries entries) const {
  accumulate(first, r, total, entries);
  for (Index k = 0; intercept_ && k < r.cols(); ++k) {
    (interleaves() ? total(k, columns_) : total(columns_, k)) += r.col(k).sum();
  }
}

Vector Design::sweep(const Vector& v, const Visitor& visit, const std::function<Vector()>& scales,
                     Index fewest_rows) const {
  const Index outputs = v.size() / width(), step = std::max(block_rows(outputs), fewest_rows);
  Matrix buffer;
  const ConstMatrixRef arranged = arrange(v, buffer);
  const bool from_zero = v.isZero(0);  // As most fits start.
  std::vector<Matrix> totals(sweep_parts(outputs));
  for_each_block(outputs, step, [&](int part) {
    totals[part] = zero_total(outputs);
    return [&, part, z = Matrix(step, outputs)](Index first, Index count) mutable {
      z.topRows(from_zero * count).setZero();
      if (!from_zero) predict(first, arranged, z.topRows(count), Entries::plain);
      visit(part, first, z.topRows(count), totals[part]);
      collect(first, z.topRows(count), totals[part], Entries::plain);
    };
  });
  return flatten(std::move(totals), scales ? scales() : Vector());
}

Matrix Design::times(const Vector& v, Entries entries) const {
  Matrix buffer, z(rows_, v.size() / width());
  const ConstMatrixRef arranged = arrange(v, buffer);
  for_each_block(z.cols(), block_rows(z.cols()), [&](int) {
    return [&](Index first, Index count) {
      predict(first, arranged, z.middleRows(first, count), entries);
    };
  });
  return z;
}

Vector Design::transpose_times(ConstMatrixRef r, Entries entries) const {
  std::vector<Matrix> totals(sweep_parts(r.cols()));
  for_each_block(r.cols(), block_rows(r.cols()), [&](int part) {
    totals[part] = zero_total(r.cols());
    return [&, part](Index first, Index count) {
      collect(first, r.middleRows(first, count), totals[part], entries);
    };
  });
  return flatten(std::move(totals), Vector());
}

Matrix Design::gram(const WeightedRows& sample) const {
  const double work =
      costs().gram * static_cast<double>(sample.size()) / static_cast<double>(rows_);
  return gram_in_parts(sample.size(), width(), work, [&](Index begin, Index end, Matrix& out) {
    add_gram(sample, begin, end, out);
  });
}

void Design::add_gram(const WeightedRows& sample, Index begin, Index end, Matrix& out) const {
  Eigen::Array<double, kPackedRows, 1> scale;
  const auto pack_rows = [&](Index first, Index count, Panels& panels) {
    scale.head(count) = Eigen::Map<const Eigen::ArrayXd>(&sample.weights[first], count).sqrt();
    pack(&sample.rows[first], scale.data(), count, panels);
    for (Index k = 0; intercept_ && k < count; ++k) panels.at(k, columns_) = scale[k];
    panels.wanted.clear();
    list_lines(sample.rows.data() + first + count, std::min(kPackedRows, end - first - count),
               panels.wanted);
  };
  add_packed_gram(begin, end, pack_rows, out);
}

}  // namespace largestep
