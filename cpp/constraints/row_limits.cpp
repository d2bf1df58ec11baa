#include "constraints/row_limits.hpp"

#include "model/noise.hpp"

namespace largestep {
namespace {

// A limit within this share of the sizes is in reach of a difference.
constexpr double kInReach = 1e-2;
// Steps aim so many times its noise inside a kept row, beyond what a quadratic program overlooks.
constexpr double kKeptMargin = 2 * kNoiseBand;

// A variable lands on its breakpoint exactly, and a row within this.
double rounding_of(const Linearisation& at, Index row) {
  return row < at.functions() ? 2 * kKeptMargin * std::max(at.noise[row], kEpsilon * at.norms[row])
                              : 0;
}

// The hinge's value at r, less y·r. A limit is taken to hold.
double gap_of(const Hinge& hinge, double r, double y) {
  return ((hinge.is_limit() ? 0 : r > 0 ? hinge.most : hinge.least) - y) * r;
}

}  // namespace

RowLimits::RowLimits(Vector lower, Vector upper, Mask kept, const BoxL1* box_l1, Index dim)
    : lower_(std::move(lower)),
      upper_(std::move(upper)),
      kept_(std::move(kept)),
      box_l1_(box_l1),
      dim_(dim) {
  const auto add = [&](Index row, double low, double high) {
    if (low == high) return hinges_.push_back({row, low, -kInfinity, kInfinity});
    if (low > -kInfinity) hinges_.push_back({row, low, -kInfinity, 0});
    if (high < kInfinity) hinges_.push_back({row, high, 0, kInfinity});
  };
  for (Index i = 0; i < lower_.size(); ++i) add(i, lower_[i], upper_[i]);
  for (Index j = 0; box_l1 && j < dim; ++j) {
    const double low = box_l1->lower()[j], high = box_l1->upper()[j], weight = box_l1->weight()[j];
    if (weight > 0) {  // With its kink outside the bounds, the term is linear.
      hinges_.push_back({lower_.size() + j, 0, low >= 0 ? weight : -weight,
                         high <= 0 && low < 0 ? -weight : weight});
    }
    add(lower_.size() + j, low, high);
  }
}

Vector RowLimits::violations(const Vector& values) const {
  const auto functions = values.head(lower_.size());
  return functions - functions.cwiseMax(lower_).cwiseMin(upper_);
}

double RowLimits::objective(const Vector& values) const {
  return values[0] + (box_l1_ ? box_l1_->value(values.tail(dim_)) : 0);
}

Vector RowLimits::weights(const Vector& multipliers, double of_objective) const {
  Vector sums = by_rows(hinges_, multipliers, lower_.size() + dim_);
  sums[0] = of_objective;
  return sums;
}

Vector RowLimits::weights_of_limits(const Vector& multipliers) const {
  return weights(Vector::NullaryExpr(
      count(), [&](Index k) { return hinges_[k].is_limit() ? multipliers[k] : 0; }));
}

double RowLimits::l1_scale(const Linearisation& at) const {
  return box_l1_ ? box_l1_->weight().cwiseProduct(at.sizes).maxCoeff() : 0;
}

Hinges RowLimits::for_step(const Linearisation& at) const {
  Hinges hinges = hinges_;
  for (Hinge& hinge : hinges) {
    if (is_on_variable(hinge) || !kept_[hinge.row] || hinge.is_equality()) continue;
    const Index i = hinge.row;
    const double margin = std::min(kKeptMargin * std::max(at.noise[i], kEpsilon * at.norms[i]),
                                   (upper_[i] - lower_[i]) / 2);
    hinge.offset += hinge.most > 0 ? -margin : margin;
  }
  return hinges;
}

Hinges RowLimits::for_projection(const Linearisation& at) const {
  Hinges hinges = for_step(at);
  for (Hinge& hinge : hinges) {
    if (!hinge.is_limit()) hinge.least = hinge.most = 0;
  }
  return hinges;
}

Hinges RowLimits::for_restoration(const Linearisation& at, const Vector& weights) const {
  Hinges hinges = for_projection(at);
  for (Hinge& hinge : hinges) {
    if (!is_kept(hinge)) hinge.compliance = 1 / weights[hinge.row] / weights[hinge.row];
  }
  return hinges;
}

Vector RowLimits::destination(const Vector& x, const LocalStep& step, const Hinges& hinges,
                              double t) const {
  Vector y = x + t * step.move;
  if (!box_l1_) return y;
  for (Index k = 0; k < count(); ++k) {
    if (!is_on_variable(hinges[k]) || !hinges[k].is_active(step.multipliers[k])) continue;
    const Index j = hinges[k].row - lower_.size();
    if (t == 1 || x[j] == hinges[k].offset) y[j] = hinges[k].offset;
  }
  return box_l1_->project(y);
}

Vector RowLimits::inward(const Linearisation& at) const {
  Hinges near;
  bool has_row = false;
  for (Hinge hinge : hinges_) {
    const Index i = hinge.row;
    if (!is_kept(hinge) || !hinge.is_limit()) continue;
    const bool is_row = !is_on_variable(hinge);
    const double reach = is_row ? at.norms[i] * at.unit_rows.row(i).cwiseAbs().sum() : at.norms[i];
    if (std::abs(at.values[i] - hinge.offset) > kInReach * reach) continue;
    if (is_row && hinge.is_equality()) continue;
    hinge.offset = at.values[i] + (!is_row ? 0 : hinge.most > 0 ? -2 * reach : 2 * reach);
    near.push_back(hinge);
    has_row |= is_row;
  }
  if (!has_row) return {};
  return LocalProgram(at).solve(1, near, at.values, Vector::Zero(near.size())).move;
}

Point RowLimits::point(std::shared_ptr<const Linearisation> at, Vector multipliers) const {
  Point found{at->x(), at->gradient(weights(multipliers)), objective(at->values)};
  found.gradient_norm = norm(found.gradient);
  found.smooth = at->gradient();
  found.penalty = box_l1_ ? box_l1_->value(found.x) : 0;
  found.rows = std::move(at);
  found.multipliers = std::move(multipliers);
  return found;
}

Point RowLimits::best_point(std::shared_ptr<const Linearisation> at, const Mask& chosen,
                            const Vector& guess) const {
  Hinges cone = hinges_;
  Vector inside = guess;
  for (Index k = 0; k < count(); ++k) {
    Hinge& hinge = cone[k];
    const double value = at->values[hinge.row];
    if (!hinge.is_limit()) {
      if (!chosen[k]) hinge.least = hinge.most = value > hinge.offset ? hinge.most : hinge.least;
    } else if (!chosen[k]) {
      hinge.least = hinge.most = 0;
    }
    hinge.offset = value;
    inside[k] = hinge.clamp(guess[k]);
  }
  LocalProgram program(*at, SymmetricMatrix(dim_), at->gradient(), l1_scale(*at));
  LocalStep found = program.solve(program.scale(), cone, at->values, inside);
  return point(std::move(at), found.is_solved() ? std::move(found.multipliers) : inside);
}

Point RowLimits::best_point(std::shared_ptr<const Linearisation> at) const {
  const Mask reached = Mask::NullaryExpr(count(), [&](Index k) {
    const double r = at->values[hinges_[k].row] - hinges_[k].offset;
    return std::abs(r) <= rounding_of(*at, hinges_[k].row) || hinges_[k].violation(r) != 0;
  });
  return best_point(std::move(at), reached, Vector::Zero(count()));
}

double RowLimits::slack(const Linearisation& at, const Vector& values,
                        const Vector& multipliers) const {
  double sum = 0;
  for (Index k = 0; k < count(); ++k) {
    const double r = values[hinges_[k].row] - hinges_[k].offset;
    if (std::abs(r) > rounding_of(at, hinges_[k].row)) sum += gap_of(hinges_[k], r, multipliers[k]);
  }
  return sum;
}

double RowLimits::rounding(const Linearisation& at, const Vector& multipliers) const {
  double sum = 0;
  for (Index k = 0; k < count(); ++k)
    sum += std::abs(multipliers[k]) * rounding_of(at, hinges_[k].row);
  return sum;
}

double RowLimits::complementarity(const Point& point) const {
  double largest = 0;
  for (Index k = 0; k < count(); ++k) {
    const double r = point.rows->values[hinges_[k].row] - hinges_[k].offset;
    largest = std::max(largest, std::abs(gap_of(hinges_[k], r, point.multipliers[k])));
  }
  return largest;
}

}  // namespace largestep
