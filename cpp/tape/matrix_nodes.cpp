// Each identity of matrices holds for their series too, and gives one coefficient from the lower
// ones. A bar marks an adjoint (Giles, Collected matrix derivative results, 2008).
#include "tape/matrix_nodes.hpp"

#include <Eigen/LU>

#include "linalg/cholesky.hpp"
#include "linalg/runtime.hpp"
#include "tape/sparsity.hpp"

namespace largestep {
namespace {

// For one multiplication and addition in a product of matrices, and for a call of Eigen's kernels.
constexpr double kProductNanoseconds = 0.08, kMatrixCallNanoseconds = 200;
// Threads share a product by panels of so many columns, and it can be interrupted between them.
constexpr Index kPanelColumns = 96;

// out += sign·a·b
template <class A, class B>
void add_matrix_product(MatrixRef out, const A& a, const B& b, double sign = 1) {
  const Index panels = (out.cols() + kPanelColumns - 1) / kPanelColumns;
  const double work = kProductNanoseconds * static_cast<double>(out.size() * a.cols());
  share_out(panels, panels > 1 ? work : 0, [&](Index panel) {
    if (panel > 0) checkpoint();
    const Index first = panel * kPanelColumns, count = std::min(kPanelColumns, out.cols() - first);
    out.middleCols(first, count).noalias() += sign * a * b.middleCols(first, count);
  });
}

Matrix part_of(ConstMatrixRef a, Triangle part) {
  if (part == Triangle::lower) return a.triangularView<Eigen::Lower>();
  if (part == Triangle::upper) return a.triangularView<Eigen::Upper>();
  return a;
}

// The lower triangle, with half of the diagonal. A symmetric matrix is that plus its transpose.
Matrix lower_half(ConstMatrixRef a) {
  Matrix half = part_of(a, Triangle::lower);
  half.diagonal() /= 2;
  return half;
}

// Of one or two operands. Each result may depend on each of their entries.
class MatrixNode : public ArrayNode {
 public:
  MatrixNode(MatrixRange a, MatrixRange b, Range results, Index result_rows, unsigned shape)
      : ArrayNode(results), a_(a), b_(b), y_{results, result_rows}, shape_(shape) {}

  void pass_dependence(Sparsity& sparsity) const final {
    if (!has_slope()) return;
    const auto a =
        a_.active && (feeds_curvature() || is_curved()) ? sparsity.union_of(a_) : Sparsity::kEmpty;
    const auto b =
        b_.active && (feeds_curvature() || is_curved()) ? sparsity.union_of(b_) : Sparsity::kEmpty;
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
        add_matrix_product(adjoint(space, a_, k), weight, value(space, b_, j).transpose());
      }
      if (b_.active && (j == 0 || a_.active)) {
        add_matrix_product(adjoint(space, b_, k), value(space, a_, j).transpose(), weight);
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
    const double factor = a_.active && part_ == Triangle::whole ? products(1, a_.rows, a_.rows) : 0;
    const double one = products(1, a_.rows, b_.columns() + 4);
    return {factor + 4 * one, 0, 7 * one};
  }

 private:
  void find_results(Workspace& space, int k) override {
    if (a_.active || series_[0].size() == 0) {
      series_[k] = part_of(value(space, a_, k), part_);
      if (k == 0 && part_ == Triangle::whole) factor_.compute(series_[0]);
    }
    Matrix rest = value(space, b_, k);
    for (int j = 1; j <= k && a_.active; ++j) {
      add_matrix_product(rest, series_[j], value(space, y_, k - j), -1);
    }
    if (part_ == Triangle::whole) rest = factor_.solve(rest).eval();
    if (part_ == Triangle::lower) series_[0].triangularView<Eigen::Lower>().solveInPlace(rest);
    if (part_ == Triangle::upper) series_[0].triangularView<Eigen::Upper>().solveInPlace(rest);
    value(space, y_, k) = rest;
  }

  void add_adjoints(Workspace& space, int k) override {
    Matrix& t = transposed_solutions_[k] = adjoint(space, y_, k);
    for (int j = 1; j <= k && a_.active; ++j) {
      add_matrix_product(t, series_[j].transpose(), transposed_solutions_[k - j], -1);
    }
    const auto turned = series_[0].transpose();
    if (part_ == Triangle::whole) t = Matrix(factor_.transpose().solve(t));
    if (part_ == Triangle::lower) turned.triangularView<Eigen::Upper>().solveInPlace(t);
    if (part_ == Triangle::upper) turned.triangularView<Eigen::Lower>().solveInPlace(t);
    adjoint(space, b_, k) += t;
    if (!a_.active) return;
    Matrix outer = Matrix::Zero(a_.rows, a_.rows);
    for (int j = 0; j <= k; ++j) {
      add_matrix_product(outer, transposed_solutions_[j], value(space, y_, k - j).transpose());
    }
    adjoint(space, a_, k) -= part_of(outer, part_);
  }

  const Triangle part_;
  Matrix series_[kMostDegree + 1], transposed_solutions_[kMostDegree + 1];
  Eigen::PartialPivLU<Matrix> factor_;
};

// L·Lᵀ = A. With V = L⁻¹ and Φ for lower_half(), the new coefficient of L is L·Φ(V·R·Vᵀ), where R
// is what the lower ones leave of A's. With S = Vᵀ·Φ(Lᵀ·L̄)·V, Ā = Φ(S + Sᵀ).
class CholeskyNode final : public MatrixNode {
 public:
  CholeskyNode(MatrixRange a, Range results)
      : MatrixNode(a, {{}, 1}, results, a.rows, kCurvedInFirst) {}

  Work work() const override {
    return {products(5, a_.rows, a_.rows), 0, products(9, a_.rows, a_.rows)};
  }

 private:
  template <class A, class B>
  Matrix product(const A& a, const B& b) const {
    Matrix result = Matrix::Zero(a_.rows, a_.rows);
    add_matrix_product(result, a, b);
    return result;
  }

  void find_results(Workspace& space, int k) override {
    Matrix rest = value(space, a_, k);
    if (k == 0) {
      if (!factor_cholesky(rest)) rest.setConstant(kNaN);
      value(space, y_, 0) = rest.triangularView<Eigen::Lower>();
      return;
    }
    rest = Matrix(rest.selfadjointView<Eigen::Lower>());
    for (int j = 1; j < k; ++j) {
      add_matrix_product(rest, value(space, y_, j), value(space, y_, k - j).transpose(), -1);
    }
    const Matrix change = lower_half(product(product(inverse_, rest), inverse_.transpose()));
    value(space, y_, k) = product(value(space, y_, 0), change);
  }

  // S comes from two systems of series: Lᵀ·U = Φ(Lᵀ·L̄), and S·L = U.
  void add_adjoints(Workspace& space, int k) override {
    const auto factor = [&](int j) { return value(space, y_, j); };
    if (k == 0) {
      inverse_.setIdentity(a_.rows, a_.rows);
      factor(0).triangularView<Eigen::Lower>().solveInPlace(inverse_);
    }
    Matrix rest = Matrix::Zero(a_.rows, a_.rows);
    for (int j = 0; j <= k; ++j) {
      add_matrix_product(rest, factor(j).transpose(),
                         part_of(adjoint(space, y_, k - j), Triangle::lower));
    }
    rest = lower_half(rest);
    for (int j = 1; j <= k; ++j) add_matrix_product(rest, factor(j).transpose(), u_[k - j], -1);
    rest = u_[k] = product(inverse_.transpose(), rest);
    for (int j = 1; j <= k; ++j) add_matrix_product(rest, s_[k - j], factor(j), -1);
    s_[k] = product(rest, inverse_);
    adjoint(space, a_, k) += lower_half(s_[k] + s_[k].transpose());
  }

  Matrix inverse_, u_[kMostDegree + 1], s_[kMostDegree + 1];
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
    inverse_[k].setZero(a_.rows, a_.rows);
    add_matrix_product(inverse_[k], inverse_[0], rest, -1);
  }

  void add_adjoints(Workspace& space, int k) override {
    if (k == 0) {
      inverse_[0] = factor_.inverse();
      space.cusps += !inverse_[0].allFinite();  // The determinant itself is smooth at zero.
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
