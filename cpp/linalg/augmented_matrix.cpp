#include "linalg/augmented_matrix.hpp"

#include <Eigen/OrderingMethods>
#include <Eigen/SparseCholesky>

#include "linalg/cholesky.hpp"
#include "linalg/matrix_product.hpp"
#include "linalg/runtime.hpp"
#include "linalg/sparse_cholesky.hpp"

namespace largestep {
namespace {

// A diagonal entry of this size leaves its unknown out, and keeps the pattern as it is.
constexpr double kLeftOut = 1e150;
// A row with over this share of nonzeros is squared faster as part of a dense product.
constexpr double kDenseRowShare = 0.2;
// Ordering a sparse matrix takes about so long for each entry.
constexpr double kOrderingNanoseconds = 30;

bool is_dense_row(const SparseRows& rows, Index i) {
  return static_cast<double>(rows.row(i).nonZeros()) >
         kDenseRowShare * static_cast<double>(rows.cols());
}

class DenseAugmented final : public AugmentedMatrix {
 public:
  DenseAugmented(const SymmetricMatrix& hessian, const SparseRows& rows)
      : rows_(rows), lower_(hessian.to_dense()) {}

  bool factor(const Vector& added, const Vector& stiffness) override {
    free_ = where(added.array() < kInfinity);
    stiffness_ = stiffness;
    const auto size = static_cast<Index>(free_.size());
    Indices places(added.size(), -1), dense;
    for (Index k = 0; k < size; ++k) places[free_[k]] = k;
    factor_ = lower_(free_, free_);
    factor_.diagonal() += added(free_);
    for (const Index i : where(stiffness.array() > 0)) {
      if (is_dense_row(rows_, i)) {
        dense.push_back(i);
        continue;
      }
      for (SparseRows::InnerIterator a(rows_, i); a; ++a) {
        if (places[a.col()] < 0) continue;
        for (auto b = a; b; ++b) {
          if (places[b.col()] < 0) continue;
          factor_(places[b.col()], places[a.col()]) += stiffness[i] * a.value() * b.value();
        }
      }
    }
    Matrix block = Matrix::Zero(size, static_cast<Index>(dense.size()));
    for (Index k = 0; k < block.cols(); ++k) {
      const double root = std::sqrt(stiffness[dense[k]]);
      for (SparseRows::InnerIterator a(rows_, dense[k]); a; ++a) {
        if (places[a.col()] >= 0) block(places[a.col()], k) = root * a.value();
      }
    }
    if (block.size() > 0) {
      add_matrix_product(factor_, block, Matrix(block.transpose()),
                         {Triangle::whole, Triangle::whole, true});
    }
    return size == 0 || factor_cholesky(factor_);
  }

  void solve(Vector& top, Vector& bottom) const override {
    top.noalias() += rows_.transpose() * stiffness_.cwiseProduct(bottom);
    Vector part = top(free_);
    if (part.size() > 0) solve_cholesky(factor_, part);
    top.setZero();
    top(free_) = part;
    bottom = stiffness_.cwiseProduct(rows_ * top - bottom);
  }

 private:
  const SparseRows& rows_;
  const Matrix lower_;
  Matrix factor_;
  Indices free_;
  Vector stiffness_;
};

// The unknowns are the variables, the rows, and one for each outer product in H.
class SparseAugmented final : public AugmentedMatrix {
 public:
  SparseAugmented(const SymmetricMatrix& hessian, const SparseRows& rows)
      : variables_(hessian.size()),
        negatives_(rows.rows() + (hessian.signs().array() > 0).count()) {
    const SparseMatrix lower = assemble(hessian, rows);
    diagonal_ = lower.diagonal();
    checkpoint();
    Eigen::AMDOrdering<Index>()(lower.selfadjointView<Eigen::Lower>(), order_);
    order_ = order_.inverse();
    upper_.resize(lower.rows(), lower.cols());
    upper_.selfadjointView<Eigen::Upper>() =
        lower.selfadjointView<Eigen::Lower>().twistedBy(order_);
    diagonal_places_.resize(lower.rows());
    for (Index j = 0; j < upper_.cols(); ++j) {
      const Index* const indices = upper_.innerIndexPtr();
      diagonal_places_[j] =
          std::find(indices + upper_.outerIndexPtr()[j], indices + upper_.nonZeros(), j) - indices;
    }
  }

  double nanoseconds() const { return EliminationTree(upper_).work; }

  bool factor(const Vector& added, const Vector& stiffness) override {
    checkpoint();
    if (!std::exchange(analysed_, true)) ldlt_.analyzePattern(upper_);
    Vector diagonal = diagonal_;
    diagonal.head(variables_) += added.cwiseMin(kLeftOut);
    diagonal.segment(variables_, stiffness.size()) = -stiffness.cwiseInverse().cwiseMin(kLeftOut);
    left_out_ = diagonal.array().abs() >= kLeftOut;
    for (Index j = 0; j < diagonal.size(); ++j) {
      upper_.valuePtr()[diagonal_places_[order_.indices()[j]]] = diagonal[j];
    }
    ldlt_.factorize(upper_);
    if (ldlt_.info() != Eigen::Success) return false;
    const Vector pivots = ldlt_.vectorD();
    return all_finite(pivots) && (pivots.array() < 0).count() == negatives_;
  }

  void solve(Vector& top, Vector& bottom) const override {
    Vector whole = Vector::Zero(diagonal_.size());
    whole.head(variables_ + bottom.size()) << top, bottom;
    whole = order_.transpose() * Vector(ldlt_.solve(Vector(order_ * whole)));
    clear(whole, left_out_);
    top = whole.head(variables_);
    bottom = whole.segment(variables_, bottom.size());
  }

 private:
  // The lower triangle, with every diagonal entry.
  static SparseMatrix assemble(const SymmetricMatrix& hessian, const SparseRows& rows) {
    const Index n = hessian.size(), m = rows.rows(), size = n + m + hessian.signs().size();
    Triplets entries;
    entries.reserve(size + hessian.sparse().nonZeros() + rows.nonZeros());
    for (Index j = 0; j < n + m; ++j) entries.emplace_back(j, j, 0);
    for (Index j = 0; j < hessian.sparse().outerSize(); ++j) {
      for (SparseMatrix::InnerIterator h(hessian.sparse(), j); h; ++h) {
        entries.emplace_back(h.row(), j, h.value());
      }
    }
    for (Index i = 0; i < m; ++i) {
      for (SparseRows::InnerIterator a(rows, i); a; ++a) {
        entries.emplace_back(n + i, a.col(), a.value());
      }
    }
    for (Index k = 0; k < hessian.signs().size(); ++k) {
      for (Index j = 0; j < n; ++j) entries.emplace_back(n + m + k, j, hessian.factors()(j, k));
      entries.emplace_back(n + m + k, n + m + k, -hessian.signs()[k]);
    }
    SparseMatrix lower(size, size);
    lower.setFromTriplets(entries.begin(), entries.end());
    return lower;
  }

  const Index variables_, negatives_;
  Vector diagonal_;  // Of the assembled matrix, in its own order.
  Eigen::PermutationMatrix<Eigen::Dynamic, Eigen::Dynamic, Index> order_;
  SparseMatrix upper_;
  Indices diagonal_places_;
  Mask left_out_;
  bool analysed_ = false;
  Eigen::SimplicialLDLT<SparseMatrix, Eigen::Upper, Eigen::NaturalOrdering<Index>> ldlt_;
};

double dense_nanoseconds(const SparseRows& rows) {
  double sum = cholesky_nanoseconds(rows.cols());
  for (Index i = 0; i < rows.rows(); ++i) {
    sum += is_dense_row(rows, i) ? kProductNanoseconds * power(static_cast<double>(rows.cols()), 2)
                                 : power(static_cast<double>(rows.row(i).nonZeros()), 2);
  }
  return sum;
}

}  // namespace

std::unique_ptr<AugmentedMatrix> augmented_matrix(const SymmetricMatrix& hessian,
                                                  const SparseRows& rows) {
  const double dense = dense_nanoseconds(rows);
  const auto entries = static_cast<double>(rows.nonZeros() + hessian.sparse().nonZeros());
  if (hessian.dense().size() == 0 && kOrderingNanoseconds * entries < dense) {
    auto sparse = std::make_unique<SparseAugmented>(hessian, rows);
    if (sparse->nanoseconds() < dense) return sparse;
  }
  return std::make_unique<DenseAugmented>(hessian, rows);
}

}  // namespace largestep
