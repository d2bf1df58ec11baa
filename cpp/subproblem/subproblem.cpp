#include "subproblem/subproblem.hpp"

#include <utility>

#include "linalg/runtime.hpp"
#include "linesearch/line_search.hpp"
#include "subproblem/box_l1_step.hpp"
#include "subproblem/lbfgs_step.hpp"
#include "subproblem/metric_box_l1.hpp"

namespace largestep {
namespace {

// Corrections end after this many in a row that lower neither m nor its gradient.
// Without a factorisation each gains less, so more are allowed.
constexpr int kMostIdleCorrections = 8, kMostIdleKrylovCorrections = 80;
// On a factorisation a correction gains a digit in a few steps, so a tolerance looser than
// kLooseTolerance needs few. Without one they converge like conjugate gradients.
constexpr int kMostLooseCorrections = 20, kMostTightCorrections = 100,
              kMostKrylovCorrections = 1000;
constexpr double kLooseTolerance = 1e-3;
// The second-order step only starts the higher orders, so it need not be precise.
constexpr double kStartTolerance = 0.01;
constexpr int kMostHalvings = 30;  // A start that is a billion times too long is of no use.
// A factorisation costs several corrections, so it is renewed at most this often, and only when
// its shift is off by this factor.
constexpr int kRefactorPeriod = 10;
constexpr double kStaleShift = 4;
// The terms of m cancel, so its values have lost about two digits.
constexpr double kModelPrecision = 100 * kEpsilon;
constexpr int kCorrectionTrials = 10;  // The first nearly always passes.
constexpr int kCorrectionPairs = 20;   // All that a loose solve makes.

class RegularisedModel final : public Function {
 public:
  RegularisedModel(TaylorModel& model, const Regulariser& regulariser, double longest)
      : model_(model), regulariser_(regulariser), longest_(longest) {}

  double evaluate(const Vector& h, Vector& gradient, double /*ceiling*/) override {
    checkpoint();
    const double r = regulariser_.radius(h);
    if (r > longest_) return kInfinity;
    const double value = model_.evaluate(h, gradient);
    gradient += regulariser_.gradient(h, r);
    return value + regulariser_.value(r);
  }
  const BoxL1* box_l1() const override { return model_.box_l1(); }

 private:
  TaylorModel& model_;
  const Regulariser& regulariser_;
  double longest_;
};

// Newton steps on m that keep the factorisation of H + μM and learn the rest of m's Hessian from
// secants. The line search makes m fall, also where it is not convex. The point that it returns has
// its gradient's dual norm.
Point correct(TaylorModel& model, Pencil& pencil, const Regulariser& regulariser,
              Tolerance tolerance, const Vector& second_order_step, Effort effort) {
  RegularisedModel m(model, regulariser, effort.reach * regulariser.radius(second_order_step));
  const Metric& metric = pencil.metric();
  Point point = evaluate(m, second_order_step);
  const double at_zero = regulariser.value(regulariser.radius(Vector::Zero(point.x.size())));
  for (int halving = 0; halving < kMostHalvings && !(point.value <= at_zero); ++halving) {
    point = evaluate(m, point.x / 2);
  }
  if (!point.finite()) return point;

  LineSearch search(m, kModelPrecision, kCorrectionTrials);
  Lbfgs lbfgs(kCorrectionPairs);
  point.gradient_norm = metric.dual_norm(point.gradient);
  Point best = point;
  // Otherwise the preconditioner is the metric, which knows nothing of H's size.
  const bool knows_size = pencil.direct() || (pencil.factorised() == model.hessian() &&
                                              model.hessian()->diagonal().size() > 0);
  const double scale =
      knows_size ? 1 : metric.norm(point.x) / metric.dual_norm(model.centre().gradient);
  const int most = std::min(effort.most_corrections, !pencil.direct() ? kMostKrylovCorrections
                                                     : tolerance.relative > kLooseTolerance
                                                         ? kMostLooseCorrections
                                                         : kMostTightCorrections);
  for (int count = 0, idle = 0; count < most; ++count) {
    const double r = regulariser.radius(point.x), mu = regulariser.slope(r),
                 factorised = pencil.shift();
    if (point.gradient_norm <= tolerance.at(regulariser, r)) return point;
    const bool stale = (count + 1) % kRefactorPeriod == 0 &&
                       (mu > kStaleShift * factorised || kStaleShift * mu < factorised);
    if (stale && !pencil.factor(mu)) pencil.factor(factorised);
    if (count == 0 || stale) lbfgs.restart(pencil.factorised(), point.gradient, scale);

    auto found = search.run(point, lbfgs_step(lbfgs, m.box_l1(), point), 1);
    if (found.t == 0) break;
    learn_step(lbfgs, m.box_l1(), point, found.point, found.point.x - point.x);
    point = std::move(found.point);
    if (!metric.euclidean()) point.gradient_norm = metric.dual_norm(point.gradient);
    if (point.gradient_norm < best.gradient_norm || point.value < best.value - search.noise(best)) {
      best = point;
      idle = 0;
    } else if (++idle > (pencil.direct() ? kMostIdleCorrections : kMostIdleKrylovCorrections)) {
      break;
    }
  }
  return best;
}

}  // namespace

ModelStep solve_subproblem(TaylorModel& model, const Regulariser& regulariser, Tolerance tolerance,
                           double shift_guess, Effort effort) {
  const Vector& g = model.centre().smooth_gradient();
  const BoxL1* box_l1 = model.box_l1();
  const auto penalty = [&](const Vector& h) { return box_l1 ? box_l1->value(h) : 0; };
  ModelStep step;
  if (model.order() == 1) {
    const Vector slope = g + regulariser.gradient(Vector::Zero(g.size()), 0);
    step.h = first_order_step(regulariser.metric, box_l1, slope, regulariser.slope(0));
    step.taylor_value = model.evaluate(step.h, step.taylor_gradient) + penalty(step.h);
    step.length = regulariser.radius(step.h);
    return step;
  }

  Tolerance first = tolerance;
  if (model.order() > 2) first.relative = std::max(first.relative, kStartTolerance);
  Pencil pencil(model.hessian(), regulariser.metric);
  QuadraticStep quadratic = solve_with_box_l1(pencil, g, box_l1, regulariser, first, shift_guess);
  step.negative_curvature = quadratic.negative_curvature;
  const auto of_regulariser = [&] { return regulariser.gradient(step.h, step.length); };
  const auto factorised = [&] {
    return std::isnan(pencil.shift()) ? nullptr : pencil.factorised();
  };
  if ((model.order() == 2 && (!box_l1 || quadratic.converged)) || !factorised()) {
    step.h = std::move(quadratic.h);
    step.length = regulariser.radius(step.h);
    step.taylor_value = step.h.dot(g + quadratic.hessian_h / 2) + penalty(step.h);
    step.taylor_gradient = g + quadratic.hessian_h;
    const Vector residual = step.taylor_gradient + of_regulariser();
    step.residual = regulariser.metric.dual_norm(
        box_l1 ? box_l1->least_norm_subgradient(step.h, residual) : residual);
    step.factorised = factorised();
    return step;
  }

  Point point = correct(model, pencil, regulariser, tolerance, quadratic.h, effort);
  step.h = point.finite() ? std::move(point.x) : std::move(quadratic.h);
  step.length = regulariser.radius(step.h);
  step.residual = point.gradient_norm;
  step.factorised = factorised();
  step.taylor_value = point.value - regulariser.value(step.length);
  step.taylor_gradient = g;
  if (point.finite()) step.taylor_gradient = point.smooth_gradient() - of_regulariser();
  return step;
}

}  // namespace largestep
