#include "constraints/row_secants.hpp"

#include <iterator>

namespace largestep {
namespace {

// A function gets a dense matrix up to so many variables, while all have up to so many entries.
constexpr std::size_t kWidestDenseSecant = 300;
constexpr double kMostSecantEntries = 2e7;
// The others share so many pairs, each of which adds two dense rows to a sparse factorisation.
constexpr std::size_t kWidePairs = 12;
// A change of a slope is taken as real beyond this many times its error.
constexpr double kRealChange = 2;
// An update divides by a product of two vectors. Their cosine must be at least this.
constexpr double kLeastUpdateCosine = 1e-3;
// A function is taken as separable while the quotients predict a change this much better.
constexpr double kSeparableGain = 0.5;
// Powell's damping keeps this share of the old curvature along a step.
constexpr double kKeptCurvature = 0.2;

// Renews the quotients. True if the old ones were the better model.
bool renew_quotients(Vector& quotients, const Vector& step, const Vector& change,
                     const SecantPair& pair, const Vector& sizes, double other_error) {
  const double error = norm((change - quotients.cwiseProduct(step)).cwiseProduct(sizes));
  const double least = kLeastUpdateCosine * pair.step.lpNorm<Eigen::Infinity>();
  quotients = (pair.step.array().abs() > least).select(change.cwiseQuotient(step), quotients);
  return error < kSeparableGain * other_error;
}

struct Change {
  Index variable;
  double change, error;
};

std::vector<Change> changes_of_row(const Linearisation& from, const Linearisation& to, Index i) {
  std::vector<Change> found;
  const Index *const old = from.jacobian.innerIndexPtr(), *const now = to.jacobian.innerIndexPtr();
  Index a = from.jacobian.outerIndexPtr()[i], b = to.jacobian.outerIndexPtr()[i];
  const Index a_end = from.jacobian.outerIndexPtr()[i + 1],
              b_end = to.jacobian.outerIndexPtr()[i + 1];
  while (a < a_end || b < b_end) {
    Change next{b == b_end || (a < a_end && old[a] < now[b]) ? old[a] : now[b], 0, 0};
    if (a < a_end && old[a] == next.variable) {
      next.change -= from.jacobian.valuePtr()[a], next.error += from.errors[a++];
    }
    if (b < b_end && now[b] == next.variable) {
      next.change += to.jacobian.valuePtr()[b], next.error += to.errors[b++];
    }
    if (next.change != 0) found.push_back(next);
  }
  return found;
}

}  // namespace

void DenseSecant::include(const Indices& sorted) {
  Indices all;
  std::set_union(variables_.begin(), variables_.end(), sorted.begin(), sorted.end(),
                 std::back_inserter(all));
  if (all.size() == variables_.size()) return;
  Eigen::VectorX<Index> places(variables_.size());
  for (Index k = 0; k < places.size(); ++k) {
    places[k] = std::lower_bound(all.begin(), all.end(), variables_[k]) - all.begin();
  }
  const auto size = static_cast<Index>(all.size());
  Matrix matrix = Matrix::Zero(size, size);
  Vector quotients = Vector::Zero(size);
  if (has_learnt_) {
    if (sign_ != 0) matrix.diagonal().setConstant(matrix_.diagonal().mean());
    matrix(places, places) = matrix_;
    quotients(places) = quotients_;
  }
  variables_ = std::move(all), matrix_ = std::move(matrix), quotients_ = std::move(quotients);
}

// BFGS while the function may be convex or concave, and the symmetric rank-one update once it has
// shown itself to be neither.
void DenseSecant::learn(const SecantPair& pair, const Vector& sizes) {
  const double length = norm(pair.step), curvature = pair.step.dot(pair.change);
  if (!(length > 0)) return;
  const Vector step = pair.step.cwiseProduct(sizes), change = pair.change.cwiseQuotient(sizes);
  const bool is_clear = std::abs(curvature) > kLeastUpdateCosine * length * norm(pair.change);
  const bool is_first = !std::exchange(has_learnt_, true);
  if (is_first && is_clear) {
    sign_ = curvature > 0 ? 1 : -1;
    matrix_.diagonal() = curvature / length / length * sizes.cwiseAbs2().cwiseInverse();
  }
  const Vector predicted = matrix_ * step, residual = change - predicted;
  const double miss = norm(residual.cwiseProduct(sizes));
  if (!(miss > kRealChange * pair.error)) return;
  if (renew_quotients(quotients_, step, change, pair, sizes, miss) && !is_first) {
    matrix_ = quotients_.asDiagonal();
    sign_ = quotients_.minCoeff() > 0 ? 1 : quotients_.maxCoeff() < 0 ? -1 : 0;
    return;
  }
  const double along = residual.dot(step), expected = predicted.dot(step);
  if (sign_ * curvature < -length * pair.error || !(sign_ * expected > 0) || !is_clear) sign_ = 0;
  if (sign_ * curvature > 0) {
    matrix_.noalias() += change * (change / curvature).transpose();
    matrix_.noalias() -= predicted * (predicted / expected).transpose();
  } else if (std::abs(along) > length * std::max(kLeastUpdateCosine * miss, pair.error)) {
    matrix_.noalias() += residual * (residual / along).transpose();
  } else {  // Powell's symmetric update, which is the least change that fits.
    const Vector unit = pair.step.cwiseQuotient(sizes) / length / length;
    const Vector half = residual - along / 2 * unit;
    matrix_.noalias() += half * unit.transpose() + unit * half.transpose();
  }
}

void DenseSecant::add_to(SymmetricMatrix& sum, double weight) const {
  for (Index j = 0; j < matrix_.cols(); ++j) {
    for (Index i = j; i < matrix_.rows(); ++i) {
      if (matrix_(i, j) != 0) sum.add(variables_[i], variables_[j], weight * matrix_(i, j));
    }
  }
}

void WideSecant::learn(const SecantPair& pair, const Vector& sizes) {
  const Index n = sizes.size();
  const Vector step = pair.step.cwiseProduct(sizes);
  Vector change = pair.change.cwiseQuotient(sizes);
  if (!(norm(pair.change) > kRealChange * pair.error)) return;
  const bool is_first = matrix_.size() == 0;
  if (is_first) quotients_.setZero(n);
  const Vector predicted = is_first ? Vector::Zero(n) : matrix_.times(step);
  const double miss = norm((change - predicted).cwiseProduct(sizes)),
               expected = predicted.dot(step);
  Vector diagonal;
  if (renew_quotients(quotients_, step, change, pair, sizes, miss)) {
    pairs_.clear();
    diagonal = quotients_;
  } else {
    if (const double curvature = change.dot(step); curvature < kKeptCurvature * expected) {
      change +=
          (kKeptCurvature * expected - curvature) / (expected - curvature) * (predicted - change);
    }
    const double curvature = change.dot(step), slope = norm(change.cwiseProduct(sizes));
    if (!(curvature > 0)) return;
    if (pairs_.size() == kWidePairs) pairs_.pop_front();
    pairs_.emplace_back(step, change);
    diagonal = slope / norm(pair.step) * sizes.cwiseAbs2().cwiseInverse();
  }
  matrix_ = SymmetricMatrix(n);
  for (Index j = 0; j < n; ++j) matrix_.add(j, j, diagonal[j]);
  matrix_.compress();
  for (const auto& [s, y] : pairs_) {
    const Vector product = matrix_.times(s);
    if (!(product.dot(s) > 0)) continue;
    matrix_.add_outer_product(y / std::sqrt(y.dot(s)), 1);
    matrix_.add_outer_product(product / std::sqrt(product.dot(s)), -1);
  }
}

void RowSecants::learn(const Linearisation& from, const Linearisation& to, const Mask& chosen,
                       const Vector& weights) {
  if (!chosen.any()) return;
  dense_.resize(to.functions());
  is_wide_.resize(to.functions());
  const Vector step = (to.x() - from.x()).cwiseQuotient(to.sizes);
  Vector wide_change = Vector::Zero(step.size()), wide_errors = wide_change;
  for (const Index i : where(chosen)) {
    const std::vector<Change> changes = changes_of_row(from, to, i);
    DenseSecant& dense = dense_[i];
    Indices real;
    for (const Change& entry : changes) {
      if (std::abs(entry.change) > kRealChange * entry.error) real.push_back(entry.variable);
    }
    if (const Indices& known = dense.variables();
        !is_wide_[i] && !std::includes(known.begin(), known.end(), real.begin(), real.end())) {
      entries_ -= power(static_cast<double>(known.size()), 2);
      is_wide_[i] = real.size() > kWidestDenseSecant || entries_ > kMostSecantEntries;
      if (!is_wide_[i]) dense.include(real);
      if (is_wide_[i] || known.size() > kWidestDenseSecant) is_wide_[i] = true, dense = {};
      entries_ += power(static_cast<double>(known.size()), 2);
    }
    if (is_wide_[i]) {
      for (const auto& [j, change, error] : changes) {
        wide_change[j] += weights[i] * change * to.sizes[j];
        wide_errors[j] += std::abs(weights[i]) * error * to.sizes[j];
      }
    } else if (const Indices& known = dense.variables(); !known.empty()) {
      Vector change = Vector::Zero(known.size()), errors = change;
      for (const Change& entry : changes) {
        const auto place = std::lower_bound(known.begin(), known.end(), entry.variable);
        if (place == known.end() || *place != entry.variable) continue;
        change[place - known.begin()] = entry.change * to.sizes[entry.variable];
        errors[place - known.begin()] = entry.error * to.sizes[entry.variable];
      }
      dense.learn({step(known), change, norm(errors)}, to.sizes(known));
    }
  }
  wide_.learn({step, wide_change, norm(wide_errors)}, to.sizes);
}

void RowSecants::add_to(SymmetricMatrix& sum, const Vector& weights) const {
  for (std::size_t i = 0; i < dense_.size(); ++i) {
    if (weights[i] != 0) dense_[i].add_to(sum, weights[i]);
  }
  // That one was learnt for the Lagrangian, and says nothing of the constraints alone.
  if (weights[0] != 0) sum.add(wide_.matrix());
  sum.compress();
}

}  // namespace largestep
