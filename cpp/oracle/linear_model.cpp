#include "oracle/linear_model.hpp"

#include <utility>

#include "linalg/passes.hpp"

namespace largestep {
namespace {

// A sample of m rows preconditions to a rate of about √(width/m) a step.
constexpr double kSampledRowsPerColumn = 16;
// A sample may also grow until its Gram matrix costs this many passes over the data.
constexpr double kSampledPasses = 1.5;
// A Gram matrix that costs fewer passes than this is not worth sampling.
constexpr double kCheapGram = 4;
// In rough products, rows that add less than this to the scaled Hessian are sampled.
constexpr double kNegligibleLeverage = 0.05;
// A sample that fills less than this share of its size is drawn again with higher chances,
constexpr double kLeastFill = 0.25;
// but at most this often. Each draw passes one more level of heavy rows.
constexpr int kMostRefills = 8;
// A copy of some columns repays its making if a step on it costs no more than this share.
constexpr double kLargestPart = 0.5;

// The same entries for each output. Eigen's replicate() divides for each entry.
Vector for_each_output(const Vector& v, Index outputs) {
  Vector all(v.size() * outputs);
  for (Index k = 0; k < outputs; ++k) all.segment(k * v.size(), v.size()) = v;
  return all;
}

// Keeps row i with chance min(1, importance[i]), and divides its weight by that chance. The draws
// are multiples of the golden ratio: they repeat from run to run, and fit no period in the data.
template <class Importance>
WeightedRows sample_rows(const Vector& weights, Importance importance) {
  WeightedRows sample{std::vector<Index>(weights.size()), {}};
  std::size_t kept = 0;
  std::uint32_t draw = 0;
  for (Index i = 0; i < weights.size(); ++i) {
    draw += 2654435769U;
    sample.rows[kept] = i;
    const bool drawn = !(importance(i) * 4294967296.0 <= draw), counts = weights[i] != 0;
    kept += counts & drawn;
  }
  sample.rows.resize(kept);
  sample.weights.resize(kept);
  for (std::size_t k = 0; k < kept; ++k) {
    sample.weights[k] = weights[sample.rows[k]] / std::min(1.0, importance(sample.rows[k]));
  }
  return sample;
}

}  // namespace

VectorMap weighted_power(std::shared_ptr<const Design> design, Vector weights, int exponent) {
  return [design, weights = std::move(weights), exponent](const Vector& h) -> Vector {
    const auto visit = [&](int, Index first, MatrixRef z, Matrix&) {
      auto u = z.col(0).array();
      const auto w = weights.segment(first, u.size()).array();
      if (exponent == 1) u = w * u;
      if (exponent == 2) u = w * u.square();
      if (exponent == 3) u = w * u.cube();
    };
    return design->sweep(h, visit);
  };
}

LinearModel::LinearModel(RowData data, Index outputs)
    : data_(std::move(data)),
      design_(*data_.design),
      outputs_(outputs),
      state_(design_.rows(), outputs),
      effective_rows_(static_cast<double>(design_.rows())),
      band_(design_.gram_bandwidth()) {
  Vector ridge = Vector::Zero(design_.width());
  if (data_.l2.size() == 1) {
    ridge.head(design_.columns()).setConstant(data_.l2[0]);
  } else {
    ridge.head(design_.columns()) = data_.l2;
  }
  if (design_.scales().size() > 0) {
    ridge.head(design_.columns()).array() *= design_.scales().array().square();
  }
  ridge_ = for_each_output(ridge, outputs);
  least_ridge_ = ridge.minCoeff();
  penalises_all_ = data_.l2.minCoeff() > 0;
}

double LinearModel::evaluate(const Vector& x, Vector& gradient, double /*ceiling*/) {
  Vector visited = std::exchange(visited_, {});  // An interrupt leaves the state half written.
  const double value = loss(x, gradient);
  visited.resize(x.size());
  const double penalty = sum_pieces(x.size(), [&](Piece of) {
    of(visited) = of(x);
    of(gradient) += of(ridge_) * of(x);
    return (of(x) * (of(ridge_) * of(x))).sum();
  });
  visited_ = std::move(visited);
  return value + penalty / 2;
}

Vector LinearModel::effects() const {
  return for_each_output(data_.column_squares.cwiseSqrt(), outputs_);
}

Oracle::Part LinearModel::part(const Mask& wanted) const {
  const Index width = design_.width();
  Mask used = wanted.head(design_.columns());
  for (Index k = 1; k < outputs_; ++k) used = used || wanted.segment(k * width, used.size());
  Indices columns = where(used);
  const auto step = [&](double entries, Index count) {
    return entries * evaluation_nanoseconds() +
           kNanosecondsPerUnknown * static_cast<double>(count * outputs_);
  };
  if (columns.empty() || step(design_.share_of(columns), static_cast<Index>(columns.size())) >
                             kLargestPart * step(1, design_.columns())) {
    return {};
  }
  RowData fewer{
      design_.with_columns(columns), {}, data_.targets, data_.weights, data_.offsets, data_.l2};
  if (data_.l2.size() > 1) fewer.l2 = data_.l2(columns);
  if (width > design_.columns()) columns.push_back(width - 1);
  fewer.column_squares = data_.column_squares(columns);
  auto model = on(std::move(fewer));
  const auto outer_gradient = [this, inner = model.get()](const Vector& x) {
    return design_.transpose_times(inner->row_slopes(x));
  };
  Part part{std::move(model), {}, outer_gradient};
  for (Index k = 0; k < outputs_; ++k) {
    for (const Index j : columns) part.variables.push_back(k * width + j);
  }
  return part;
}

void LinearModel::visit(const Vector& x) {
  if (visited_.size() == x.size() && visited_ == x) return;
  Vector gradient;
  evaluate(x, gradient, kInfinity);
}

double LinearModel::sample_size() const {
  const DesignCosts costs = design_.costs();
  return std::max(kSampledRowsPerColumn * static_cast<double>(design_.width()),
                  kSampledPasses * costs.pass / costs.gram * static_cast<double>(design_.rows()));
}

Capabilities LinearModel::capabilities() const {
  Capabilities supplies;
  supplies.gradient = supplies.hessian = true;
  return supplies;
}

Properties LinearModel::properties() const {
  Properties known;
  known.convex = known.scaled = known.trusted_gradient = true;
  known.penalised = penalises_all_ && !penalty_is_lost_;
  known.strong_convexity = least_ridge_;
  return known;
}

double LinearModel::evaluation_nanoseconds() const {
  return design_.costs().pass * (1 + static_cast<double>(outputs_)) / 2;
}

bool LinearModel::samples(Accuracy accuracy) const {
  const DesignCosts costs = design_.costs();
  return accuracy == Accuracy::rough && (outputs_ > 1 || costs.gram > kCheapGram * costs.pass);
}

void LinearModel::note_diagonal(const Vector& diagonal) {
  last_diagonal_ = diagonal;
  penalty_is_lost_ = (ridge_.array() > 0 && ridge_.array() < kJitter * diagonal.array()).any();
}

// weightᵢ·Σⱼ xᵢⱼ²/Hⱼⱼ stands in for row i's leverage, so that a sample keeps the few rows that
// give a column its curvature. The last Hessian's diagonal serves, and at first the columns' norms.
Matrix LinearModel::row_scores() const {
  const Vector diagonal =
      last_diagonal_.size() > 0 ? last_diagonal_ : for_each_output(data_.column_squares, outputs_);
  const Vector inverse = diagonal.cwiseMax(1e-100 * diagonal.maxCoeff() + 1e-150).cwiseInverse();
  return design_.times(inverse, Entries::squared);
}

WeightedRows LinearModel::select_rows(const Vector& weights, const Vector& scores,
                                      double share) const {
  if (scores.size() == 0) return rows_with_weight(weights);
  const double size = share * sample_size();
  const auto importance = weights.array() * scores.array();
  double scale = size / (importance.sum() + kTiny);
  const auto draw = [&] {
    return sample_rows(weights, [&](Index i) { return scale * weights[i] * scores[i]; });
  };
  WeightedRows sample = draw();
  // A row is kept only once, however heavy. If a few rows took all the chances, the others share
  // them again: they alone give curvature to the directions that the heavy rows do not span.
  const double least = kLeastFill * std::min(size, static_cast<double>(weights.size()));
  for (int refill = 0; refill < kMostRefills && static_cast<double>(sample.size()) < least;
       ++refill) {
    const double rest = (scale * importance < 1).select(importance, 0.0).sum();
    if (!(rest > kTiny)) break;
    scale = std::max(scale, 2 * kLeastFill * size / rest);
    sample = draw();
  }
  return sample;
}

Matrix LinearModel::weighted_gram(const Vector& weights, Accuracy accuracy) {
  Matrix lower =
      design_.gram(select_rows(weights, samples(accuracy) ? Vector(row_scores()) : Vector()));
  lower.diagonal() += ridge_;
  note_diagonal(lower.diagonal());
  return lower;
}

Oracle::Products LinearModel::weighted_products(const Vector& weights, Accuracy accuracy) const {
  Vector diagonal = design_.transpose_times(weights, Entries::squared);
  diagonal += ridge_;
  VectorMap product;
  if (accuracy == Accuracy::rough) {
    // Near a fit most rows have little curvature, and Krylov iteration makes many passes.
    const Vector inverse = diagonal.cwiseMax(kTiny).cwiseInverse();
    const Vector scores = design_.times(inverse, Entries::squared) / kNegligibleLeverage;
    const WeightedRows sample =
        sample_rows(weights, [&](Index i) { return weights[i] * scores[i]; });
    const bool worthwhile = sample.size() > 0 && sample.size() < design_.rows() * 3 / 4;
    if (auto subset = worthwhile ? design_.subset(sample.rows) : nullptr) {
      product = weighted_power(subset, Vector::Map(sample.weights.data(), sample.size()), 1);
    }
  }
  if (!product) product = weighted_power(data_.design, weights, 1);
  return {[this, product](const Vector& h) {
            Vector result = product(h);
            result += ridge_.cwiseProduct(h);
            return result;
          },
          std::move(diagonal)};
}

}  // namespace largestep
