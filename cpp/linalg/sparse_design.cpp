#include <atomic>
#include <bitset>
#include <cstdint>
#include <numeric>
#include <type_traits>

#include "linalg/compiler.hpp"
#include "linalg/design.hpp"
#include "linalg/passes.hpp"
#include "linalg/runtime.hpp"

namespace largestep {
namespace {

template <class Scalar>
bool all_ones(const Scalar* values, Index count) {
  std::atomic<bool> ones{true};
  const auto all = Eigen::VectorX<Scalar>::Map(values, count);
  for_pieces(count, [&](Piece of) {
    if (ones && (of(all) - 1).abs().sum() != 0) ones = false;
  });
  return ones;
}

template <class Scalar, class Integer>
class SparseDesign final : public Design {
 public:
  struct Storage {
    Eigen::ArrayX<Scalar> values;
    Eigen::ArrayX<Integer> indices, starts;
  };

  SparseDesign(const Scalar* values, const Integer* indices, const Integer* starts, Index rows,
               Index columns, bool intercept, std::unique_ptr<Storage> owned = nullptr)
      : Design(rows, columns, intercept),
        values_(values),
        indices_(indices),
        starts_(starts),
        owned_(std::move(owned)),
        ones_(all_ones(values, starts[rows])) {
    for (Index i = 0; i < rows; ++i) {
      const auto length = static_cast<double>(starts[i + 1] - starts[i] + intercept);
      pairs_ += length * (length + 1) / 2;
    }
    for (Index i = 0; has_sparse_gram() && i < rows; ++i) {
      if (starts[i + 1] == starts[i]) continue;
      const Index first = indices[starts[i]], last = indices[starts[i + 1] - 1];
      bandwidth_ = std::max(bandwidth_, last - first + 1);
    }
    sort_blocks();
  }

  DesignCosts costs() const override {
    const auto entries = static_cast<double>(starts_[rows_]);
    return {1.3 * entries + 15 * static_cast<double>(rows_),
            std::min(scattered_gram_cost(), packed_gram_cost())};
  }

  double density() const override {
    return static_cast<double>(starts_[rows_]) / static_cast<double>(rows_ * columns_);
  }

  bool has_sparse_gram() const override {
    const auto d = static_cast<double>(width());
    return d > 100 && pairs_ < std::min(d * d / 20, 50 * d);
  }

  Index gram_bandwidth() const override { return bandwidth_; }

  SparseMatrix sparse_gram(const Vector& weights) const override {
    std::vector<Eigen::Triplet<double, Index>> terms;
    terms.reserve(static_cast<std::size_t>(pairs_));
    for (Index i = 0; i < rows_; ++i) {
      for_each_pair(
          i, weights[i], [this](Integer k) { return entry(k); },
          [&](Index row, Index column, double x) { terms.emplace_back(row, column, x); });
    }
    SparseMatrix lower(width(), width());
    lower.setFromTriplets(terms.begin(), terms.end());
    return lower;
  }

  std::shared_ptr<const Design> subset(const std::vector<Index>& rows) const override {
    auto copy = std::make_unique<Storage>();
    const auto count = static_cast<Index>(rows.size());
    auto& starts = copy->starts.setZero(count + 1);
    for (Index k = 0; k < count; ++k)
      starts[k + 1] = starts[k] + starts_[rows[k] + 1] - starts_[rows[k]];
    copy->values.resize(starts[count]);
    copy->indices.resize(starts[count]);
    for (Index k = 0; k < count; ++k) {
      const Integer first = starts_[rows[k]], length = starts[k + 1] - starts[k];
      std::copy_n(values_ + first, length, copy->values.data() + starts[k]);
      std::copy_n(indices_ + first, length, copy->indices.data() + starts[k]);
    }
    auto part = owning(std::move(copy), columns_);
    part->centres_ = centres_;
    part->scales_ = scales_;
    return part;
  }

  double share_of(const Indices& columns) const override {
    constexpr Index kRowsSeen = 200;  // They give it to a few hundredths.
    Mask chosen = Mask::Constant(columns_, false);
    for (const Index j : columns) chosen[j] = true;
    double seen = 0, kept = 0;
    for (Index i = 0; i < rows_; i += 1 + rows_ / kRowsSeen) {
      for (Integer k = starts_[i]; k < starts_[i + 1]; ++k, ++seen) kept += chosen[indices_[k]];
    }
    return seen > 0 ? kept / seen : Design::share_of(columns);
  }

 private:
  std::shared_ptr<Design> clone() const override { return std::make_shared<SparseDesign>(*this); }

  std::shared_ptr<SparseDesign> owning(std::unique_ptr<Storage> storage, Index columns) const {
    const Storage& kept = *storage;
    return std::make_shared<SparseDesign>(kept.values.data(), kept.indices.data(),
                                          kept.starts.data(), kept.starts.size() - 1, columns,
                                          intercept_, std::move(storage));
  }

  // The entries to keep are first marked in words of bits. That takes no branch to mispredict, and
  // no store whose place depends on a load.
  std::shared_ptr<Design> copy_columns(const Indices& columns) const override {
    constexpr Index kBits = 64;
    std::vector<std::uint8_t> chosen(columns_, 0);
    Eigen::ArrayX<Integer> renumbered(columns_);
    for (std::size_t j = 0; j < columns.size(); ++j) {
      chosen[columns[j]] = 1;
      renumbered[columns[j]] = Integer(j);
    }
    const Index entries = starts_[rows_], words = entries / kBits + 1;
    std::vector<std::uint64_t> marks(words);
    share_out(words, costs().pass, [&](Index w) {
      const Integer* indices = indices_ + w * kBits;
      std::uint64_t word = 0;
      for (Index k = std::min(kBits, entries - w * kBits); k-- > 0;) {
        word = 2 * word + chosen[indices[k]];
      }
      marks[w] = word;
    });
    const auto count = [](std::uint64_t word) { return Integer(std::bitset<kBits>(word).count()); };
    std::vector<Integer> before(words + 1, 0);
    for (Index w = 0; w < words; ++w) before[w + 1] = before[w] + count(marks[w]);

    auto copy = std::make_unique<Storage>();
    copy->starts = Eigen::ArrayX<Integer>::NullaryExpr(rows_ + 1, [&](Index i) -> Integer {
      const Index w = starts_[i] / kBits, earlier = starts_[i] % kBits;
      return before[w] + count(marks[w] & ((std::uint64_t{1} << earlier) - 1));
    });
    copy->values.resize(before[words]);
    copy->indices.resize(before[words]);
    share_out(words, costs().pass, [&](Index w) {
      Integer place = before[w];
      for (std::uint64_t word = marks[w]; word != 0; word &= word - 1, ++place) {
        const Index k = w * kBits + count(~word & (word - 1));
        copy->values[place] = ones_ ? 1 : values_[k];
        copy->indices[place] = renumbered[indices_[k]];
      }
    });
    return owning(std::move(copy), static_cast<Index>(columns.size()));
  }

  double entry(Integer k) const {
    return is_rescaled() ? rescale(values_[k], indices_[k]) : values_[k];
  }

  double scattered_gram_cost() const {
    return (width() < 400 ? 0.9 : 2) * pairs_ + 3 * static_cast<double>(starts_[rows_]);
  }
  double packed_gram_cost() const {
    return static_cast<double>(rows_) * gram_row_nanoseconds(width());
  }

  void read_stored(Index i, const EntryReader& read) const override {
    for (Integer k = starts_[i]; k < starts_[i + 1]; ++k) read(indices_[k], values_[k]);
  }

  Index block_rows(Index /*outputs*/) const override { return kMostBlockRows; }
  bool interleaves() const override { return true; }

  // Mispredicting where a short row ends costs more than the row. Taking a block's rows in order of
  // length makes the ends predictable. Rows of over two cache lines gain more from being read as
  // one stream, so they keep their order.
  void sort_blocks() {
    constexpr Index kShortRowBytes = 128;
    constexpr double kNanosecondsPerRow = 3;
    const Index entry_bytes = sizeof(Integer) + (ones_ ? 0 : sizeof(Scalar));
    const bool short_rows = entry_bytes * starts_[rows_] <= kShortRowBytes * rows_;
    order_.resize(rows_);
    const Index blocks = (rows_ + kMostBlockRows - 1) / kMostBlockRows;
    share_out(blocks, kNanosecondsPerRow * static_cast<double>(rows_),
              [&](Index b) { sort_block(b * kMostBlockRows, short_rows); });
  }

  void sort_block(Index first, bool by_length) {
    static_assert(kMostBlockRows <= 256);
    constexpr Index kLong = 63;
    const Index end = std::min(first + kMostBlockRows, rows_), longest = by_length ? kLong : 0;
    const auto length = [&](Index i) {
      return std::min<Index>(starts_[i + 1] - starts_[i], longest);
    };
    Index places[kLong + 2] = {first};
    for (Index i = first; i < end; ++i) ++places[length(i) + 1];
    std::partial_sum(std::begin(places), std::end(places), places);
    for (Index i = first; i < end; ++i) {
      order_[places[length(i)]++] = static_cast<std::uint8_t>(i - first);
    }
  }

  // The processor cannot foresee short rows that are taken out of order.
  void prefetch_row(Index i) const {
    const Integer start = starts_[std::min(i, rows_)];
    prefetch(indices_ + start);
    if (ones_) return;
    prefetch(values_ + start);
    prefetch(values_ + std::min<Index>(start + Index{8}, starts_[rows_]));
  }

  // Calls the task with a reader of entry k. Indicator data is common, and needs no reading.
  template <class Task>
  void with_reader(Entries entries, Task task) const {
    const Scalar* values = values_;
    if (is_rescaled()) {
      return task([this, squared = entries == Entries::squared](Integer k) {
        const double x = rescale(values_[k], indices_[k]);
        return squared ? x * x : x;
      });
    }
    if (ones_) return task([](Integer) { return 1.0; });
    if (entries == Entries::plain) return task([=](Integer k) -> double { return values[k]; });
    task([=](Integer k) { return static_cast<double>(values[k]) * values[k]; });
  }

  void multiply(Index first, ConstMatrixRef v, MatrixRef z, Entries entries) const override {
    const Integer *indices = indices_, *starts = starts_ + first;
    const std::uint8_t* order = &order_[first];
    const double* in = v.data();
    with_reader(entries, [&](auto value) {
      if (v.rows() == 1) {
        for (Index place = 0; place < z.rows(); ++place) {
          const Index i = order[place];
          double even = 0, odd = 0;
          Integer k = starts[i];
          for (const Integer last = starts[i + 1] - 1; k < last; k += 2) {
            even += value(k) * in[indices[k]];
            odd += value(k + 1) * in[indices[k + 1]];
          }
          if (k < starts[i + 1]) even += value(k) * in[indices[k]];
          z(i, 0) = even + odd;
        }
        return;
      }
      const Index stride = v.outerStride();
      for (Index i = 0; i < z.rows(); ++i) {
        for_output_groups(v.rows(), [&](auto size, Index output) {
          Eigen::Matrix<double, size(), 1> total = decltype(total)::Zero();
          for (Integer k = starts[i]; k < starts[i + 1]; ++k) {
            total += value(k) * decltype(total)::Map(in + indices[k] * stride + output);
          }
          z.row(i).segment<size()>(output) = total;
        });
      }
    });
  }

  void accumulate(Index first, ConstMatrixRef r, Matrix& total, Entries entries) const override {
    const Integer *indices = indices_, *starts = starts_ + first;
    const std::uint8_t* order = &order_[first];
    double* out = total.data();
    const Index stride = total.rows();
    with_reader(entries, [&](auto value) {
      if (stride == 1) {
        for (Index place = 0; place < r.rows(); ++place) {
          const Index i = order[place];
          const double factor = r(i, 0);
          prefetch_row(first + place + kMostBlockRows);
          const Integer end = starts[i + 1];
          LARGESTEP_UNROLL(2)
          for (Integer k = starts[i]; k < end; ++k) out[indices[k]] += factor * value(k);
        }
        return;
      }
      for (Index i = 0; i < r.rows(); ++i) {
        for_output_groups(stride, [&](auto size, Index output) {
          using Group = Eigen::Matrix<double, size(), 1>;
          const Group factor = r.row(i).segment<size()>(output);
          for (Integer k = starts[i], end = starts[i + 1]; k < end; ++k) {
            Group::Map(out + indices[k] * stride + output) += value(k) * factor;
          }
        });
      }
    });
  }

  // Splits the outputs into groups of fixed size, which stay in registers along a row.
  template <class Task>
  static void for_output_groups(Index outputs, Task task) {
    Index k = 0;
    for (; k + 8 <= outputs; k += 8) task(std::integral_constant<int, 8>{}, k);
    for (; k + 4 <= outputs; k += 4) task(std::integral_constant<int, 4>{}, k);
    if (outputs - k == 3) task(std::integral_constant<int, 3>{}, k);
    if (outputs - k == 2) task(std::integral_constant<int, 2>{}, k);
    if (outputs - k == 1) task(std::integral_constant<int, 1>{}, k);
  }

  void pack(const Index* rows, const double* scale, Index count, Panels& panels) const override {
    panels.set_zero();
    for (Index i = 0; i < count; ++i) {
      for (Integer k = starts_[rows[i]]; k < starts_[rows[i] + 1]; ++k) {
        panels.at(i, indices_[k]) = scale[i] * entry(k);
      }
    }
  }

  // The terms of weight·xᵢxᵢᵀ in the lower triangle. Four columns at a time share their loads.
  template <class Reader, class Add>
  void for_each_pair(Index i, double weight, Reader value, Add add) const {
    const Integer* indices = indices_;
    const Integer end = starts_[i + 1];
    Integer k = starts_[i];
    const auto add_columns = [&](auto size) {
      Index columns[size()];
      double factors[size()];
      for (int c = 0; c < size(); ++c) {
        columns[c] = indices[k + c];
        factors[c] = weight * value(k + c);
        for (int b = 0; b <= c; ++b) add(columns[c], columns[b], factors[b] * value(k + c));
      }
      k += size();
      for (Integer m = k; m < end; ++m) {
        const Index row = indices[m];
        const double x = value(m);
        for (int c = 0; c < size(); ++c) add(row, columns[c], factors[c] * x);
      }
    };
    while (end - k >= 4) add_columns(std::integral_constant<int, 4>{});
    if (end - k >= 2) add_columns(std::integral_constant<int, 2>{});
    if (k < end) add_columns(std::integral_constant<int, 1>{});
    if (!intercept_) return;
    for (k = starts_[i]; k < end; ++k) add(columns_, indices[k], weight * value(k));
    add(columns_, columns_, weight);
  }

  void add_gram(const WeightedRows& sample, Index begin, Index end, Matrix& out) const override {
    if (packed_gram_cost() < scattered_gram_cost())
      return Design::add_gram(sample, begin, end, out);
    const auto add = [data = out.data(), stride = out.rows()](Index row, Index column, double x) {
      data[column * stride + row] += x;
    };
    with_reader(Entries::plain, [&](auto value) {
      for (Index k = begin; k < end; ++k) {
        if (k % 256 == 0) checkpoint();
        for_each_pair(sample.rows[k], sample.weights[k], value, add);
      }
    });
  }

  const Scalar* values_;
  const Integer *indices_, *starts_;
  std::shared_ptr<const Storage> owned_;
  std::vector<std::uint8_t> order_;  // Within each block.
  bool ones_;
  Index bandwidth_ = 1;
  double pairs_ = 0;
};

}  // namespace

template <class Scalar, class Integer>
std::shared_ptr<Design> sparse_design(const Scalar* values, const Integer* indices,
                                      const Integer* starts, Index rows, Index columns,
                                      bool intercept) {
  return std::make_shared<SparseDesign<Scalar, Integer>>(values, indices, starts, rows, columns,
                                                         intercept);
}

// Counts falls over many rows at once, which vectorises, and then excuses those between rows.
template <class Integer>
bool is_canonical(const Integer* indices, const Integer* starts, Index rows, Index columns) {
  const auto is_faulty = [&](Piece of) -> int {
    const Integer first = starts[of.first], last = starts[of.first + of.count] - 1;
    Integer falls = 0;
    for (Integer k = first; k < last; ++k) falls += indices[k + 1] <= indices[k];
    for (Index i = of.first; i < of.first + of.count; ++i) {
      const Integer begin = starts[i], end = starts[i + 1];
      if (begin == end) continue;
      if (indices[begin] < 0 || indices[end - 1] >= columns) return 1;
      if (begin > first) falls -= indices[begin] <= indices[begin - 1];
    }
    return falls != 0;
  };
  const double length = static_cast<double>(starts[rows]) / static_cast<double>(rows);
  return sum_pieces(rows, is_faulty, kNanosecondsPerEntry * (1 + length)) == 0;
}

using std::int32_t, std::int64_t;
template bool is_canonical(const int32_t*, const int32_t*, Index, Index);
template bool is_canonical(const int64_t*, const int64_t*, Index, Index);
template std::shared_ptr<Design> sparse_design(const float*, const int32_t*, const int32_t*, Index,
                                               Index, bool);
template std::shared_ptr<Design> sparse_design(const float*, const int64_t*, const int64_t*, Index,
                                               Index, bool);
template std::shared_ptr<Design> sparse_design(const double*, const int32_t*, const int32_t*, Index,
                                               Index, bool);
template std::shared_ptr<Design> sparse_design(const double*, const int64_t*, const int64_t*, Index,
                                               Index, bool);

}  // namespace largestep
