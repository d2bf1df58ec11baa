#include "hessian/lbfgs_check.hpp"

#include <utility>

#include "linalg/passes.hpp"

namespace largestep {
namespace {

// A difference raises Φ by this many times its noise for each variable: clear of the gradient's
// noise, which is far larger when it comes from values, and yet local.
constexpr double kRiseWithGradients = 1e4, kRiseWithValues = 5e6;
// Beyond so many variables, exact gradients share that rise: the noise of a sum grows with its
// length while that of a slope does not, and the truncation of all the entries adds up.
constexpr double kMostRises = 100;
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
constexpr double kLeft = 0.02;
// Saddles and plateaus need a Φ that is not convex, so signs of that tighten it.
constexpr double kCaution = 0.1;
// Exact gradients can keep a run on a saddle's ridge, where the bias of differences would push it
// off. So up to kLargestFinished they must reach this, which is 30 times their usual truncation.
constexpr double kLeftOfFew = 3e-4;
// A direction with less than this share of the usual curvature is left to a measured Hessian.
constexpr double kWeakest = 1e-7;
// Once a correction is this share of what is left, the differences' own error hides the rest.
constexpr double kStalled = 1e-4;
// Exact differences would finish within d; a few more absorb their errors. Beyond this size the
// check may cost only as much as the run has.
constexpr Index kSpareProducts = 2, kLargestFinished = 100;

}  // namespace

double LbfgsCheck::share(const Vector& gradient, const Vector& step) const {
  const double bound = total(gradient.cwiseAbs2().cwiseQuotient(weakest));
  return bound > 0 ? std::clamp(-dot(gradient, step) / bound, least_share, 1.0) : 1;
}

double lbfgs_check_depth(Index size) {
  return std::log(static_cast<double>(size)) - 2 * std::log(kLeft);
}

LbfgsCheck check_lbfgs(Evaluator& evaluator, Lbfgs& lbfgs, const Point& point, double noise,
                       const Vector& sizes) {
  const Index size = point.x.size();
  const Eigen::ArrayXd roots = lbfgs.first_diagonal().array().sqrt();
  const double each =
      !evaluator.capabilities().gradient
          ? kRiseWithValues
          : kRiseWithGradients * std::min(1.0, kMostRises / static_cast<double>(size));
  const double rise =
      std::max(std::sqrt(each * noise),
               kLeastMove * largest(roots * cleared(sizes, lbfgs.active()).array()));
  const Vector steps = evaluated((rise / roots).min(kMostMove * point.x.array().abs().max(1.0)));
  LbfgsCheck check{false, 1, roots.square(), point.x, kReach * steps, lbfgs.active()};
  const Vector& gradient = point.smooth_gradient();

  const double agreement = !evaluator.capabilities().gradient ? kAgreementOfValues : kAgreement;
  // Rounds `way` to a step of the usual length; H·way, or nothing if Φ is not a smooth bowl there.
  const auto product = [&](Vector& direction) {
    assign(direction, (point.x + direction / largest(direction.cwiseQuotient(steps))) - point.x);
    const Point there = evaluator.difference_at(evaluated(point.x + direction));
    if (!there.finite()) return Vector();
    Vector change = cleared(evaluated(there.gradient - gradient), check.active);
    const double curvature = dot(direction, change);
    const double unexplained =
        there.value - (point.value - point.penalty) - dot(gradient, direction) - curvature / 2;
    const bool bowl = curvature > kWeakest * total((direction.array() * roots).square()) &&
                      std::abs(unexplained) <= agreement * curvature + noise;
    if (!bowl) change.resize(0);
    return change;
  };

  const bool wary = evaluator.seen_nonconvex() || lbfgs.has_seen_concavity();
  const bool thorough = size <= kLargestFinished && evaluator.capabilities().gradient;
  const double allowed = thorough ? kLeftOfFew : kLeft * (wary ? kCaution : 1);
  Index budget = size + kSpareProducts;
  if (size > kLargestFinished)
    budget = std::min<Index>(budget, evaluator.counts().evaluations + 10);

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
    const double weaker = curvature / total(direction.cwiseAbs2().cwiseProduct(check.weakest));
    if (weaker < 1) check.weakest *= weaker;
    for_pieces(size, [&](Piece of) {
      of(left) -= t * of(direction);
      of(residual) -= t * of(change);
    });
    lbfgs.learn(std::move(direction), std::move(change));
  }
  return check;
}

}  // namespace largestep
