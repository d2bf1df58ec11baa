#include "solver/merit_search.hpp"

namespace largestep {
namespace {

// A weight is this multiple of its multiplier. A row with none could be violated for nothing, so
// the second is the share of the gradient that any row's weight balances.
constexpr double kOverMultiplier = 1.5, kLeastWeightShare = 1e-2;
// That share rises by this factor with each restoration after the first few, since the steps and
// the restorations could otherwise undo each other for ever.
constexpr double kRelapseRise = 4;
constexpr int kFreeRelapses = 2;
// A gradient that has all but underflowed would give an infinite weight, and the merit no value.
constexpr double kLargestWeight = 1e150;
// Weights fall half way to what is wanted, in the logarithm. They fall ever more slowly after so
// many steps, since steps on merit functions that keep changing may cycle.
constexpr double kSettlingSteps = 50;
// The fall of the merit is to be at least this share of the weighted violation.
constexpr double kViolationShare = 0.25;
// A step must gain this share of what its slope promises, or else it is cut by a factor in this
// range.
constexpr double kArmijoShare = 1e-4;
constexpr double kHarshestCut = 0.1, kMildestCut = 0.5;
// Corrections are made while the violation takes this share of the gain, and each halves it.
constexpr double kCorrectedShare = 0.25;
constexpr int kMostCorrections = 6;
// The share of the way to a bound that a variable may go, if the functions are not finite on it.
constexpr double kShortOfBound = 0.99;

}  // namespace

MeritSearch::MeritSearch(ConstrainedProblem& problem)
    : problem_(problem),
      limits_(problem.limits()),
      merit_{limits_, Vector::Zero(problem.functions())},
      least_share_(kLeastWeightShare) {}

void MeritSearch::tighten() { least_share_ /= kLeastWeightShare; }

void MeritSearch::forget() {
  merit_.weights.setZero();
  const bool has_stepped = searches_ > std::exchange(searches_at_restoration_, searches_) + 1;
  if (has_stepped && ++relapses_ > kFreeRelapses && least_share_ < 1 / kLeastWeightShare)
    least_share_ *= kRelapseRise;
}

Hinges MeritSearch::hinges(const Linearisation& at) const {
  Hinges hinges = limits_.for_step(at);
  for (Hinge& hinge : hinges) {
    if (avoids_bounds_.size() == 0 || !limits_.is_on_variable(hinge)) continue;
    if (avoids_bounds_[hinge.row - at.functions()] && hinge.is_limit()) {
      hinge.offset += (1 - kShortOfBound) * (at.values[hinge.row] - hinge.offset);
    }
  }
  return hinges;
}

bool MeritSearch::prepare(const LocalProgram& program, const LocalStep& step) {
  const Linearisation& at = program.at();
  const Index count = at.functions();
  const Array norms = at.norms.head(count);
  const double floor = least_share_ * (at.norms[0] > 0 ? at.norms[0] : program.scale());
  const Array wanted =
      (kOverMultiplier * limits_.weights(step.multipliers, 0).head(count).array().abs())
          .max((norms > 0).select(floor / norms, 0))
          .min(kLargestWeight);
  const double kept = 1 - 0.5 / (1 + static_cast<double>(searches_) / kSettlingSteps);
  for (Index i = 1; i < count; ++i) {
    double& weight = merit_.weights[i];
    weight = weight <= wanted[i] ? wanted[i]
             : wanted[i] > 0     ? wanted[i] * std::pow(weight / wanted[i], kept)
                                 : weight;
  }
  const BoxL1* const box_l1 = limits_.box_l1();
  const Vector x = at.x();
  const double rise =
      program.slope(step.move) + (box_l1 ? box_l1->value(x + step.move) - box_l1->value(x) : 0);
  const double bend = std::max(program.curvature(step.move), 0.0) / 2;
  double penalty = merit_.penalty(at.values);
  if (const double needed = (rise + bend) / (1 - kViolationShare);
      needed > penalty && penalty > merit_.tie(at)) {
    merit_.weights *= needed / penalty;
    penalty = needed;
  }
  start_ = merit_.of(at.values), tie_ = std::max(merit_.tie(at), kUnseenGain * program.scale());
  linear_fall_ = penalty - rise, model_fall_ = linear_fall_ - bend;
  return linear_fall_ <= tie_;
}

// Solves the program again, with what the linearisation missed at the trial added to the rows.
Vector MeritSearch::corrected(LocalProgram& program, const Shift& shift, const Hinges& hinges,
                              LocalStep step, Vector values) {
  const Linearisation& at = program.at();
  const double length = step.length;
  for (int count = 0; count < kMostCorrections; ++count) {
    const double penalty = merit_.penalty(values);
    if (!(penalty > std::max(kCorrectedShare * model_fall_, tie_))) break;
    LocalStep next = program.solve(shift, hinges, at.as_if_linear(values), step.multipliers);
    if (!next.is_solved() || at.length(next.move - step.move) > length) break;
    Vector better =
        problem_.trial_values(limits_.destination(at.x(), next, hinges, 1), next.length);
    if (!all_finite(better)) break;
    if (!(merit_.of(better) < merit_.of(values))) break;
    step = std::move(next), values = std::move(better);
    if (merit_.penalty(values) > penalty / 2) break;
  }
  return values;
}

Mask MeritSearch::lands_on_bound(const Vector& from, const Vector& to) const {
  const BoxL1* const box = limits_.box_l1();
  if (!box) return Mask::Constant(from.size(), false);
  return to.array() != from.array() &&
         (to.array() == box->lower().array() || to.array() == box->upper().array());
}

MeritSearch::Found MeritSearch::run(LocalProgram& program, const Shift& shift, const Hinges& hinges,
                                    const LocalStep& step, double least) {
  const Vector x = program.at().x();
  ++searches_;
  // The correction of the full step. Shorter ones follow the parabola that it gives.
  Vector bend = Vector::Zero(x.size());
  Mask suspects;  // They were on their bounds at the last trial, which was not finite.
  for (double t = 1;;) {
    Vector y = limits_.destination(x, step, hinges, t);
    y += t * t * bend;
    if (limits_.box_l1()) y = limits_.box_l1()->project(y);
    if (!(t >= least) || y == x) return {nullptr, t};
    Vector values = problem_.trial_values(y, t * step.length);
    bool is_finite = all_finite(values);
    if (is_finite && suspects.any())
      avoids_bounds_ = avoids_bounds_.size() > 0 ? avoids_bounds_ || suspects : suspects;
    if (is_finite && t == 1) {
      values = corrected(program, shift, hinges, step, std::move(values));
      bend = values.tail(x.size()) - y;
    }
    const double fall = start_ - merit_.of(values);
    const bool is_tie = t * linear_fall_ <= tie_;
    const Vector reached = values.tail(x.size());
    if (is_finite && (is_tie ? fall >= -tie_ : fall >= kArmijoShare * t * linear_fall_)) {
      if (auto there = problem_.linearise(std::move(values))) {
        const double expected = t * linear_fall_ - t * t * (linear_fall_ - model_fall_);
        return {std::move(there), suspects.any() ? 1 : t, is_tie ? 1 : fall / expected,
                fall <= tie_};
      }
      is_finite = false;
    }
    if (t < 1 && is_finite && !bend.isZero(0) &&
        merit_.penalty(values) - merit_.penalty(program.at().values) > t * linear_fall_) {
      return {nullptr, t, 0, false, true};
    }
    suspects = is_finite ? Mask() : lands_on_bound(x, reached);
    if (suspects.any()) {
      t *= kShortOfBound;
    } else if (is_finite && !is_tie) {  // To the minimum of the parabola.
      t *=
          std::clamp(t * linear_fall_ / (2 * (t * linear_fall_ - fall)), kHarshestCut, kMildestCut);
    } else {
      t *= is_finite ? kHarshestCut : kMildestCut / 2;
    }
  }
}

}  // namespace largestep
