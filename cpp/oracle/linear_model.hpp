// What all native objectives share: Φ depends on x through predictors Z = X Wᵀ, plus a penalty.
#pragma once

#include "linalg/design.hpp"
#include "linalg/structured_hessians.hpp"
#include "oracle/oracle.hpp"

namespace largestep {

using ConstVectorMap = Eigen::Map<const Vector>;

// A penalty of this share of a coefficient's curvature is a thousand times the rounding that the
// Cholesky factorisation allows for, so it hides no direction.
inline constexpr double kVisiblePenalty = 1e-10;

// The maps are views of arrays that the caller keeps alive.
struct RowData {
  std::shared_ptr<const Design> design;
  Vector column_squares;  // Σᵢ xᵢⱼ², of length width().
  ConstVectorMap targets;
  ConstVectorMap weights;  // Of each row in the sum.
  ConstVectorMap offsets;  // Added to the predictors; may be empty.
  Vector l2;               // One number for all columns, or one for each.
};

class LinearModel : public Oracle {
 public:
  Index dim() const override { return outputs_ * design_.width(); }
  Capabilities capabilities() const final;
  Properties properties() const final;
  Costs costs() const override;
  double evaluate(const Vector& x, Vector& gradient, double ceiling) final;

  Vector effects() const final;
  Part part(const Mask& wanted) const final;

  // The lower triangle of the Hessian.
  virtual Matrix dense_matrix(const Vector& x, Accuracy accuracy) = 0;
  std::unique_ptr<Hessian> matrix(const Vector& x, Accuracy accuracy) final;

 protected:
  LinearModel(RowData data, Index outputs);

  // The same loss on other data.
  virtual std::unique_ptr<LinearModel> on(RowData data) const = 0;
  // The value and gradient without the penalty. Leaves the rows' state at x in `state_`.
  virtual double loss(const Vector& x, Vector& gradient) = 0;
  // The R of the loss's gradient XᵀR, from that state.
  virtual Matrix row_slopes(const Vector& x) = 0;
  virtual std::unique_ptr<Hessian> full_matrix(const Vector& x, Accuracy accuracy) {
    return dense_hessian(dense_matrix(x, accuracy));
  }
  // A stand-in for a full matrix that is too dear, made of `blocks`.
  virtual bool has_structure() const { return false; }
  virtual std::unique_ptr<Hessian> structured_matrix(const Vector& /*x*/) { return nullptr; }
  // For one output's coefficients: multiples of about Xᵀ diag(weights) X, plus the ridge.
  BlockMaker blocks(const Vector& weights);
  bool blocks_are_dense() const;
  // Makes `state_` belong to x.
  void visit(const Vector& x);

  // The penalty's Hessian is diagonal; this is the diagonal.
  const Vector& ridge() const { return ridge_; }

  double evaluation_nanoseconds() const;
  // Whether a Hessian of this accuracy comes from a sample of the rows.
  bool samples(Accuracy accuracy) const;
  // Takes the diagonal of each Hessian that is formed. It steers the next sample.
  void note_diagonal(const Vector& diagonal);
  // How much each row matters to each output, for a unit of weight.
  Matrix row_scores() const;
  // The rows for a Gram matrix: `share` of a full sample or, without scores, all that have weight.
  WeightedRows select_rows(const Vector& weights, const Vector& scores, double share = 1) const;

  // For one output: Xᵀ diag(weights) X + ridge, as a matrix and as products.
  Matrix weighted_gram(const Vector& weights, Accuracy accuracy);
  Products weighted_products(const Vector& weights, Accuracy accuracy) const;

  const RowData data_;
  const Design& design_;
  const Index outputs_;
  Matrix state_;  // rows × outputs

 private:
  // What a step costs beside its pass over the data: for each unknown, and once.
  static constexpr double kNanosecondsPerUnknown = 30, kNanosecondsPerStep = 1000;

  double sample_size() const;
  double sparse_factor_nanoseconds() const;
  double block_gram_nanoseconds() const;
  double extra_evaluations() const;
  void note_request(const Vector& weights);

  Vector ridge_, visited_, last_diagonal_;
  bool penalises_all_ = false;    // But the intercepts.
  bool penalty_is_lost_ = false;  // In the rounding of the last Hessian.
  double least_ridge_ = 0;
  Vector last_weights_;    // Of the last structured matrix.
  double effective_rows_;  // How many equal weights would be as evenly spread as those.
  Index band_;             // Of a sparse Gram matrix, in the best order that is known.
  std::shared_ptr<const Matrix> block_gram_;
  Vector gram_shares_;  // The weights in it.
  double structure_markup_ = 1;
};

// h ↦ Xᵀ(weights · (X h)^exponent)
VectorMap weighted_power(std::shared_ptr<const Design> design, Vector weights, int exponent);

std::unique_ptr<LinearModel> multinomial(RowData data, Index classes);
std::unique_ptr<LinearModel> log_sum_exp(RowData data, double mu);

}  // namespace largestep
