// What a linear model's Hessian costs, and when a structured matrix stands in for the full one.
#include <utility>

#include "linalg/band_ordering.hpp"
#include "linalg/cholesky.hpp"
#include "oracle/heavy_rows.hpp"
#include "oracle/linear_model.hpp"

namespace largestep {
namespace {

// No dense Hessian has more rows than this.
constexpr Index kLargestMatrix = 6000;
// About what a sparse Gram matrix costs to form and order.
constexpr double kSparseGramEvaluations = 10;
// A good ordering may leave far less fill than the band suggests. So a structured matrix gives way
// to the factor as if that cost no more than this.
constexpr double kDoubtfulFillEvaluations = 200;
// A structured matrix needs up to so many more evaluations than a full one. A diagonal needs fewer
// on sparse data, whose columns seldom meet and so are nearly orthogonal.
constexpr double kExtraEvaluations = 15;
// One of dense blocks errs only by how the rows' curvatures differ, which many rows average out. It
// needs this many times the unknowns for each row that has curvature.
constexpr double kExtraEvaluationsByShape = 4;
// The rows' weights count as unchanged while they have moved by less than this share in all.
constexpr double kSameWeights = 0.4;
// A structured matrix that is asked for with unchanged weights has not served well. The next one
// counts as this many times dearer, so that the full matrix gets its turn.
constexpr double kMarkup = 3;
// At this markup it is worth a sparse Gram matrix to see whether another order narrows its band.
constexpr double kMarkupToReorder = kMarkup * kMarkup;
// The blocks come from a Gram matrix if it costs no more than so many evaluations.
constexpr double kDearestBlockGram = 20;

}  // namespace

double LinearModel::extra_evaluations() const {
  if (!blocks_are_dense()) return kExtraEvaluations * std::sqrt(design_.density());
  return std::fmin(kExtraEvaluations,
                   kExtraEvaluationsByShape * static_cast<double>(dim()) / effective_rows_);
}

Costs LinearModel::costs() const {
  const DesignCosts costs = design_.costs();
  const auto k = static_cast<double>(outputs_), d = static_cast<double>(dim());
  const double step = evaluation_nanoseconds() + kNanosecondsPerUnknown * d + kNanosecondsPerStep;
  const bool may_stand_in = has_structure() && properties().penalised && !box_l1();
  Costs own;
  own.product = 0.7;
  if (outputs_ == 1 && design_.has_sparse_gram()) {
    // The factor's fill matters if each new active set is factorised, or if a structured matrix
    // could stand in for it.
    const double most = box_l1() ? kInfinity : may_stand_in ? kDoubtfulFillEvaluations : 0;
    own.matrix = kSparseGramEvaluations + std::min(sparse_factor_nanoseconds() / step, most);
  } else if (dim() <= kLargestMatrix) {
    const double rows = static_cast<double>(design_.rows());
    const double share = samples(Accuracy::rough) ? std::min(1.0, sample_size() / rows) : 1;
    const double gram = costs.gram * share * std::max(1.0, k - 1);
    // A step on the factor costs a solve beside its evaluation. With bounds or l1 it may also
    // factorise again, so dear solves must not make the matrix seem cheap. That matters most on
    // sparse data, where Krylov iteration costs least.
    const double solve = box_l1() ? design_.density() * std::min(d * d / 4, step) : d * d / 4;
    own.matrix = (gram + costs.pass * own.product + cholesky_nanoseconds(dim())) / (step + solve);
  }
  own.nanoseconds_per_unknown = step / d;
  if (may_stand_in) {
    const bool dense = blocks_are_dense();
    const double cost = (dense ? block_gram_nanoseconds() : kHeavyRowsPasses * costs.pass) / step;
    const double raised = std::max(cost, 1.0) * structure_markup_;
    own.structured = raised + extra_evaluations() < own.matrix;
    if (own.structured) own.exact_matrix = std::exchange(own.matrix, raised);
  }
  return own;
}

// A factor fills no more than the band of its matrix, and a random pattern fills all of that.
double LinearModel::sparse_factor_nanoseconds() const {
  const Index band = std::min(band_, kLargestMatrix);
  return cholesky_nanoseconds(band) * static_cast<double>(dim()) / static_cast<double>(band);
}

double LinearModel::block_gram_nanoseconds() const {
  const DesignCosts costs = design_.costs();
  const double share = std::min(1.0, sample_size() / static_cast<double>(design_.rows()));
  return costs.gram * share + costs.pass + cholesky_nanoseconds(design_.width());
}

// With more columns than rows, a solve with such a block would cost more than a pass.
bool LinearModel::blocks_are_dense() const {
  return outputs_ > 1 && design_.columns() <= std::min(design_.rows(), kLargestMatrix - 1) &&
         block_gram_nanoseconds() <= kDearestBlockGram * evaluation_nanoseconds();
}

std::unique_ptr<Hessian> LinearModel::matrix(const Vector& x, Accuracy accuracy) {
  if (accuracy == Accuracy::exact || !costs().structured) return full_matrix(x, accuracy);
  auto stand_in = structured_matrix(x);
  // No curvature is below the ridge's.
  const auto diagonal = stand_in->diagonal().array();
  stand_in->overstatement = (ridge_.array() > 0).select(diagonal / ridge_.array(), 1).maxCoeff();
  penalty_is_lost_ = !(stand_in->overstatement < 1 / kJitter);
  return stand_in;
}

// Weights that have not changed show that the last structured matrix served badly.
void LinearModel::note_request(const Vector& weights) {
  const bool same = last_weights_.size() > 0 &&
                    (weights - last_weights_).lpNorm<1>() < kSameWeights * weights.sum();
  if (same) structure_markup_ *= kMarkup;
  if (same && structure_markup_ == kMarkupToReorder && outputs_ == 1 && design_.has_sparse_gram()) {
    const Index columns = design_.columns();
    band_ = std::min(
        band_, reordered_bandwidth(design_.sparse_gram(weights).topLeftCorner(columns, columns)));
  }
  last_weights_ = weights;
}

BlockMaker LinearModel::blocks(const Vector& weights) {
  note_request(weights);
  const Vector ridge = ridge_.head(design_.width());
  if (!blocks_are_dense()) return heavy_rows(design_, weights, data_.column_squares, ridge);
  const Vector shares = weights / (weights.sum() + kTiny);
  effective_rows_ = 1 / shares.squaredNorm();
  if (!block_gram_ || !((shares - gram_shares_).lpNorm<1>() < kSameWeights)) {
    const Vector inverse = data_.column_squares.cwiseMax(kTiny).cwiseInverse();
    const bool sampled = sample_size() < static_cast<double>(design_.rows());
    const Vector scores = sampled ? Vector(design_.times(inverse, Entries::squared)) : Vector();
    block_gram_ = std::make_shared<Matrix>(design_.gram(select_rows(shares, scores)));
    gram_shares_ = shares;
  }
  return [gram = block_gram_, sum = weights.sum(), ridge](double lambda) {
    Matrix lower = lambda * sum * *gram;
    lower.diagonal() += ridge;
    return dense_hessian(std::move(lower));
  };
}

}  // namespace largestep
