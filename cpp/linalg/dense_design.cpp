#include "linalg/dense_products.hpp"
#include "linalg/design.hpp"
#include "linalg/runtime.hpp"
#include "linalg/simd.hpp"

namespace largestep {
namespace {

constexpr Index kMostCachedEntries = 400000;  // A larger matrix comes from memory in each pass.

template <Entries E, class Value>
Value entry(Value x) {
  if constexpr (E == Entries::squared) x = x * x;
  return x;
}

// The cache lines in half of a step on N lines.
template <int N, class Scalar>
constexpr int kFetched = (N * kLanes * sizeof(Scalar) + 127) / 128;

// out[i] = line i · v, for N lines, which share the loads of v.
template <Entries E, int N, class Scalar>
void dot_lines(const Scalar* x, const Lines<Scalar>& lines, const double* v, double* out,
               Fetcher& fetcher) {
  Pack sums[N] = {};
  Index j = 0;
  for (; j + kLanes <= lines.length; j += kLanes) {
    fetcher.advance<kFetched<N, Scalar>>();
    const Pack factor = load(v + j);
    for (int i = 0; i < N; ++i)
      add_product(sums[i], entry<E>(load(x + i * lines.stride + j)), factor);
  }
  double totals[N];
  for (int i = 0; i < N; ++i) totals[i] = sum(sums[i]);
  for (; j < lines.length; ++j) {
    for (int i = 0; i < N; ++i) totals[i] += entry<E, double>(x[i * lines.stride + j]) * v[j];
  }
  for (int i = 0; i < N; ++i) out[i] += totals[i];
}

// out += Σ c[i]·line i, for N lines, which share the loads and stores of out.
template <Entries E, int N, class Scalar>
void add_lines(const Scalar* x, const Lines<Scalar>& lines, const double* c, double* out,
               Fetcher& fetcher) {
  double factors[N];
  std::copy_n(c, N, factors);
  const Index length = lines.length, stride = lines.stride;
  Index j = 0;
  for (; j + kLanes <= length; j += kLanes) {
    Pack total = load(out + j);
    for (int i = 0; i < N; ++i) {
      add_product(total, entry<E>(load(x + i * stride + j)), broadcast(factors[i]));
    }
    fetcher.advance<kFetched<N, Scalar>>();
    store(out + j, total);
  }
  for (; j < length; ++j) {
    double total = 0;
    for (int i = 0; i < N; ++i) total += entry<E, double>(x[i * stride + j]) * factors[i];
    out[j] += total;
  }
}

// out += lines·in if Dot, and linesᵀ·in otherwise.
template <Entries E, bool Dot, class Scalar>
void apply_lines(const Lines<Scalar>& lines, const double* in, double* out) {
  Fetcher fetcher(lines, Dot, (lines.count + 7) / 8 * (lines.length / kLanes));
  const auto group = [&](auto size, Index i) {
    const Scalar* x = lines.data + i * lines.stride;
    if constexpr (Dot) {
      dot_lines<E, size()>(x, lines, in, out + i, fetcher);
    } else {
      add_lines<E, size()>(x, lines, in + i, out, fetcher);
    }
  };
  Index i = 0;
  for (; i + 8 <= lines.count; i += 8) group(std::integral_constant<int, 8>{}, i);
  for (; i + 2 <= lines.count; i += 2) group(std::integral_constant<int, 2>{}, i);
  if (i < lines.count) group(std::integral_constant<int, 1>{}, i);
}

template <class Scalar>
void apply(const Lines<Scalar>& lines, bool dot, Entries entries, const double* in, double* out) {
  if (entries == Entries::plain) {
    (dot ? apply_lines<Entries::plain, true, Scalar>
         : apply_lines<Entries::plain, false, Scalar>)(lines, in, out);
  } else {
    (dot ? apply_lines<Entries::squared, true, Scalar>
         : apply_lines<Entries::squared, false, Scalar>)(lines, in, out);
  }
}

template <class Scalar>
void apply(const Lines<Scalar>& lines, bool dot, Entries entries, ConstMatrixRef in,
           MatrixRef out) {
  if (in.cols() > 1 && entries == Entries::plain) return multiply_lines(lines, dot, in, out);
  for (Index k = 0; k < in.cols(); ++k) {
    apply(lines, dot, entries, in.col(k).data(), out.col(k).data());
  }
}

template <class Scalar>
class DenseDesign final : public Design {
 public:
  DenseDesign(const Scalar* data, Index rows, Index columns, Index row_stride, Index column_stride,
              bool intercept)
      : Design(rows, columns, intercept),
        data_(data),
        row_stride_(row_stride),
        column_stride_(column_stride) {}

  DesignCosts costs() const override {
    const auto n = static_cast<double>(rows_), d = static_cast<double>(columns_);
    const bool in_cache = n * d < 2.5e5;
    return {n * (d * (in_cache ? 0.3 : 0.6) + 8), n * gram_row_nanoseconds(width())};
  }

 private:
  bool by_rows() const { return column_stride_ == 1 && (row_stride_ != 1 || rows_ == 1); }

  // A block stays in the second-level cache; columns must be long enough to stream. Several
  // outputs need more rows, to repay loading and storing their sums.
  Index block_rows(Index outputs) const override {
    const Index fewest = !by_rows() ? 128 : outputs > 1 ? 24 : 8;
    return std::clamp<Index>(4096 / columns_ / 8 * 8, fewest, kMostBlockRows);
  }

  void read_stored(Index i, const EntryReader& read) const override {
    for (Index j = 0; j < columns_; ++j) read(j, data_[i * row_stride_ + j * column_stride_]);
  }

  std::shared_ptr<Design> clone() const override { return std::make_shared<DenseDesign>(*this); }

  std::shared_ptr<Design> copy_columns(const Indices& columns) const override {
    const auto count = static_cast<Index>(columns.size());
    const auto kept = std::make_shared<Eigen::ArrayX<Scalar>>(rows_ * count);
    const Index lines = by_rows() ? rows_ : count;
    share_out(lines, static_cast<double>(kept->size()), [&](Index i) {
      if (by_rows()) {
        const Scalar* row = data_ + i * row_stride_;
        for (Index j = 0; j < count; ++j) (*kept)[i * count + j] = row[columns[j]];
      } else {
        std::copy_n(data_ + columns[i] * column_stride_, rows_, kept->data() + i * rows_);
      }
    });
    auto copy = std::make_shared<DenseDesign>(kept->data(), rows_, count, by_rows() ? count : 1,
                                              by_rows() ? 1 : rows_, intercept_);
    copy->owned_ = kept;
    return copy;
  }

  // Calls the task with the lines of a block: in place, or rescaled in a buffer.
  template <class Task>
  void with_lines(Index first, Index count, Task task) const {
    const Scalar* start = data_ + first * row_stride_;
    const bool fetch = !is_rescaled() && rows_ * columns_ > kMostCachedEntries &&
                       first + 2 * count <= rows_ && row_stride_ <= columns_ + columns_ / 4;
    const Lines<Scalar> lines =
        by_rows() ? Lines<Scalar>{start, count, columns_, row_stride_, fetch * count * row_stride_}
                  : Lines<Scalar>{start, columns_, count, column_stride_, 0};
    if (!is_rescaled()) return task(lines);
    Matrix buffer(lines.length, lines.count);
    for (Index i = 0; i < lines.count; ++i) {
      const auto line = Eigen::ArrayX<Scalar>::Map(start + i * lines.stride, lines.length)
                            .template cast<double>();
      if (by_rows()) {
        buffer.col(i) = (line - centres_.array()) * scales_.array();
      } else {
        buffer.col(i) = (line - centres_[i]) * scales_[i];
      }
    }
    task(Lines<double>{buffer.data(), lines.count, lines.length, lines.length, 0});
  }

  void multiply(Index first, ConstMatrixRef v, MatrixRef z, Entries entries) const override {
    z.setZero();
    with_lines(first, z.rows(), [&](const auto& lines) { apply(lines, by_rows(), entries, v, z); });
  }

  void accumulate(Index first, ConstMatrixRef r, Matrix& total, Entries entries) const override {
    with_lines(first, r.rows(),
               [&](const auto& lines) { apply(lines, !by_rows(), entries, r, MatrixRef(total)); });
  }

  bool interleaves() const override { return false; }

  void pack(const Index* rows, const double* scale, Index count, Panels& panels) const override {
    constexpr Index kWidth = Panels::kWidth;
    if (is_rescaled()) {
      for (Index k = 0; k < count; ++k) {
        const Scalar* row = data_ + rows[k] * row_stride_;
        for (Index j = 0; j < columns_; ++j) {
          panels.at(k, j) = scale[k] * rescale(row[j * column_stride_], j);
        }
      }
      return;
    }
    if (!by_rows()) {
      for (Index j = 0; j < columns_; ++j) {
        const Scalar* column = data_ + j * column_stride_;
        double* out = &panels.at(0, j);
        for (Index k = 0; k < count; ++k) out[k * kWidth] = scale[k] * column[rows[k]];
      }
      return;
    }
    for (Index k = 0; k < count; ++k) {
      const Scalar* row = data_ + rows[k] * row_stride_;
      const double factor = scale[k];
      Index j = 0;
      for (; j + kWidth <= columns_; j += kWidth) {
        double* out = &panels.at(k, j);
        for (Index i = 0; i < kWidth; i += kLanes) {
          store(out + i, broadcast(factor) * load(row + j + i));
        }
      }
      for (; j < columns_; ++j) panels.at(k, j) = factor * row[j];
    }
  }

  void list_lines(const Index* rows, Index count, std::vector<const void*>& lines) const override {
    constexpr Index kLine = 64 / sizeof(Scalar);
    const Index row_step = by_rows() ? 1 : kLine, column_step = by_rows() ? kLine : 1;
    lines.resize((count + row_step - 1) / row_step * ((columns_ + column_step - 1) / column_step));
    auto next = lines.begin();
    for (Index k = 0; k < count; k += row_step) {
      const Scalar* row = data_ + rows[k] * row_stride_;
      for (Index j = 0; j < columns_; j += column_step) *next++ = row + j * column_stride_;
    }
  }

  const Scalar* data_;
  Index row_stride_, column_stride_;
  std::shared_ptr<const Eigen::ArrayX<Scalar>> owned_;
};

}  // namespace

template <class Scalar>
std::shared_ptr<Design> dense_design(const Scalar* data, Index rows, Index columns,
                                     Index row_stride, Index column_stride, bool intercept) {
  return std::make_shared<DenseDesign<Scalar>>(data, rows, columns, row_stride, column_stride,
                                               intercept);
}

template std::shared_ptr<Design> dense_design(const float*, Index, Index, Index, Index, bool);
template std::shared_ptr<Design> dense_design(const double*, Index, Index, Index, Index, bool);

}  // namespace largestep
