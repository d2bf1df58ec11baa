// The data matrix of a linear model, read in place, and the passes over it.
#pragma once

#include <memory>
#include <numeric>
#include <vector>

#include "linalg/hessian.hpp"
#include "linalg/panels.hpp"
#include "linalg/types.hpp"

namespace largestep {

inline constexpr Index kMostBlockRows = 256;

// Whether a kernel reads the entries or their squares.
enum class Entries { plain, squared };

// Rows that each count with a positive weight.
struct WeightedRows {
  std::vector<Index> rows;
  std::vector<double> weights;

  Index size() const { return static_cast<Index>(rows.size()); }
};

inline WeightedRows all_rows(const Vector& weights) {
  WeightedRows all{std::vector<Index>(weights.size()),
                   {weights.data(), weights.data() + weights.size()}};
  std::iota(all.rows.begin(), all.rows.end(), 0);
  return all;
}

inline WeightedRows rows_with_weight(const Vector& weights) {
  if (weights.minCoeff() > 0) return all_rows(weights);
  WeightedRows kept;
  for (Index i = 0; i < weights.size(); ++i) {
    if (weights[i] == 0) continue;
    kept.rows.push_back(i);
    kept.weights.push_back(weights[i]);
  }
  return kept;
}

// Estimated times on one core. They steer choices, so they are formulas and never measurements.
struct DesignCosts {
  double pass;  // One sweep with one output.
  double gram;  // The Gram matrix of all rows.
};

// A layout supplies kernels on blocks of rows. With K outputs, coefficients are width() × K, and
// the predictors of a block are rows × K. An intercept is a last column of ones that is not stored.
class Design {
 public:
  Design(Index rows, Index columns, bool intercept)
      : rows_(rows), columns_(columns), intercept_(intercept) {}
  virtual ~Design() = default;

  Index rows() const { return rows_; }
  Index columns() const { return columns_; }
  Index width() const { return columns_ + intercept_; }
  virtual DesignCosts costs() const = 0;
  // The share of the entries that are stored.
  virtual double density() const { return 1; }

  // The same data, with each stored entry of column j read as (x − centres[j])·scales[j]. The
  // kernels subtract before they multiply, so a large centre costs no digits.
  std::shared_ptr<Design> rescaled(Vector centres, Vector scales) const;
  // Empty unless the design is rescaled.
  const Vector& scales() const { return scales_; }

  // Sees the predictors Z of the rows from `first` on, and overwrites them with R. It may scale
  // `total`, the running sum of its part.
  using Visitor = std::function<void(int part, Index first, MatrixRef z, Matrix& total)>;
  int sweep_parts(Index outputs) const;

  // One pass over the data: Z = X V, the visitor, and XᵀR while the block is still in cache. V and
  // the result are flat, column after column. `scales`, if given, is called after the pass for a
  // factor on each part's sum. A visitor that is dear to call may ask for longer blocks, of up to
  // kMostBlockRows.
  Vector sweep(const Vector& v, const Visitor& visit, const std::function<Vector()>& scales = {},
               Index fewest_rows = 0) const;

  // The halves of a sweep: X V and XᵀR.
  Matrix times(const Vector& v, Entries entries = Entries::plain) const;
  Vector transpose_times(ConstMatrixRef r, Entries entries = Entries::plain) const;

  // Calls `read` with the column and the value of each entry of row i that is not zero, in order.
  using EntryReader = std::function<void(Index, double)>;
  void read_row(Index i, const EntryReader& read) const;

  // The lower triangle of Σ weight·xᵢxᵢᵀ, with zeros or stray values above it.
  Matrix gram(const WeightedRows& sample) const;

  // Whether that triangle is so sparse that sparse_gram() should form it.
  virtual bool has_sparse_gram() const { return false; }
  // If so, the most columns that one row spans, without the intercept.
  virtual Index gram_bandwidth() const { return columns_; }
  virtual SparseMatrix sparse_gram(const Vector& /*weights*/) const { return {}; }

  // A compact copy of some rows, or null where the layout gains nothing from one.
  virtual std::shared_ptr<const Design> subset(const std::vector<Index>& /*rows*/) const {
    return nullptr;
  }
  // A compact copy of some columns, given in order, with the intercept.
  std::shared_ptr<const Design> with_columns(const Indices& columns) const;
  // About what share of the stored entries they have.
  virtual double share_of(const Indices& columns) const {
    return static_cast<double>(columns.size()) / static_cast<double>(columns_);
  }

 protected:
  virtual std::shared_ptr<Design> clone() const = 0;
  virtual std::shared_ptr<Design> copy_columns(const Indices& columns) const = 0;
  bool is_rescaled() const { return scales_.size() > 0; }
  double rescale(double x, Index column) const { return (x - centres_[column]) * scales_[column]; }

  virtual void read_stored(Index i, const EntryReader& read) const = 0;
  virtual Index block_rows(Index outputs) const = 0;
  // Whether the kernels take v and total transposed, with the outputs of a column side by side.
  virtual bool interleaves() const = 0;
  // z = block·v and total += blockᵀ·r, without the intercept.
  virtual void multiply(Index first, ConstMatrixRef v, MatrixRef z, Entries entries) const = 0;
  virtual void accumulate(Index first, ConstMatrixRef r, Matrix& total, Entries entries) const = 0;
  // Writes scale[k] times row rows[k] to row k of the panels.
  virtual void pack(const Index* rows, const double* scale, Index count, Panels& panels) const = 0;
  // Lists the cache lines that pack() would read.
  virtual void list_lines(const Index* /*rows*/, Index /*count*/,
                          std::vector<const void*>& /*lines*/) const {}
  // Adds entries `begin` to `end` of the sample to a Gram matrix.
  virtual void add_gram(const WeightedRows& sample, Index begin, Index end, Matrix& out) const;

  const Index rows_, columns_;
  const bool intercept_;
  Vector centres_, scales_;

 private:
  template <class Task>
  void for_each_block(Index outputs, Index step, Task task) const;
  ConstMatrixRef arrange(const Vector& v, Matrix& buffer) const;
  Matrix zero_total(Index outputs) const;
  Vector flatten(std::vector<Matrix> totals, const Vector& scales) const;
  void predict(Index first, ConstMatrixRef v, MatrixRef z, Entries entries) const;
  void collect(Index first, ConstMatrixRef r, Matrix& total, Entries entries) const;
};

// Entry (i, j) is data[i·row_stride + j·column_stride], and one of the strides is 1.
template <class Scalar>
std::shared_ptr<Design> dense_design(const Scalar* data, Index rows, Index columns,
                                     Index row_stride, Index column_stride, bool intercept);

// Compressed rows with sorted, distinct column indices.
template <class Scalar, class Integer>
std::shared_ptr<Design> sparse_design(const Scalar* values, const Integer* indices,
                                      const Integer* starts, Index rows, Index columns,
                                      bool intercept);

// Whether the indices are in range, and rise within each row. `starts` must be valid.
template <class Integer>
bool is_canonical(const Integer* indices, const Integer* starts, Index rows, Index columns);

}  // namespace largestep
