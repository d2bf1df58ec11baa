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

void solve_cholesky(const Matrix& factor, Vector& b) {
  factor.triangularView<Eigen::Lower>().solveInPlace(b);
  factor.transpose().triangularView<Eigen::Upper>().solveInPlace(b);
}

}  // namespace largestep
