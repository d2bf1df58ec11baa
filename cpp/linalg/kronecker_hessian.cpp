// In the eigenvectors of the classes' matrix, the Kronecker product is block diagonal.
#include <Eigen/Eigenvalues>
#include <utility>
#include <vector>

#include "linalg/runtime.hpp"
#include "linalg/subspace_correction.hpp"

namespace largestep {
namespace {

// Eigenvalues within this factor share one factorisation, and none is below that share of 1.
constexpr double kSameEigenvalue = 2.5, kLeastEigenvalue = 1e-4;
// So many coefficients of each class are rotated at a time, and stay in cache.
constexpr Index kPiece = 256;

class KroneckerHessian final : public Hessian {
 public:
  KroneckerHessian(const Matrix& classes, const BlockMaker& block, const Vector& ridge,
                   const SharedDirections& subspace) {
    const Index count = classes.rows();
    // Adding a constant puts the shared shift last, at 2.
    const Eigen::SelfAdjointEigenSolver<Matrix> solver(
        Matrix(classes.array() + 2.0 / static_cast<double>(count)));
    axes_ = solver.eigenvectors();
    const Vector lambdas = solver.eigenvalues().cwiseMax(kLeastEigenvalue);
    for (Index first = 0, end = 1; first < count - 1; first = end++) {
      while (end < count - 1 && lambdas[end] <= kSameEigenvalue * lambdas[first]) ++end;
      blocks_.resize(end, block(lambdas.segment(first, end - first).mean()));
    }
    shared_ = (ridge.array() > 0).select(ridge, blocks_.back()->diagonal());
    Matrix diagonals(ridge.size(), count);
    for (Index k = 0; k < count - 1; ++k) diagonals.col(k) = blocks_[k]->diagonal();
    diagonals.col(count - 1) = shared_;
    diagonal_ = diagonals.reshaped();
    rotate(diagonal_, axes_.cwiseAbs2().transpose());
    norm_bound_ = diagonal_.sum();
    const auto turned = [&](const Matrix& basis) { return rotated(subspace.hessian_on(basis)); };
    correction_ = SubspaceCorrection::of(blocks_, {subspace.directions, turned});
  }

  Vector apply(const Vector& v) override {
    const auto multiply = [](Hessian& block, MatrixRef part) {
      for (auto column : part.colwise()) column = block.apply(column);
    };
    Vector result = v;
    on_axes(result, shared_, [&](MatrixRef table) {
      if (correction_) {
        Matrix product = table;
        by_blocks(product, multiply);
        correction_->add_to(table, correction_->for_product(product));
      }
      by_blocks(table, multiply);
    });
    return result;
  }
  bool direct() const override { return true; }
  void solve(Vector& b) const override {
    on_axes(b, inverse_shared_, [&](MatrixRef table) {
      const Matrix added = correction_ ? correction_->for_solve(table) : Matrix();
      by_blocks(table, [](Hessian& block, MatrixRef part) { block.solve_columns(part); });
      if (correction_) correction_->add_to(table, added);
    });
  }

 private:
  // A symmetric matrix with a square block for each pair of classes, as one for each pair of axes
  // but the last.
  Matrix rotated(Matrix square) const {
    const Index count = axes_.rows(), side = square.rows() / count;
    for (int turn = 0; turn < 2; ++turn) {
      const Matrix mixed = square.reshaped(square.rows() * side, count) * axes_.leftCols(count - 1);
      square = mixed.reshaped(square.rows(), side * (count - 1)).transpose().eval();
    }
    return square;
  }

  void rotate(Vector& v, const Matrix& by) const {
    Eigen::Map<Matrix> table(v.data(), shared_.size(), by.rows());
    const Index pieces = (table.rows() + kPiece - 1) / kPiece;
    const int parts = parts_for(0.2 * static_cast<double>(v.size() * by.rows()));
    run_parts(parts, [&](int part) {
      Matrix piece;
      for (Index i = part_start(pieces, part, parts); i < part_start(pieces, part + 1, parts);
           ++i) {
        auto rows = table.middleRows(i * kPiece, std::min(kPiece, table.rows() - i * kPiece));
        piece.noalias() = rows * by;
        rows = piece;
      }
    });
  }

  // The task gets a column for each axis but the last, which is multiplied by `on_shift`.
  template <class Task>
  void on_axes(Vector& v, const Vector& on_shift, Task task) const {
    rotate(v, axes_);
    task(Matrix::Map(v.data(), shared_.size(), axes_.cols() - 1));
    v.tail(shared_.size()).array() *= on_shift.array();
    rotate(v, axes_.transpose());
  }

  // The task gets the columns that share a block together.
  template <class Task>
  void by_blocks(MatrixRef table, Task task) const {
    const Index count = table.cols();
    const int parts = parts_for(20 * static_cast<double>(table.size()));
    run_parts(parts, [&](int part) {
      const Index end = part_start(count, part + 1, parts);
      for (Index first = part_start(count, part, parts), next = first; first < end; first = next) {
        while (next < end && blocks_[next] == blocks_[first]) ++next;
        task(*blocks_[first], table.middleCols(first, next - first));
      }
    });
  }

  bool factor_with(const Vector& added) override {
    const Vector most = added.reshaped(shared_.size(), axes_.rows()).rowwise().maxCoeff();
    inverse_shared_ = (shared_ + most).cwiseInverse();
    for (std::size_t k = 0; k < blocks_.size(); ++k) {
      if ((k == 0 || blocks_[k] != blocks_[k - 1]) && !blocks_[k]->factor_plus(most)) return false;
    }
    if (correction_ && !correction_->factor(most)) correction_.reset();
    return true;
  }

  Matrix axes_;
  SubspaceCorrection::Blocks blocks_;               // One for each axis but the last.
  std::unique_ptr<SubspaceCorrection> correction_;  // May be null.
  Vector shared_, inverse_shared_;
};

}  // namespace

std::unique_ptr<Hessian> kronecker_hessian(const Matrix& classes, const BlockMaker& block,
                                           const Vector& ridge, const SharedDirections& subspace) {
  return std::make_unique<KroneckerHessian>(classes, block, ridge, subspace);
}

}  // namespace largestep
