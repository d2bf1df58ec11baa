#include <utility>

#include "oracle/linear_model.hpp"
#include "oracle/vector_math.hpp"

namespace largestep {
namespace {

// mu·log Σ exp(zᵢ), with zᵢ = (aᵢ·x − targetᵢ)/mu as the rows' state. Below, p = softmax(z), and
// the gradient is g = Aᵀp.
class LogSumExp final : public LinearModel {
 public:
  LogSumExp(RowData data, double mu) : LinearModel(std::move(data), 1), mu_(mu) {}

  // With ū = (A h − g·h)/mu and its moments m under p, the derivatives of order 2, 3 and 4 are
  // Aᵀ times p·ū, p·(ū² − m₂) and p·(ū³ − 3m₂ū − m₃).
  VectorMap derivative(const Vector& x, int order) override {
    Vector p = probabilities(x);
    return [this, p = std::move(p), g = gradient_, order](const Vector& h) -> Vector {
      const double mean = g.dot(h);
      if (order == 2) {
        const auto on_block = [&](int, Index first, MatrixRef u, Matrix&) {
          u.col(0).array() = p.segment(first, u.rows()).array() * (u.col(0).array() - mean) / mu_;
        };
        return design_.sweep(h, on_block);
      }
      const Eigen::ArrayXd u = (design_.times(h).array() - mean) / mu_;
      const double m2 = (p.array() * u.square()).sum(), m3 = (p.array() * u.cube()).sum();
      Vector r = p;
      if (order == 3) r.array() *= u.square() - m2;
      if (order == 4) r.array() *= u.cube() - 3 * m2 * u - m3;
      return design_.transpose_times(r);
    };
  }

  // (Aᵀ diag(p) A − ggᵀ)/mu. A sample of rows could leave that indefinite, so a rough matrix only
  // omits the rows that cannot matter.
  Matrix dense_matrix(const Vector& x, Accuracy accuracy) override {
    Vector p = probabilities(x);
    const double negligible = accuracy == Accuracy::rough ? 1e-20 : 1e-100;
    p = (p.array() < negligible).select(0, p);
    Matrix lower = weighted_gram(p, Accuracy::exact);
    lower.noalias() -= gradient_ * gradient_.transpose();
    return lower / mu_;
  }

  Costs costs() const override {
    Costs own = LinearModel::costs();
    if (design_.has_sparse_gram()) own.matrix = kInfinity;  // ggᵀ is dense.
    return own;
  }

  // The diagonal leaves out −g², which would cancel to rounding error when one row dominates.
  Products products(const Vector& x, Accuracy /*accuracy*/) override {
    return {derivative(x, 2), design_.transpose_times(probabilities(x), Entries::squared) / mu_};
  }

 private:
  std::unique_ptr<LinearModel> on(RowData data) const override {
    return log_sum_exp(std::move(data), mu_);
  }

  // One pass: each part keeps its sums relative to the largest z that it has met.
  double loss(const Vector& x, Vector& gradient) override {
    const int parts = design_.sweep_parts(1);
    Vector tops = Vector::Constant(parts, -kInfinity), sums = Vector::Zero(parts);
    const auto on_block = [&](int part, Index first, MatrixRef predictors, Matrix& total) {
      const Index count = predictors.rows();
      const Block z = (predictors.col(0) - data_.targets.segment(first, count)) / mu_;
      state_.col(0).segment(first, count) = z;
      if (const double top = z.maxCoeff(); top > tops[part]) {
        const double shrink = std::exp(tops[part] - top);
        total *= shrink;
        sums[part] *= shrink;
        tops[part] = top;
      }
      predictors.col(0) = exp_block(z - tops[part]);
      sums[part] += predictors.col(0).sum();
    };
    gradient_ = gradient = design_.sweep(x, on_block, [&]() -> Vector {
      top_ = tops.maxCoeff();
      const Vector shrink = tops.unaryExpr([&](double top) { return std::exp(top - top_); });
      sum_ = shrink.dot(sums);
      return shrink / sum_;
    });
    return mu_ * (top_ + std::log(sum_));
  }

  Matrix row_slopes(const Vector& x) override { return probabilities(x); }

  Vector probabilities(const Vector& x) {
    visit(x);
    Vector p(design_.rows());
    for (Index first = 0; first < p.size(); first += kMostBlockRows) {
      const Index count = std::min(kMostBlockRows, p.size() - first);
      p.segment(first, count) =
          exp_block(state_.col(0).segment(first, count).array() - top_) / sum_;
    }
    return p;
  }

  double mu_;
  double top_ = 0, sum_ = 1;
  Vector gradient_;
};

}  // namespace

std::unique_ptr<LinearModel> log_sum_exp(RowData data, double mu) {
  return std::make_unique<LogSumExp>(std::move(data), mu);
}

}  // namespace largestep
