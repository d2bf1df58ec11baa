// In the eigenvectors of the classes' matrix, the Kronecker product is block diagonal.
#include <Eigen/Eigenvalues>
#include <utility>
#include <vector>

#include "linalg/runtime.hpp"
#include "linalg/structured_hessians.hpp"

namespace largestep {
namespace {

// Eigenvalues within this factor share one factorisation, and none is below that share of 1.
constexpr double kSameEigenvalue = 2.5, kLeastEigenvalue = 1e-4;
// So many coefficients of each class are rotated at a time, and stay in cache.
constexpr Index kPiece = 256;

class KroneckerHessian final : public Hessian {
 public:
  KroneckerHessian(const Matrix& classes, const BlockMaker& block, const Vector& ridge) {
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
  }

  Vector apply(const Vector& v) override {
    Vector result = v;
    by_blocks(result, shared_, [](Hessian& block, Vector& part) { part = block.apply(part); });
    return result;
  }
  bool direct() const override { return true; }
  void solve(Vector& b) const override {
    by_blocks(b, inverse_shared_, [](Hessian& block, Vector& part) { block.solve(part); });
  }

 private:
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

  template <class Task>
  void by_blocks(Vector& v, const Vector& on_shift, Task task) const {
    const Index width = shared_.size(), count = static_cast<Index>(blocks_.size());
    rotate(v, axes_);
    const int parts = parts_for(20 * static_cast<double>(v.size()));
    run_parts(parts, [&](int part) {
      Vector one;
      for (Index k = part; k < count; k += parts) {
        one = v.segment(k * width, width);
        task(*blocks_[k], one);
        v.segment(k * width, width) = one;
      }
    });
    v.tail(width).array() *= on_shift.array();
    rotate(v, axes_.transpose());
  }

  bool factor_with(const Vector& added) override {
    const Vector most = added.reshaped(shared_.size(), axes_.rows()).rowwise().maxCoeff();
    inverse_shared_ = (shared_ + most).cwiseInverse();
    for (std::size_t k = 0; k < blocks_.size(); ++k) {
      if ((k == 0 || blocks_[k] != blocks_[k - 1]) && !blocks_[k]->factor_plus(most)) return false;
    }
    return true;
  }

  Matrix axes_;
  std::vector<std::shared_ptr<Hessian>> blocks_;  // One for each axis but the last.
  Vector shared_, inverse_shared_;
};

}  // namespace

std::unique_ptr<Hessian> kronecker_hessian(const Matrix& classes, const BlockMaker& block,
                                           const Vector& ridge) {
  return std::make_unique<KroneckerHessian>(classes, block, ridge);
}

}  // namespace largestep
