#pragma once

#include <numeric>
#include <utility>

#include "linalg/runtime.hpp"
#include "oracle/linear_model.hpp"
#include "oracle/vector_math.hpp"

namespace largestep {

// Σ weightᵢ·loss(xᵢ·w + offsetᵢ, targetᵢ) + penalty, for a loss from losses.hpp. The rows' state is
// their predictor.
template <class Loss>
class ScalarModel final : public LinearModel {
 public:
  ScalarModel(RowData data, Loss loss) : LinearModel(std::move(data), 1), loss_(loss) {}

  VectorMap derivative(const Vector& x, int order) override {
    VectorMap map = weighted_power(data_.design, row_derivatives(x, order), order - 1);
    if (order > 2) return map;
    return [this, map](const Vector& h) -> Vector { return map(h) + ridge().cwiseProduct(h); };
  }

  Matrix dense_matrix(const Vector& x, Accuracy accuracy) override {
    return weighted_gram(row_derivatives(x, 2), accuracy);
  }

  std::unique_ptr<Hessian> full_matrix(const Vector& x, Accuracy accuracy) override {
    if (!design_.has_sparse_gram()) return LinearModel::full_matrix(x, accuracy);
    return sparse_hessian(design_.sparse_gram(row_derivatives(x, 2)) +
                          SparseMatrix(ridge().asDiagonal()));
  }

  bool has_structure() const override { return true; }
  std::unique_ptr<Hessian> structured_matrix(const Vector& x) override {
    return blocks(row_derivatives(x, 2))(1);
  }

  Products products(const Vector& x, Accuracy accuracy) override {
    return weighted_products(row_derivatives(x, 2), accuracy);
  }

 private:
  std::unique_ptr<LinearModel> on(RowData data) const override {
    return std::make_unique<ScalarModel>(std::move(data), loss_);
  }

  double loss(const Vector& x, Vector& gradient) override {
    std::vector<long double> sums(design_.sweep_parts(1));
    gradient = design_.sweep(x, [&](int part, Index first, MatrixRef predictors, Matrix&) {
      const Index count = predictors.rows();
      Block z = predictors.col(0), value, slope;
      if (data_.offsets.size() > 0) z += data_.offsets.segment(first, count).array();
      state_.col(0).segment(first, count) = z;
      loss_.evaluate(z, data_.targets.segment(first, count).array(), value, slope);
      const auto weights = data_.weights.segment(first, count).array();
      sums[part] += weigh(weights, value).sum();
      predictors.col(0) = weigh(weights, slope);
    });
    return static_cast<double>(std::accumulate(sums.begin(), sums.end(), 0.0L));
  }

  Matrix row_slopes(const Vector& x) override { return row_derivatives(x, 1); }

  Block derivative_of_loss(int order, const Block& z, BlockView targets) const {
    if (order > 1) return loss_.derivative(order, z, targets);
    Block value, slope;
    loss_.evaluate(z, targets, value, slope);
    return slope;
  }

  // weightᵢ times the loss's derivative of that order.
  Vector row_derivatives(const Vector& x, int order) {
    visit(x);
    const Index rows = design_.rows(), blocks = (rows + kMostBlockRows - 1) / kMostBlockRows;
    Vector result(rows);
    share_out(blocks, 3.0 * static_cast<double>(rows), [&](Index b) {
      const Index first = b * kMostBlockRows, count = std::min(kMostBlockRows, rows - first);
      const Block z = state_.col(0).segment(first, count);
      result.segment(first, count) =
          weigh(data_.weights.segment(first, count).array(),
                derivative_of_loss(order, z, data_.targets.segment(first, count).array()));
    });
    return result;
  }

  Loss loss_;
};

}  // namespace largestep
