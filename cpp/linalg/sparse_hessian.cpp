#include <Eigen/OrderingMethods>
#include <utility>

#include "linalg/band_ordering.hpp"
#include "linalg/cholesky.hpp"
#include "linalg/hessian.hpp"
#include "linalg/runtime.hpp"
#include "linalg/sparse_cholesky.hpp"

namespace largestep {
namespace {

using Permutation = Eigen::PermutationMatrix<Eigen::Dynamic, Eigen::Dynamic, Index>;

// The ordering and the factorisation cannot be interrupted, so each must end within about a second.
// A larger matrix gets the cheaper ordering.
constexpr double kMostReorderedEntries = 4e5;
constexpr double kMostFactorWork = 1.5e9;
constexpr double kMostFill = 30;  // Entries of the factor for each entry of the matrix.

class SparseHessian final : public Hessian {
 public:
  // `upper` is the upper triangle of P H Pᵀ, with every diagonal entry present.
  SparseHessian(SparseMatrix upper, Permutation order, Vector diagonal, double norm_bound,
                const EliminationTree& tree)
      : upper_(std::move(upper)), order_(std::move(order)), cholesky_(sparse_cholesky(tree)) {
    diagonal_ = std::move(diagonal);
    norm_bound_ = norm_bound;
  }

  Vector apply(const Vector& v) override {
    const Vector product = upper_.selfadjointView<Eigen::Upper>() * Vector(order_ * v);
    return order_.transpose() * product;
  }
  Vector absolute_times(const Vector& v) const override {
    const SparseMatrix sizes = upper_.cwiseAbs();
    return order_.transpose() * Vector(sizes.selfadjointView<Eigen::Upper>() * Vector(order_ * v));
  }
  bool direct() const override { return true; }
  void solve(Vector& b) const override {
    Vector solution = order_ * b;
    cholesky_->solve(solution);
    b = order_.transpose() * solution;
    clear(b, active());
  }
  const SparseMatrix* sparse_entries() override {
    if (lower_.size() == 0) {
      lower_.resize(upper_.rows(), upper_.cols());
      const Permutation back = order_.inverse();
      SparseMatrix unsorted(lower_);
      unsorted.selfadjointView<Eigen::Upper>() =
          upper_.selfadjointView<Eigen::Upper>().twistedBy(back);
      lower_ = unsorted.transpose();
    }
    return &lower_;
  }

 private:
  bool factor_with(const Vector& added) override {
    checkpoint();
    upper_.diagonal() = order_ * Vector(diagonal_ + added);
    const bool whole = active().size() == 0;
    const SparseMatrix face = whole ? SparseMatrix() : on_face();
    const SparseMatrix& matrix = whole ? upper_ : face;
    if (!(std::exchange(analysed_, whole) && whole)) cholesky_->analyse(matrix);
    const bool positive = cholesky_->factor(matrix);
    upper_.diagonal() = order_ * diagonal_;
    return positive;
  }

  // With the identity's rows for the active variables. The same order gives it no more fill.
  SparseMatrix on_face() const {
    const Mask apart = order_ * active().matrix();
    SparseMatrix face = upper_;
    face.prune([&](Index i, Index j, double) { return i == j || !(apart[i] || apart[j]); });
    for (const Index i : where(apart)) face.coeffRef(i, i) = 1;
    return face;
  }

  SparseMatrix upper_;
  SparseMatrix lower_;  // Of H itself, once it has been asked for.
  Permutation order_;
  bool analysed_ = false;  // For the whole matrix.
  std::unique_ptr<SparseCholesky> cholesky_;
};

Permutation least_degree_order(const SparseMatrix& lower) {
  Permutation inverse;
  Eigen::AMDOrdering<Index>()(lower.selfadjointView<Eigen::Lower>(), inverse);
  return inverse.inverse();
}

Permutation band_order(const SparseMatrix& lower) {
  return Permutation(Eigen::VectorX<Index>::Map(band_ordering(lower).data(), lower.cols()));
}

}  // namespace

std::unique_ptr<Hessian> sparse_hessian(SparseMatrix lower, bool fits_dense) {
  const Index size = lower.cols();
  SparseMatrix identity(size, size);
  identity.setIdentity();
  lower = SparseMatrix(lower.triangularView<Eigen::Lower>()) + 0.0 * identity;
  Vector diagonal = lower.diagonal(), row_sums = -diagonal.cwiseAbs();
  for (Index j = 0; j < size; ++j) {
    for (SparseMatrix::InnerIterator it(lower, j); it; ++it) {
      row_sums[j] += std::abs(it.value());
      row_sums[it.index()] += std::abs(it.value());
    }
  }
  const double bound = all_finite(row_sums) ? row_sums.maxCoeff() : kNaN;
  const auto entries = static_cast<double>(lower.nonZeros());

  // A banded matrix needs no reordering, which would cost more than its factorisation.
  Permutation order(size);
  order.setIdentity();
  SparseMatrix upper = lower.transpose();
  EliminationTree tree(upper, 2 * entries);
  if (tree.work == kInfinity) {
    checkpoint();
    order = entries <= kMostReorderedEntries ? least_degree_order(lower) : band_order(lower);
    SparseMatrix unsorted(size, size);
    unsorted.selfadjointView<Eigen::Lower>() =
        lower.selfadjointView<Eigen::Lower>().twistedBy(order);
    upper = unsorted.transpose();
    tree = EliminationTree(upper, kMostFill * entries);
  }
  const bool brief = tree.work <= std::max(kMostFactorWork, 100 * entries);
  if ((fits_dense || size <= kLargestDense) && (!brief || tree.work > cholesky_nanoseconds(size))) {
    return dense_hessian(lower);
  }
  if (brief) {
    return std::make_unique<SparseHessian>(std::move(upper), std::move(order), std::move(diagonal),
                                           bound, tree);
  }
  const auto matrix = std::make_shared<SparseMatrix>();
  matrix->swap(lower);
  return operator_hessian(
      [matrix](const Vector& v) -> Vector { return matrix->selfadjointView<Eigen::Lower>() * v; },
      std::move(diagonal));
}

}  // namespace largestep
