#include "constraints/jacobian_differences.hpp"

#include "linalg/column_groups.hpp"
#include "linalg/runtime.hpp"
#include "model/noise.hpp"

namespace largestep {
namespace {

// Steps are these shares of the sizes: the longest, and that of the check for constant columns,
// over which a curvature shows far above the errors of the slopes.
constexpr double kLongestShare = 1e-2, kCheckingShare = 1e-4;
// With rows that must stay feasible, a longer step could meet one that was not near.
constexpr double kLongestInwardShare = 1e-4;
// A fit is content with an error of this share of a row's slopes, and tries so many steps,
// which differ by at most this factor.
constexpr double kWantedSlopeError = 1e-10;
constexpr int kMostFits = 8;
constexpr double kWidestRefit = 100;
// The estimate of the truncation error holds this many times the noise of one value.
constexpr double kTruncationNoise = 5;

}  // namespace

JacobianDifferences::JacobianDifferences(VectorFunction& function, Index dim, Vector least_steps,
                                         bool keeps_zeros)
    : function_(function),
      least_steps_(std::move(least_steps)),
      keeps_zeros_(keeps_zeros),
      pattern_(function.description().pattern),
      columns_(dim) {
  if (pattern_.size() == 0) {
    for (Index j = 0; j < dim; ++j) groups_.push_back({{j}});
  } else {
    for (Indices& group : disjoint_column_groups(function.description().pattern)) {
      groups_.push_back({std::move(group)});
    }
  }
}

// Each step goes to the side with more room. Without room on both, the samples are on that side.
JacobianDifferences::Steps JacobianDifferences::steps_of(const Indices& variables, double share,
                                                         bool central) const {
  const auto& [x, sizes, box, inward] = *around_;
  if (inward.size() > 0) share = std::min(share, kLongestInwardShare);
  Steps steps{Vector(variables.size()), share, central && inward.size() == 0 ? -1.0 : 2.0};
  for (Index k = 0; k < steps.moves.size(); ++k) {
    const Index j = variables[k];
    const double above = box ? box->upper()[j] - x[j] : kInfinity,
                 below = box ? x[j] - box->lower()[j] : kInfinity;
    double step = std::max(share * sizes[j], least_steps_.size() > 0 ? least_steps_[j] : 0);
    steps.share = std::max(steps.share, step / sizes[j]);
    step = std::min(step, std::max(above, below) / 2);
    if (std::min(above, below) < step) steps.second = 2;
    steps.moves[k] = (x[j] + (above >= std::min(2 * step, below) ? step : -step)) - x[j];
  }
  return steps;
}

Vector JacobianDifferences::change(const Indices& variables, const Steps& steps, double multiple,
                                   bool probes) {
  const auto& [x, sizes, box, inward] = *around_;
  checkpoint();
  const auto sample = [&, box = box](Vector& y) {
    if (box) y = box->project(y);
    return probes ? function_.probe(y) : function_.values(y);
  };
  Vector base = inward.size() > 0 ? Vector(x + multiple * steps.share * inward) : x, moved = base;
  for (Index k = 0; k < steps.moves.size(); ++k) moved[variables[k]] += multiple * steps.moves[k];
  Vector found = sample(moved);
  return inward.size() > 0 ? found -= sample(base) : found -= *values_;
}

void JacobianDifferences::store(const Group& group, const Steps& steps, const Vector& changes,
                                double gain, const Array& truncation) {
  for (Index k = 0; k < steps.moves.size(); ++k) {
    const Index j = group.variables[k];
    const double step = steps.moves[k];
    columns_[j].clear();
    const auto add = [&](Index i) {
      if (step == 0 || (changes[i] == 0 && !keeps_zeros_)) return;
      const double error = truncation.size() > 0 ? truncation[i] : 0;
      columns_[j].push_back({i, changes[i] / step, error / std::abs(step), gain / std::abs(step)});
    };
    if (pattern_.size() == 0) {
      for (Index i = 0; i < changes.size(); ++i) add(i);
    } else {
      for (SparseMatrix::InnerIterator entry(pattern_, j); entry; ++entry) add(entry.row());
    }
  }
}

void JacobianDifferences::forward(const Group& group, double share) {
  Steps steps = steps_of(group.variables, share, false);
  if (steps.moves.isZero(0)) return;
  Vector changes = change(group.variables, steps, 1, is_central_);
  if (!all_finite(changes) && steps_of(group.variables, share, true).second < 0) {
    steps.moves = -steps.moves;
    changes = change(group.variables, steps, 1, is_central_);
  }
  store(group, steps, changes, 2);
}

// The slope at 0 of the parabola through the samples at 0, 1 and `second`.
void JacobianDifferences::central(Group& group) {
  const Steps steps = steps_of(group.variables, group.share, true);
  if (steps.moves.isZero(0)) return;
  const double second = steps.second;
  const Vector changes = (second * change(group.variables, steps, 1) -
                          change(group.variables, steps, second) / second) /
                         (second - 1);
  if (!all_finite(changes)) return fit(group);
  store(group, steps, changes, second < 0 ? 1 : 4, group.truncation);
}

// A third sample, at ½, gives the cubic term and so the parabola's error. The step shrinks while
// that is the larger error, and otherwise grows if the noise is too large a part of the change.
void JacobianDifferences::fit(Group& group) {
  double share = std::cbrt(4 * function_.description().precision);
  bool has_shrunk = false;
  for (int count = 1;; ++count) {
    const Steps steps = steps_of(group.variables, share, true);
    if (steps.moves.isZero(0)) return;
    const double second = steps.second;
    const auto quotient = [&](double t) -> Array {
      return change(group.variables, steps, t, true) / t;
    };
    const Array first = quotient(1), square = (quotient(second) - first) / (second - 1);
    const Array cube = ((quotient(0.5) - first) / -0.5 - square) / (0.5 - second);
    const Array error = (cube * second).abs(), changes = first - square;
    const Array wanted = kWantedSlopeError * (share * scales_ + square.abs() / share);
    const Array allowed = (kTruncationNoise * kNoiseBand * noise_).max(wanted).max(kTiny);
    const double excess = all_finite(error) ? (error / allowed).maxCoeff() : kInfinity;
    const double lack = (changes != 0 || Mask::Constant(changes.size(), keeps_zeros_))
                            .select(noise_ / wanted.max(kTiny), 0)
                            .maxCoeff();
    double factor = 1;
    if (excess > 1) {
      factor = std::max(0.5 / std::cbrt(excess), 1 / kWidestRefit), has_shrunk = true;
    } else if (!has_shrunk && lack > kNoiseBand) {
      factor = std::min({lack, kWidestRefit, kLongestShare / share});
    }
    const bool is_stuck = steps_of(group.variables, factor * share, true).moves == steps.moves;
    if (factor == 1 || is_stuck || count == kMostFits || factor * share < kClearOfRounding) {
      group.share = share;
      group.truncation = (error - kTruncationNoise * noise_).max(0.0);
      if (group.truncation.isZero(0)) group.truncation.resize(0);
      return store(group, steps, changes, second < 0 ? 1 : 4, group.truncation);
    }
    share *= factor;
  }
}

// One move of all their variables shows it, which makes linear rows and sparse ones nearly free.
bool JacobianDifferences::constant_columns_hold() {
  Indices variables;
  int count = 0;
  for (const Group& group : groups_) {
    if (!group.is_constant) continue;
    variables.insert(variables.end(), group.variables.begin(), group.variables.end());
    ++count;
  }
  if (count < 2) return false;
  Steps steps = steps_of(variables, kCheckingShare, false);
  steps.moves.array() *= generic_vector(steps.moves.size()).array().abs();
  Array left = change(variables, steps, 1, true), allowed = 2 * noise_;
  for (Index k = 0; k < steps.moves.size(); ++k) {
    for (const Entry& entry : columns_[variables[k]]) {
      left[entry.row] -= entry.slope * steps.moves[k];
      allowed[entry.row] += entry.slope != 0 ? std::abs(entry.error * steps.moves[k]) : 0;
    }
  }
  if (!(left.abs() <= allowed).all()) return false;
  for (const Index j : variables) {  // The move would have shown a slope that rounding had hidden.
    if (keeps_zeros_ && !columns_[j].empty() && columns_[j][0].slope == 0) columns_[j].clear();
  }
  return true;
}

// The noise depends on the slopes, so this completes the errors of new entries.
void JacobianDifferences::estimate_noise() {
  Array terms = values_->array().abs();
  scales_.setZero(terms.size());
  for (std::size_t j = 0; j < columns_.size(); ++j) {
    for (const Entry& entry : columns_[j]) {
      if (!std::isfinite(entry.slope)) continue;
      terms[entry.row] += std::abs(entry.slope * around_->x[j]);
      scales_[entry.row] += std::abs(entry.slope) * around_->sizes[j];
    }
  }
  noise_ = (function_.description().precision * terms).max(measured_->array());
  for (Column& column : columns_) {
    for (Entry& entry : column) entry.error += std::exchange(entry.gain, 0) * noise_[entry.row];
  }
}

void JacobianDifferences::renew(Group& group, bool compares) {
  std::vector<Column> old;
  if (compares && group.is_constant) {
    for (const Index j : group.variables) old.push_back(columns_[j]);
  }
  if (!is_central_) {
    forward(group, std::sqrt(function_.description().precision));
  } else {
    must_fit_ || group.share == 0 ? fit(group) : central(group);
  }
  for (std::size_t k = 0; k < old.size(); ++k) {
    const Column& now = columns_[group.variables[k]];
    const auto agree = [&](const Entry& a, const Entry& b) {
      const double error = a.error + b.error + b.gain * noise_[b.row];
      return a.row == b.row && std::abs(a.slope - b.slope) <= error;
    };
    const bool is_zero = keeps_zeros_ && old[k].empty() && !now.empty() && now[0].slope == 0;
    group.is_constant &=
        is_zero || std::equal(old[k].begin(), old[k].end(), now.begin(), now.end(), agree);
  }
}

Slopes JacobianDifferences::assemble() const {
  Slopes found{SparseRows(values_->size(), static_cast<Index>(columns_.size())), {}};
  Index* const starts = found.matrix.outerIndexPtr();
  for (const Column& column : columns_) {
    for (const Entry& entry : column) ++starts[entry.row + 1];
  }
  for (Index i = 0; i < values_->size(); ++i) starts[i + 1] += starts[i];
  Indices next(starts, starts + values_->size());
  found.matrix.resizeNonZeros(starts[values_->size()]);
  found.errors.resize(starts[values_->size()]);
  for (std::size_t j = 0; j < columns_.size(); ++j) {
    for (const Entry& entry : columns_[j]) {
      const Index place = next[entry.row]++;
      found.matrix.innerIndexPtr()[place] = static_cast<Index>(j);
      found.matrix.valuePtr()[place] = entry.slope;
      found.errors[place] = entry.error;
    }
  }
  return found;
}

Slopes JacobianDifferences::jacobian(const Surroundings& around, const Vector& values,
                                     const Vector& measured) {
  around_ = &around, values_ = &values, measured_ = &measured;
  estimate_noise();
  const auto has_slope = [&](Index j) { return !columns_[j].empty() && columns_[j][0].slope != 0; };
  if (must_fit_) {  // A long step gives a constant column to many digits.
    for (const Group& group : groups_) {
      if (group.is_constant &&
          std::any_of(group.variables.begin(), group.variables.end(), has_slope)) {
        forward(group, kLongestShare);
      }
    }
    estimate_noise();
  }
  const bool hold = has_columns_ && constant_columns_hold();
  for (Group& group : groups_) {
    if (!(hold && group.is_constant)) renew(group, has_columns_);
  }
  has_columns_ = true, must_fit_ = false;
  estimate_noise();
  return assemble();
}

}  // namespace largestep
