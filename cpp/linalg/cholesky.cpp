#include "linalg/cholesky.hpp"

#include "linalg/panels.hpp"
#include "linalg/runtime.hpp"
#include "linalg/simd.hpp"

namespace largestep {
namespace {

bool factor_unblocked(MatrixRef a) {
  const Index size = a.rows();
  for (Index j = 0; j < size; ++j) {
    auto column = a.col(j).tail(size - j);
    column.noalias() -= a.bottomLeftCorner(size - j, j) * a.row(j).head(j).transpose();
    if (!(column[0] > 0 && column[0] < kInfinity)) return false;
    column /= std::sqrt(column[0]);
  }
  return true;
}

// Overwrites one panel's columns, B, with L⁻¹B. Four rows at a time share their loads.
// `negated` is −Lᵀ.
void solve_panel(const Matrix& negated, const Vector& inverse_diagonal, double* panel) {
  constexpr Index kWidth = Panels::kWidth;
  constexpr int kPacks = kWidth / kLanes;
  for (Index first = 0; first < negated.rows(); first += 4) {
    Pack rows[4][kPacks];
    for (int i = 0; i < 4; ++i) {
      for (int p = 0; p < kPacks; ++p) rows[i][p] = load(panel + (first + i) * kWidth + p * kLanes);
    }
    for (Index k = 0; k < first; ++k) {
      for (int p = 0; p < kPacks; ++p) {
        const Pack solved = load(panel + k * kWidth + p * kLanes);
        for (int i = 0; i < 4; ++i) {
          add_product(rows[i][p], broadcast(negated(k, first + i)), solved);
        }
      }
    }
    for (int i = 0; i < 4; ++i) {
      for (int p = 0; p < kPacks; ++p) {
        for (int k = 0; k < i; ++k) {
          add_product(rows[i][p], broadcast(negated(first + k, first + i)), rows[k][p]);
        }
        rows[i][p] = rows[i][p] * broadcast(inverse_diagonal[first + i]);
        store(panel + (first + i) * kWidth + p * kLanes, rows[i][p]);
      }
    }
  }
}

// below ← below·L⁻ᵀ, leaving its transpose packed for the trailing update.
void solve_below(ConstMatrixRef l, MatrixRef below, Panels& panels) {
  constexpr Index kWidth = Panels::kWidth;
  const Matrix negated = -l.transpose();
  const Vector inverse_diagonal = l.diagonal().cwiseInverse();
  const Index count = (below.rows() + kWidth - 1) / kWidth;
  share_out(count, 0.1 * static_cast<double>(below.size() * l.rows()), [&](Index p) {
    const Index height = std::min(kWidth, below.rows() - p * kWidth);
    using Panel = Eigen::Matrix<double, kWidth, Eigen::Dynamic>;
    Eigen::Map<Panel> panel(&panels.at(0, p * kWidth), kWidth, l.rows());
    if (height == kWidth) {
      panel = below.middleRows<kWidth>(p * kWidth);
      solve_panel(negated, inverse_diagonal, panel.data());
      below.middleRows<kWidth>(p * kWidth) = panel;
    } else {
      panel.setZero();
      panel.topRows(height) = below.bottomRows(height);
      solve_panel(negated, inverse_diagonal, panel.data());
      below.bottomRows(height) = panel.topRows(height);
    }
  });
}

// A solve takes so many columns of the factor at a time, and as many rows of them.
constexpr int kGroup = 4;
using Group = Eigen::Array<double, kGroup, 1>;

// A group of columns, from the diagonal down.
struct Columns {
  Columns(const Matrix& factor, Index j)
      : data(&factor.coeffRef(j, j)),
        stride(factor.rows()),
        length(factor.rows() - j),
        inverse_diagonal(factor.diagonal().segment<kGroup>(j).array().inverse()) {}

  double entry(Index i, int k) const { return data[k * stride + i]; }
  auto entries(Index i, int k) const { return Group::Map(data + k * stride + i); }

  const double* data;
  Index stride, length;
  Group inverse_diagonal;
};

LARGESTEP_INLINE void substitute_forward(const Columns& l, double* b) {
  double x[kGroup];
  for (int i = 0; i < kGroup; ++i) {
    x[i] = b[i];
    for (int k = 0; k < i; ++k) x[i] -= l.entry(i, k) * x[k];
    b[i] = x[i] *= l.inverse_diagonal[i];
  }
  for (Index i = kGroup; i < l.length; i += kGroup) {
    Group rest = Group::Map(b + i);
    for (int k = 0; k < kGroup; ++k) rest -= x[k] * l.entries(i, k);
    Group::Map(b + i) = rest;
  }
}

// The entries that were solved last are read last, so that one group need not wait for another.
LARGESTEP_INLINE void substitute_back(const Columns& l, double* b) {
  Group sums[kGroup];
  for (Group& each : sums) each.setZero();
  for (Index i = l.length - kGroup; i > 0; i -= kGroup) {
    for (int k = 0; k < kGroup; ++k) sums[k] += l.entries(i, k) * Group::Map(b + i);
  }
  for (int k = kGroup; k-- > 0;) {
    double x = b[k] - sums[k].sum();
    for (int i = kGroup - 1; i > k; --i) x -= l.entry(i, k) * b[i];
    b[k] = x * l.inverse_diagonal[k];
  }
}

}  // namespace

bool factor_cholesky(Matrix& a) {
  const Index size = a.rows();
  const Index block = size < 300 ? 32 : size < 1200 ? 64 : 128;
  if (size <= 48) return factor_unblocked(a);
  Panels panels(block, size);
  Index done = 0;
  for (; size - done > block; done += block) {
    checkpoint();
    const Index rest = size - done - block;
    auto corner = a.block(done, done, block, block);
    if (!factor_unblocked(corner)) return false;
    solve_below(corner, a.block(done + block, done, rest, block), panels);
    const int parts = parts_for(static_cast<double>(block) * gram_row_nanoseconds(rest));
    run_parts(parts, [&](int part) {
      panels.add_gram(block, -1, a.bottomRightCorner(rest, rest), part, parts);
    });
  }
  return factor_unblocked(a.bottomRightCorner(size - done, size - done));
}

// The columns that do not fill a group come first, so that all the others have whole groups below.
void solve_cholesky(const Matrix& factor, MatrixRef b) {
  const Index size = factor.rows(), odd = size % kGroup;
  for (Index j = 0; j < odd; ++j) {
    for (auto x : b.colwise()) {
      x[j] /= factor(j, j);
      x.tail(size - j - 1) -= x[j] * factor.col(j).tail(size - j - 1);
    }
  }
  for (Index j = odd; j < size; j += kGroup) {
    for (auto x : b.colwise()) substitute_forward(Columns(factor, j), x.data() + j);
  }
  for (Index j = size - kGroup; j >= odd; j -= kGroup) {
    for (auto x : b.colwise()) substitute_back(Columns(factor, j), x.data() + j);
  }
  for (Index j = odd; j-- > 0;) {
    for (auto x : b.colwise()) {
      x[j] = (x[j] - factor.col(j).tail(size - j - 1).dot(x.tail(size - j - 1))) / factor(j, j);
    }
  }
}

}  // namespace largestep
