// Each identity of matrices holds for their series too, and gives one coefficient from the lower
// ones. A bar marks an adjoint (Giles, Collected matrix derivative results, 2008).
#include "tape/matrix_nodes.hpp"

#include <Eigen/LU>

#include "linalg/cholesky.hpp"
#include "linalg/runtime.hpp"
#include "tape/sparsity.hpp"

namespace largestep {
namespace {

// For one call of a kernel, with its copies.
constexpr double kMatrixCallNanoseconds = 200;
constexpr Triangle kWhole = Triangle::whole, kLower = Triangle::lower, kUpper = Triangle::upper;

Matrix part_of(ConstMatrixRef a, Triangle part) {
  if (part == kLower) return a.triangularView<Eigen::Lower>();
  if (part == kUpper) return a.triangularView<Eigen::Upper>();
  return a;
}

// The lower triangle, with half of the diagonal. A symmetric matrix is that plus its transpose.
Matrix lower_half(Matrix a) {
  a.triangularView<Eigen::StrictlyUpper>().setZero();
  a.diagonal() /= 2;
  return a;
}

// a·b, where zero times anything is zero.
Matrix masked_product(ConstMatrixRef a, ConstMatrixRef b) {
  Matrix product = matrix_product(a, b);
  if (std::isfinite(product.sum())) return product;
  for (Index j = 0; j < b.cols(); ++j) {
    checkpoint();
    product.col(j).setZero();
    for (Index k = 0; k < b.rows(); ++k) {
      for (Index i = 0; i < a.rows(); ++i) product(i, j) += times(a(i, k), b(k, j));
    }
  }
  return product;
}

// The inverse of [A 0; B C] is [A⁻¹ 0; −C⁻¹·B·A⁻¹ C⁻¹].
void invert_lower(ConstMatrixRef lower, MatrixRef inverse) {
  constexpr Index kLargestDirect = 16;
  const Index size = lower.rows(), top = size / 2, rest = size - top;
  if (size <= kLargestDirect) {
    inverse.setIdentity();
    for (Index j = 0; j < size; ++j) {
      for (Index k = j; k < size; ++k) {
        const double entry = inverse(k, j) /= lower(k, k);
        for (Index i = k + 1; i < size; ++i) inverse(i, j) -= lower(i, k) * entry;
      }
    }
    return;
  }
  auto first = inverse.topLeftCorner(top, top), last = inverse.bottomRightCorner(rest, rest);
  invert_lower(lower.topLeftCorner(top, top), first);
  invert_lower(lower.bottomRightCorner(rest, rest), last);
  const Matrix half = matrix_product(lower.bottomLeftCorner(rest, top), first, {kWhole, kLower});
  inverse.bottomLeftCorner(rest, top) = -matrix_product(last, half, {kLower});
  inverse.topRightCorner(top, rest).setZero();
}

// Of one or two operands. Each result may depend on each of their entries.
class MatrixNode : public ArrayNode {
 public:
  MatrixNode(MatrixRange a, MatrixRange b, Range results, Index result_rows, unsigned shape)
      : ArrayNode(results), a_(a), b_(b), y_{results, result_rows}, shape_(shape) {}

  void pass_dependence(Sparsity& sparsity) const final {
    if (!has_slope()) return;
    const auto a = a_.active && (sparsity.follows(*this) || is_curved()) ? sparsity.union_of(a_)
                                                                         : Sparsity::kEmpty;
    const auto b = b_.active && (sparsity.follows(*this) || is_curved()) ? sparsity.union_of(b_)
                                                                         : Sparsity::kEmpty;
    if (shape_ & kCurvedInFirst) sparsity.couple(a, a);
    if (shape_ & kCoupled) sparsity.couple(a, b);
    std::fill_n(&sparsity.of(results_.first), results_.size, sparsity.unite(a, b));
  }

 protected:
  static Eigen::Map<Matrix> value(Workspace& space, const MatrixRange& m, int degree) {
    return {space.value[degree].data() + m.first, m.rows, m.columns()};
  }
  static Eigen::Map<Matrix> adjoint(Workspace& space, const MatrixRange& m, int degree) {
    return {space.adjoint[degree].data() + m.first, m.rows, m.columns()};
  }
  // In products of an n × n matrix with so many columns.
  static double products(double count, Index n, Index columns) {
    return count *
           (kMatrixCallNanoseconds + kProductNanoseconds * static_cast<double>(n * n * columns));
  }

  const MatrixRange a_, b_, y_;

 private:
  bool is_curved() const { return a_.active && (b_.active || (shape_ & kCurvedInFirst)); }

  void mark_operands(Uses& uses) const final {
    a_.add_use(uses, operand_use(use_, true, is_curved()));
    b_.add_use(uses, operand_use(use_, true, is_curved()));
  }

  const unsigned shape_;
};

// Y = A·B, Ā = Ȳ·Bᵀ and B̄ = Aᵀ·Ȳ
class ProductNode final : public MatrixNode {
 public:
  ProductNode(MatrixRange a, MatrixRange b, Range results)
      : MatrixNode(a, b, results, a.rows, kCoupled) {}

  Work work() const override {
    const double one =
        kMatrixCallNanoseconds + kProductNanoseconds * static_cast<double>(y_.size * b_.rows);
    return {3 * one, 0, 6 * one};
  }

 private:
  void find_results(Workspace& space, int k) override {
    value(space, y_, k).setZero();
    for (int j = 0; j <= k; ++j) {
      if ((j > 0 && !a_.active) || (j < k && !b_.active)) continue;
      add_matrix_product(value(space, y_, k), value(space, a_, j), value(space, b_, k - j));
    }
  }

  void add_adjoints(Workspace& space, int k) override {
    for (int j = 0; j <= k; ++j) {
      const auto weight = adjoint(space, y_, k - j);
      if (a_.active && (j == 0 || b_.active)) {
        adjoint(space, a_, k) += masked_product(weight, value(space, b_, j).transpose());
      }
      if (b_.active && (j == 0 || a_.active)) {
        adjoint(space, b_, k) += masked_product(value(space, a_, j).transpose(), weight);
      }
    }
  }
};

// A·Y = B. With Aᵀ·T = Ȳ, B̄ = T and Ā = −T·Yᵀ.
class SolveNode final : public MatrixNode {
 public:
  SolveNode(MatrixRange a, Triangle part, MatrixRange b, Range results)
      : MatrixNode(a, b, results, a.rows, kCurvedInFirst | kCoupled), part_(part) {}

  Work work() const override {
    const double factor = !a_.constant && part_ == kWhole ? products(1, a_.rows, a_.rows) : 0;
    const double one = products(1, a_.rows, b_.columns() + 4);
    return {factor + 4 * one, 0, 7 * one};
  }

 private:
  void find_results(Workspace& space, int k) override {
    if (k == 0 ? !a_.constant || series_[0].size() == 0 : a_.active) {
      series_[k] = part_of(value(space, a_, k), part_);
      if (k == 0 && part_ == kWhole) factor_.compute(series_[0]);
    }
    Matrix rest = value(space, b_, k);
    for (int j = 1; j <= k && a_.active; ++j) {
      rest -= matrix_product(series_[j], value(space, y_, k - j));
    }
    if (part_ == kWhole) rest = factor_.solve(rest).eval();
    if (part_ == kLower) series_[0].triangularView<Eigen::Lower>().solveInPlace(rest);
    if (part_ == kUpper) series_[0].triangularView<Eigen::Upper>().solveInPlace(rest);
    value(space, y_, k) = rest;
  }

  void add_adjoints(Workspace& space, int k) override {
    Matrix& t = transposed_solutions_[k] = adjoint(space, y_, k);
    for (int j = 1; j <= k && a_.active; ++j) {
      t -= matrix_product(series_[j].transpose(), transposed_solutions_[k - j]);
    }
    const auto turned = series_[0].transpose();
    if (part_ == kWhole) t = Matrix(factor_.transpose().solve(t));
    if (part_ == kLower) turned.triangularView<Eigen::Upper>().solveInPlace(t);
    if (part_ == kUpper) turned.triangularView<Eigen::Lower>().solveInPlace(t);
    adjoint(space, b_, k) += t;
    if (!a_.active) return;
    Matrix outer = Matrix::Zero(a_.rows, a_.rows);
    for (int j = 0; j <= k; ++j) {
      add_matrix_product(outer, transposed_solutions_[j], value(space, y_, k - j).transpose());
    }
    auto sum = adjoint(space, a_, k);
    if (part_ == kWhole) sum -= outer;
    if (part_ == kLower) sum.triangularView<Eigen::Lower>() -= outer;
    if (part_ == kUpper) sum.triangularView<Eigen::Upper>() -= outer;
  }

  const Triangle part_;
  Matrix series_[kMostDegree + 1], transposed_solutions_[kMostDegree + 1];
  Eigen::PartialPivLU<Matrix> factor_;
};

// L·Lᵀ = A. With V = L⁻¹ and Φ for lower_half(), the new coefficient of L is L·Φ(V·R·Vᵀ), where R
// is what the lower ones leave of A's. With Q for the symmetric matrix that has the lower
// triangle of Lᵀ·L̄, and S = Vᵀ·Q·V, Ā = Φ(S).
class CholeskyNode final : public MatrixNode {
 public:
  CholeskyNode(MatrixRange a, Range results)
      : MatrixNode(a, {{}, 1}, results, a.rows, kCurvedInFirst) {}

  Work work() const override {
    return {products(4, a_.rows, a_.rows), 0, products(7, a_.rows, a_.rows)};
  }

 private:
  void find_results(Workspace& space, int k) override {
    Matrix rest = value(space, a_, k);
    if (k == 0) {
      if (!factor_cholesky(rest)) rest.setConstant(kNaN);
      value(space, y_, 0) = rest.triangularView<Eigen::Lower>();
      return;
    }
    rest.triangularView<Eigen::StrictlyUpper>() = rest.transpose();
    for (int j = 1; j < k; ++j) {
      rest -= matrix_product(value(space, y_, j), value(space, y_, k - j).transpose(),
                             {kLower, kUpper});
    }
    rest = matrix_product(inverse_, rest, {kLower, kWhole, true});
    rest = lower_half(matrix_product(rest, turned_inverse_, {kWhole, kUpper, true}));
    value(space, y_, k) = matrix_product(value(space, y_, 0), rest, {kLower, kLower, true});
  }

  // S comes from two systems of series, U·L = Q and Lᵀ·S = U. Only its lower triangle is needed.
  void add_adjoints(Workspace& space, int k) override {
    if (k == 0) {
      inverse_.resize(a_.rows, a_.rows);
      invert_lower(value(space, y_, 0), inverse_);
      turned_inverse_ = inverse_.transpose();
    }
    turned_[k] = value(space, y_, k).transpose();
    // The lower triangle of Lᵀ·L̄ does not depend on the upper one of L̄, unless that is not finite.
    adjoint(space, y_, k).triangularView<Eigen::StrictlyUpper>().setZero();
    Matrix rest = Matrix::Zero(a_.rows, a_.rows);
    for (int j = 0; j <= k; ++j) {
      add_matrix_product(rest, turned_[j], adjoint(space, y_, k - j), {kUpper, kLower, true});
    }
    rest.triangularView<Eigen::StrictlyUpper>() = rest.transpose();
    for (int j = 1; j <= k; ++j) {
      rest -= matrix_product(u_[k - j], value(space, y_, j), {kWhole, kLower});
    }
    rest = u_[k] = matrix_product(rest, inverse_, {kWhole, kLower});
    for (int j = 1; j <= k; ++j) {
      rest -= matrix_product(turned_[j], s_[k - j], {kUpper, kWhole, true});
    }
    s_[k] = matrix_product(turned_inverse_, rest, {kUpper, kWhole, true});
    auto sum = adjoint(space, a_, k);
    sum.triangularView<Eigen::Lower>() += s_[k];
    sum.diagonal() -= s_[k].diagonal() / 2;
  }

  Matrix inverse_, turned_inverse_;
  Matrix turned_[kMostDegree + 1], u_[kMostDegree + 1], s_[kMostDegree + 1];  // Lᵀ, U and S.
};

// y = log|det A|. With V = A⁻¹, y' = tr(V·A') and Ā = ȳ·Vᵀ.
class LogDeterminantNode final : public MatrixNode {
 public:
  LogDeterminantNode(MatrixRange a, Range results)
      : MatrixNode(a, {{}, 1}, results, 1, kCurvedInFirst) {}

  Work work() const override {
    return {products(3, a_.rows, a_.rows), 0, products(2, a_.rows, a_.rows)};
  }

 private:
  void find_results(Workspace& space, int k) override {
    double* const y = space.value[k].data() + results_.first;
    if (k == 0) {
      const auto pivots = factor_.compute(value(space, a_, 0)).matrixLU().diagonal().array();
      y[0] = pivots.abs().log().sum();
      y[1] = pivots.sign().prod() * static_cast<double>(factor_.permutationP().determinant());
      return;
    }
    y[0] = 0;
    Matrix rest = Matrix::Zero(a_.rows, a_.rows);
    for (int j = 1; j <= k; ++j) {
      y[0] += inverse_[k - j].transpose().cwiseProduct(value(space, a_, j)).sum() * j / k;
      add_matrix_product(rest, value(space, a_, j), inverse_[k - j]);
    }
    inverse_[k] = -matrix_product(inverse_[0], rest);
  }

  void add_adjoints(Workspace& space, int k) override {
    if (k == 0) {
      inverse_[0] = factor_.inverse();
      // The determinant itself is smooth at zero.
      if (!inverse_[0].allFinite()) space.cusps.add(results_.first);
    }
    for (int j = 0; j <= k; ++j) {
      const double weight = space.adjoint[j][results_.first];
      if (weight != 0) adjoint(space, a_, k) += weight * inverse_[k - j].transpose();
    }
  }

  Eigen::PartialPivLU<Matrix> factor_;
  Matrix inverse_[kMostDegree + 1];
};

}  // namespace

std::unique_ptr<ArrayNode> product_node(MatrixRange a, MatrixRange b, Range results) {
  return std::make_unique<ProductNode>(a, b, results);
}

std::unique_ptr<ArrayNode> solve_node(MatrixRange a, Triangle part, MatrixRange b, Range results) {
  return std::make_unique<SolveNode>(a, part, b, results);
}

std::unique_ptr<ArrayNode> cholesky_node(MatrixRange a, Range results) {
  return std::make_unique<CholeskyNode>(a, results);
}

std::unique_ptr<ArrayNode> log_determinant_node(MatrixRange a, Range results) {
  return std::make_unique<LogDeterminantNode>(a, results);
}

}  // namespace largestep
