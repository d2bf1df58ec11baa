#include "linalg/sparse_cholesky.hpp"

#include <Eigen/SparseCholesky>
#include <vector>

namespace largestep {
namespace {

// Panels are faster once the factor's columns are this long, in root mean square, and as many of
// them as the second number share each update of the later ones. In a band, none do.
constexpr double kLongColumn = 30, kLeastSharing = 2;
// Wider panels gain no speed, and would waste more on their upper triangles.
constexpr Index kWidestPanel = 64;
// Eigen's blocked kernels repay their set-up from this width on.
constexpr Index kBlockedWidth = 6;

class ColumnCholesky final : public SparseCholesky {
 public:
  void analyse(const SparseMatrix& upper) override { factor_.analyzePattern(upper); }
  bool factor(const SparseMatrix& upper) override {
    factor_.factorize(upper);
    return factor_.info() == Eigen::Success && factor_.vectorD().minCoeff() > 0;
  }
  void solve(Vector& b) const override { b = Vector(factor_.solve(b)); }

 private:
  Eigen::SimplicialLDLT<SparseMatrix, Eigen::Upper, Eigen::NaturalOrdering<Index>> factor_;
};

// Neighbouring columns of the factor with the same rows form one dense panel. Eigen has no such
// factorisation, and the libraries that do are under the GPL.
class PanelCholesky final : public SparseCholesky {
 public:
  void analyse(const SparseMatrix& upper) override;
  bool factor(const SparseMatrix& upper) override;
  void solve(Vector& b) const override;

 private:
  struct Panel {
    Index first, width, height;
    Index rows, entries;  // Where its own begin in `rows_` and `entries_`.
  };

  void fill(const SparseMatrix& upper);
  void update_later_panels(const Panel& panel);

  std::vector<Panel> panels_;
  Indices panel_of_;  // Of each column.
  Indices rows_;      // Rising within each panel, and beginning with its columns.
  Vector entries_;
  Indices places_;  // Scratch space, as is the next.
  Vector update_;
};

using PanelMap = Eigen::Map<Matrix>;

// [A; B] becomes [L; B L⁻ᵀ], where A = L Lᵀ.
bool factor_panel(PanelMap panel) {
  const Index width = panel.cols(), height = panel.rows();
  for (Index j = 0; j < width; ++j) {
    auto column = panel.col(j).tail(height - j);
    if (j >= kBlockedWidth) {
      column.noalias() -= panel.bottomLeftCorner(height - j, j) * panel.row(j).head(j).transpose();
    } else {
      for (Index k = 0; k < j; ++k) column -= panel(j, k) * panel.col(k).tail(height - j);
    }
    if (!(column[0] > 0)) return false;
    column *= 1 / std::sqrt(column[0]);
  }
  return true;
}

void PanelCholesky::analyse(const SparseMatrix& upper) {
  const EliminationTree tree(upper);
  const Index size = upper.cols();
  panels_.clear();
  panel_of_.resize(size);
  Index rows = 0, entries = 0, tallest = 0;
  for (Index j = 0; j < size; ++j) {
    if (!tree.continues(j) || panels_.back().width == kWidestPanel) {
      panels_.push_back({j, 0, tree.counts[j], rows, entries});
      rows += tree.counts[j];
      tallest = std::max(tallest, tree.counts[j]);
    }
    ++panels_.back().width;
    entries += panels_.back().height;
    panel_of_[j] = static_cast<Index>(panels_.size()) - 1;
  }
  rows_.resize(rows);
  entries_.resize(entries);
  places_.resize(tallest);
  update_.resize(tallest * kWidestPanel);

  // Row k has entries in the panels on the tree's paths from its own entries up to k.
  Indices found(panels_.size(), 0), visited(panels_.size(), -1);
  const auto visit = [&](Index p, Index k) {
    visited[p] = k;
    rows_[panels_[p].rows + found[p]++] = k;
  };
  for (Index k = 0; k < size; ++k) {
    visit(panel_of_[k], k);
    for (SparseMatrix::InnerIterator it(upper, k); it; ++it) {
      for (Index p = panel_of_[it.index()]; visited[p] != k;) {
        visit(p, k);
        p = panel_of_[tree.parents[panels_[p].first + panels_[p].width - 1]];
      }
    }
  }
}

bool PanelCholesky::factor(const SparseMatrix& upper) {
  fill(upper);
  for (const Panel& panel : panels_) {
    if (!factor_panel({&entries_[panel.entries], panel.height, panel.width})) return false;
    update_later_panels(panel);
  }
  return true;
}

void PanelCholesky::fill(const SparseMatrix& upper) {
  entries_.setZero();
  Indices reached(panels_.size(), 0);  // The rows come in order.
  for (Index k = 0; k < upper.cols(); ++k) {
    for (SparseMatrix::InnerIterator it(upper, k); it; ++it) {
      const Panel& panel = panels_[panel_of_[it.index()]];
      Index& place = reached[panel_of_[it.index()]];
      while (rows_[panel.rows + place] < k) ++place;
      entries_[panel.entries + (it.index() - panel.first) * panel.height + place] = it.value();
    }
  }
}

// Subtracts B Bᵀ, for the panel's rows B below its triangle, from one later panel at a time.
void PanelCholesky::update_later_panels(const Panel& panel) {
  const PanelMap source(&entries_[panel.entries], panel.height, panel.width);
  for (Index top = panel.width, count = 0; top < panel.height; top += count) {
    const Index *rows = &rows_[panel.rows + top], height = panel.height - top;
    const Panel& target = panels_[panel_of_[rows[0]]];
    count = std::lower_bound(rows, rows + height, target.first + target.width) - rows;
    for (Index i = 0, place = rows[0] - target.first; i < height; ++i) {
      while (rows_[target.rows + place] < rows[i]) ++place;
      places_[i] = place;
    }
    const auto below = source.bottomRows(height);
    PanelMap update(update_.data(), height, count);
    if (panel.width >= kBlockedWidth) {
      update.noalias() = below * below.topRows(count).transpose();
    } else {
      update.noalias() = below.lazyProduct(below.topRows(count).transpose());
    }
    for (Index j = 0; j < count; ++j) {
      double* column = &entries_[target.entries + places_[j] * target.height];
      for (Index i = j; i < height; ++i) column[places_[i]] -= update(i, j);
    }
  }
}

void PanelCholesky::solve(Vector& b) const {
  for (const Panel& panel : panels_) {
    const Index* rows = &rows_[panel.rows];
    for (Index j = 0; j < panel.width; ++j) {
      const double* column = &entries_[panel.entries + j * panel.height];
      const double x = b[rows[j]] /= column[j];
      for (Index i = j + 1; i < panel.height; ++i) b[rows[i]] -= x * column[i];
    }
  }
  for (auto panel = panels_.rbegin(); panel != panels_.rend(); ++panel) {
    const Index* rows = &rows_[panel->rows];
    for (Index j = panel->width; j-- > 0;) {
      const double* column = &entries_[panel->entries + j * panel->height];
      double x = b[rows[j]];
      for (Index i = j + 1; i < panel->height; ++i) x -= column[i] * b[rows[i]];
      b[rows[j]] = x / column[j];
    }
  }
}

}  // namespace

EliminationTree::EliminationTree(const SparseMatrix& upper, double most_entries)
    : parents(upper.cols(), -1), counts(upper.cols(), 1) {
  Indices visited(upper.cols(), -1);
  double entries = 0;
  for (Index k = 0; k < upper.cols(); ++k) {
    visited[k] = k;
    for (SparseMatrix::InnerIterator it(upper, k); it; ++it) {
      for (Index i = it.index(); visited[i] != k; i = parents[i]) {
        if (parents[i] < 0) parents[i] = k;
        visited[i] = k;
        ++counts[i];
        ++entries;
      }
    }
    if (entries > most_entries) return;
  }
  work = Eigen::VectorX<Index>::Map(counts.data(), upper.cols()).cast<double>().squaredNorm();
}

std::unique_ptr<SparseCholesky> sparse_cholesky(const EliminationTree& tree) {
  const auto size = static_cast<Index>(tree.counts.size());
  double updates = 0;
  for (Index j = 0; j < size; ++j) {
    if (!tree.continues(j)) updates += static_cast<double>(tree.counts[j] * tree.counts[j]);
  }
  if (tree.work >
      std::max(kLongColumn * kLongColumn * static_cast<double>(size), kLeastSharing * updates)) {
    return std::make_unique<PanelCholesky>();
  }
  return std::make_unique<ColumnCholesky>();
}

}  // namespace largestep
