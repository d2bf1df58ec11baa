#include "termination/lbfgs_check.hpp"

#include <utility>

#include "termination/criteria.hpp"

namespace largestep {
namespace {

// A difference raises Φ by this many times its noise for each variable: clear of the gradient's
// noise, which is far larger when it comes from values, and yet local.
constexpr double kRiseWithGradients = 1e4, kRiseWithValues = 5e6;
// Where Φ is about zero its noise is no guide. The stiffest variable then moves by this share.
constexpr double kLeastMove = 1e-7;
// No variable moves by more than this share of max(|x|, 1).
constexpr double kMostMove = 1e-2;
// The finding holds for this many differences' lengths around.
constexpr double kReach = 10;
// The values must agree with the gradients to this share of the rise. The second also bounds the
// truncation of a gradient from values, whose steps are a sixteenth as long.
constexpr double kAgreement = 0.1, kAgreementOfValues = 1e-3;
// What may be left of v, whose entries are about 1. A hidden direction passes by about this chance.
// Exact gradients can keep a run on a saddle's ridge, where the bias of differences would push it
// off. So they must reach the first, which is 30 times their usual truncation for a few variables.
constexpr double kLeftOfFew = 3e-4, kMostLeft = 0.02;
// Saddles and plateaus need a Φ that is not convex, so signs of that tighten the second.
constexpr double kCaution = 0.1;
// A direction with less than this share of the usual curvature is left to a measured Hessian.
constexpr double kWeakest = 1e-7;
// Once a correction is this share of what is left, the differences' own error hides the rest.
constexpr double kStalled = 1e-4;

}  // namespace

LbfgsCheck check_lbfgs(Evaluator& evaluator, Lbfgs& lbfgs, const Point& point, double noise,
                       const Vector& sizes) {
  const Index size = point.x.size();
  const Eigen::ArrayXd roots = lbfgs.first_diagonal().array().sqrt();
  const bool by_values = !evaluator.capabilities().gradient, small = size <= kSmallProblem;
  // Among many variables, exact gradients share the rise: the noise of a sum grows with its length
  // while that of a slope does not, and the truncation of all the entries adds up.
  const double share = small ? 1 : kSmallProblem / static_cast<double>(size);
  const double each = by_values ? kRiseWithValues : kRiseWithGradients * share;
  const double rise =
      std::max(std::sqrt(each * noise),
               kLeastMove * largest(roots * cleared(sizes, lbfgs.active()).array()));
  const Vector steps = evaluated((rise / roots).min(kMostMove * point.x.array().abs().max(1.0)));
  LbfgsCheck check{false, 1, point.x, kReach * steps, lbfgs.active()};
  const Vector& gradient = point.smooth_gradient();

  const double agreement = by_values ? kAgreementOfValues : kAgreement;
  // Rounds the direction to a step of the usual length, and gives H times that. It gives nothing
  // unless Φ is smooth and convex there.
  const auto product = [&](Vector& direction) {
    assign(direction, (point.x + direction / largest(direction.cwiseQuotient(steps))) - point.x);
    const Point there = evaluator.difference_at(evaluated(point.x + direction));
    if (!there.finite()) return Vector();
    Vector change = cleared(evaluated(there.gradient - gradient), check.active);
    const double curvature = dot(direction, change);
    const double unexplained =
        there.value - (point.value - point.penalty) - dot(gradient, direction) - curvature / 2;
    const bool fits = curvature > kWeakest * total((direction.array() * roots).square()) &&
                      std::abs(unexplained) <= agreement * curvature + noise;
    if (!fits) change.resize(0);
    return change;
  };

  const bool wary = evaluator.convexity().violated() || lbfgs.has_seen_concavity();
  double allowed = kMostLeft * (wary ? kCaution : 1);
  if (!by_values) {  // The truncation of many entries adds up.
    const double many = small ? 1 : std::sqrt(static_cast<double>(size) / kFewVariables);
    allowed = std::min(allowed, kLeftOfFew * many);
  }
  // Exact differences would finish within d; two more absorb their errors. Among many variables the
  // check may cost only about as much as the run has.
  Index budget = size + 2;
  if (!small) budget = std::min<Index>(budget, evaluator.counts().evaluations + kFewVariables);

  const auto length = [&](const auto& v) {
    return std::sqrt(total(v.cwiseQuotient(steps).cwiseAbs2()));
  };
  Vector left = cleared(steps.cwiseProduct(generic_vector(size)), check.active);
  check.passed = check.active.count() == size;
  Vector residual = check.passed ? Vector() : product(left);
  for (; residual.size() > 0; --budget) {
    Vector direction = lbfgs.solve(residual);
    const double missing = length(left - direction);
    check.passed = missing <= allowed;
    if (check.passed || budget == 0 || length(direction) < kStalled * missing) break;
    const double expected = dot(direction, residual);
    Vector change = product(direction);
    if (change.size() == 0) break;
    const double slope = dot(direction, residual), curvature = dot(direction, change),
                 t = slope / curvature;
    check.least_share = std::min(check.least_share, expected / (t * slope));
    for_pieces(size, [&](Piece of) {
      of(left) -= t * of(direction);
      of(residual) -= t * of(change);
    });
    lbfgs.learn(std::move(direction), std::move(change));
  }
  return check;
}

}  // namespace largestep
