#include <numeric>
#include <utility>

#include "linalg/runtime.hpp"
#include "oracle/fitted_subspace.hpp"
#include "oracle/vector_math.hpp"

namespace largestep {
namespace {

// The Hessian on the fitted subspace saves up to half of the steps on one Kronecker product, and
// may cost so many evaluations.
constexpr double kDearestSubspace = 5;

// The softmax loss; targets are class numbers. The rows' state is their class probabilities.
class Multinomial final : public LinearModel {
 public:
  Multinomial(RowData data, Index classes) : LinearModel(std::move(data), classes) {}

  VectorMap derivative(const Vector& x, int order) override {
    visit(x);
    return [this, p = state_, order](const Vector& h) {
      const auto on_block = [&](int, Index first, MatrixRef u, Matrix&) {
        differentiate(order, p.middleRows(first, u.rows()), weights(first, u.rows()), u);
      };
      Vector result = design_.sweep(h, on_block);
      if (order == 2) result += ridge().cwiseProduct(h);
      return result;
    };
  }

  // diag(p) − ppᵀ = Σ_{j<k} pⱼpₖ (eⱼ − eₖ)(eⱼ − eₖ)ᵀ: one Gram matrix for each pair of classes,
  // with no cancellation, and with few rows once the classes separate.
  Matrix dense_matrix(const Vector& x, Accuracy accuracy) override {
    visit(x);
    const Matrix scores = samples(accuracy) ? row_scores() : Matrix(0, outputs_);
    const Index width = design_.width();
    std::vector<std::pair<Index, Index>> pairs;
    for (Index j = 0; j < outputs_; ++j) {
      for (Index k = 0; k < j; ++k) pairs.emplace_back(j, k);
    }
    Matrix lower = Matrix::Zero(dim(), dim());
    const auto block = [&](Index j, Index k) {
      return lower.block(j * width, k * width, width, width);
    };
    // Few pairs leave the threads to each Gram matrix instead.
    const double work = design_.costs().gram * static_cast<double>(outputs_);
    const int parts = pairs.size() < 10 ? 1 : parts_for(work);
    run_parts(parts, [&](int part) {
      for (std::size_t i = part; i < pairs.size(); i += parts) {
        const auto [j, k] = pairs[i];
        const Vector w = data_.weights.cwiseProduct(state_.col(j)).cwiseProduct(state_.col(k));
        const Matrix gram = design_.gram(
            select_rows(w, scores.col(j) + scores.col(k), 2.0 / static_cast<double>(outputs_)));
        block(j, k) = gram.selfadjointView<Eigen::Lower>();
        block(j, k) *= -1;
      }
    });
    for (const auto& [j, k] : pairs) {
      block(j, j) -= block(j, k);
      block(k, k) -= block(j, k);
    }
    lower.diagonal() += ridge();
    note_diagonal(lower.diagonal());
    return lower;
  }

  std::unique_ptr<Hessian> full_matrix(const Vector& x, Accuracy accuracy) override {
    Matrix lower = dense_matrix(x, accuracy);
    const Vector added = shift_curvature(lower.diagonal());
    for (Index column = 0; column < added.size(); ++column) {
      const auto classes = Eigen::seqN(column, outputs_, added.size());
      if (added[column] > 0) lower(classes, classes).array() += added[column];
    }
    return dense_hessian(std::move(lower));
  }

  // Σ Sᵢ ⊗ xᵢxᵢᵀ, with Sᵢ = diag(pᵢ) − pᵢpᵢᵀ, as if each Sᵢ were a multiple of their sum.
  bool has_structure() const override { return true; }
  std::unique_ptr<Hessian> structured_matrix(const Vector& x) override {
    visit(x);
    // The diagonal follows from the rows' sums, with no cancellation.
    Matrix classes = -state_.transpose() * data_.weights.asDiagonal() * state_;
    classes.diagonal().setZero();
    classes.diagonal() = -classes.rowwise().sum();
    const Vector traces = variances().rowwise().sum();
    // No eigenvalue exceeds twice the largest entry of the diagonal, and few come near that.
    const double largest = 2 * classes.diagonal().maxCoeff() + kTiny;
    const Vector penalty = ridge().head(design_.width());
    return kronecker_hessian(
        classes / largest, blocks(largest / (traces.sum() + kTiny) * traces), penalty,
        subspace_pays(x) ? fitted_subspace(data_, state_, penalty, x) : SharedDirections());
  }

  Products products(const Vector& x, Accuracy /*accuracy*/) override {
    visit(x);
    const Vector diagonal = design_.transpose_times(variances(), Entries::squared) + ridge();
    const Vector added = shift_curvature(diagonal);
    return {product_with(x, added), diagonal + added.replicate(outputs_, 1)};
  }

  // A bound on the diagonal mostly shows that the penalty is visible, and saves a pass.
  VectorMap solvable_product(const Vector& x) override {
    visit(x);
    const Index width = design_.width(), columns = design_.columns();
    Matrix diagonal = (data_.weights.maxCoeff() * data_.column_squares).replicate(1, outputs_);
    if (width > columns) diagonal.row(columns) = variances().colwise().sum();
    const Vector added = shift_curvature(diagonal.reshaped());
    return added.head(columns).isZero(0) ? product_with(x, added)
                                         : products(x, Accuracy::exact).product;
  }

 private:
  std::unique_ptr<LinearModel> on(RowData data) const override {
    return multinomial(std::move(data), outputs_);
  }

  // At zero the Kronecker product is exact. Blocks that are not dense err as much off the subspace.
  bool subspace_pays(const Vector& x) const {
    return !x.isZero(0) && blocks_are_dense() &&
           fitted_subspace_nanoseconds(design_.rows(), outputs_) <=
               kDearestSubspace * evaluation_nanoseconds();
  }

  // The Hessian's product, with `added` for each column and every pair of classes.
  VectorMap product_with(const Vector& x, const Vector& added) {
    return [plain = derivative(x, 2), added, classes = outputs_](const Vector& h) {
      Vector result = plain(h);
      const auto table = Matrix::Map(h.data(), added.size(), classes);
      for (Index j = 0; j < added.size(); ++j) {
        if (added[j] == 0) continue;
        result(Eigen::seqN(j, classes, added.size())).array() += added[j] * table.row(j).sum();
      }
      return result;
    };
  }

  // weightᵢ·pᵢₖ(1 − pᵢₖ)
  Matrix variances() const {
    return data_.weights.asDiagonal() * (state_.array() * (1 - state_.array())).matrix();
  }

  // A shift that all classes share changes nothing, so without a visible penalty the Hessian is
  // singular and a solve would turn rounding error into a drift. No gradient has a part along that
  // shift, so giving it curvature changes no step. This is what to add for each column, to every
  // pair of classes. A bound or l1 does see the shift, so its column gets nothing.
  Vector shift_curvature(const Vector& diagonal) const {
    const Index width = design_.width();
    const Vector least = diagonal.reshaped(width, outputs_).rowwise().minCoeff();
    Mask seen = ridge().head(width).array() > kVisiblePenalty * least.array();
    if (box_l1())
      seen = seen || box_l1()->has_breakpoints().reshaped(width, outputs_).rowwise().any();
    return cleared(least / double(outputs_), seen);
  }

  BlockView weights(Index first, Index count) const {
    return data_.weights.segment(first, count).array();
  }

  double loss(const Vector& x, Vector& gradient) override {
    std::vector<long double> sums(design_.sweep_parts(outputs_));
    gradient = design_.sweep(x, [&](int part, Index first, MatrixRef z, Matrix&) {
      sums[part] += evaluate_block(first, z);
    });
    return static_cast<double>(std::accumulate(sums.begin(), sums.end(), 0.0L));
  }

  Matrix row_slopes(const Vector& x) override {
    visit(x);
    Matrix slopes = data_.weights.asDiagonal() * state_;
    for (Index i = 0; i < slopes.rows(); ++i) {
      double& own = slopes(i, static_cast<Index>(data_.targets[i]));
      own = 0;
      own = -slopes.row(i).sum();
    }
    return slopes;
  }

  // Returns the block's loss and turns z into its gradient. The true class is kept apart from the
  // others, so that a confident row loses no digits to 1 − p.
  double evaluate_block(Index first, MatrixRef z) {
    const Index count = z.rows();
    const auto label = [&](Index i) { return static_cast<Index>(data_.targets[first + i]); };
    Block top = z.col(0), others = Block::Zero(count), behind(count);
    for (Index k = 1; k < outputs_; ++k) top = top.max(z.col(k).array());
    for (Index i = 0; i < count; ++i) {
      behind[i] = top[i] - z(i, label(i));
      z(i, label(i)) = -kInfinity;
    }
    for (Index k = 0; k < outputs_; ++k) {
      z.col(k) = exp_block(z.col(k).array() - top);
      others += z.col(k).array();
    }
    const Block own = exp_block(-behind);
    const Block inverse = (own + others).inverse();
    auto p = state_.middleRows(first, count);
    for (Index k = 0; k < outputs_; ++k) p.col(k) = z.col(k).array() * inverse;
    for (Index i = 0; i < count; ++i) {
      p(i, label(i)) = own[i] * inverse[i];
      z(i, label(i)) = -others[i];
    }
    const Block scale = inverse * weights(first, count);
    for (Index k = 0; k < outputs_; ++k) z.col(k).array() *= scale;
    return weigh(weights(first, count), behind + log1p_block(others + (own - 1))).sum();
  }

  // Turns u into weight·d^(order−1)/dt^(order−1) softmax(z + t u). With ū = u − E u and central
  // moments m under p, that is p·ū, p·(ū² − m₂) or p·(ū³ − 3m₂ū − m₃).
  static void differentiate(int order, ConstMatrixRef p, BlockView weights, MatrixRef u) {
    const auto moment = [&](int exponent) {
      Block total = Block::Zero(u.rows());
      for (Index k = 0; k < u.cols(); ++k) {
        Block term = p.col(k).array() * u.col(k).array();
        for (int e = 1; e < exponent; ++e) term *= u.col(k).array();
        total += term;
      }
      return total;
    };
    const Block mean = moment(1);
    for (Index k = 0; k < u.cols(); ++k) u.col(k).array() -= mean;
    const Block m2 = order > 2 ? moment(2) : Block(), m3 = order > 3 ? moment(3) : Block();
    for (Index k = 0; k < u.cols(); ++k) {
      auto column = u.col(k).array();
      if (order == 3) column = column.square() - m2;
      if (order == 4) column = column.cube() - 3 * m2 * column - m3;
      column *= p.col(k).array() * weights;
    }
  }
};

}  // namespace

std::unique_ptr<LinearModel> multinomial(RowData data, Index classes) {
  return std::make_unique<Multinomial>(std::move(data), classes);
}

}  // namespace largestep
