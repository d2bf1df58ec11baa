#include "step/subproblem.hpp"

#include <utility>

#include "linalg/runtime.hpp"
#include "step/line_search.hpp"
#include "step/secant_faces.hpp"
#include "step/separable_step.hpp"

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
constexpr int kCorrectionTrials = 10;        // The first nearly always passes.
constexpr int kCorrectionPairs = 20;         // All that a loose solve makes.
constexpr double kCorrectionFlatness = 0.9;  // Wolfe's usual constant for Newton-like steps.

class RegularisedModel final : public Function {
 public:
  RegularisedModel(TaylorModel& model, const Regulariser& regulariser, double longest)
      : model_(model), regulariser_(regulariser), longest_(longest) {}

  double evaluate(const Vector& h, Vector& gradient, double /*ceiling*/) override {
    checkpoint();
    const double r = regulariser_.radius(h);
    if (r > longest_) return kInfinity;
    const double value = model_.evaluate(h, gradient);
    gradient += regulariser_.slope(r) * regulariser_.from_centre(h);
    return value + regulariser_.value(r);
  }
  const Separable* term() const override { return model_.term(); }

 private:
  TaylorModel& model_;
  const Regulariser& regulariser_;
  double longest_;
};

// Newton steps on m that keep the factorisation of H + μI and learn the rest of m's Hessian from
// secants. The line search makes m fall, also where it is not convex.
Point correct(TaylorModel& model, const Regulariser& regulariser, Tolerance tolerance,
              const Vector& second_order_step, Effort effort) {
  RegularisedModel m(model, regulariser, effort.reach * regulariser.radius(second_order_step));
  Point point = evaluate(m, second_order_step);
  const double at_zero = regulariser.value(norm(regulariser.offset));
  for (int halving = 0; halving < kMostHalvings && !(point.value <= at_zero); ++halving) {
    point = evaluate(m, point.x / 2);
  }
  if (!point.finite()) return point;

  Hessian& hessian = *model.hessian();
  LineSearch search(m, kModelPrecision, kCorrectionTrials);
  SecantMemory memory(kCorrectionPairs);
  Point best = point;
  const double scale =
      hessian.diagonal().size() > 0 ? 1 : norm(point.x) / model.centre().gradient_norm;
  const int most = std::min(effort.most_corrections, !hessian.direct() ? kMostKrylovCorrections
                                                     : tolerance.relative > kLooseTolerance
                                                         ? kMostLooseCorrections
                                                         : kMostTightCorrections);
  for (int count = 0, idle = 0; count < most; ++count) {
    const double r = regulariser.radius(point.x), mu = regulariser.slope(r),
                 factorised = hessian.shift();
    if (point.gradient_norm <= tolerance.at(regulariser, r)) return point;
    const bool stale = (count + 1) % kRefactorPeriod == 0 &&
                       (mu > kStaleShift * factorised || kStaleShift * mu < factorised);
    if (stale && !hessian.factor(mu)) hessian.factor(factorised);
    if (count == 0 || stale) memory.restart(model.hessian(), point.gradient, scale);

    auto found = search.run(point, secant_step(memory, m.term(), point), 1, kCorrectionFlatness);
    if (found.t == 0) break;
    learn_step(memory, m.term(), point, found.point, found.point.x - point.x);
    point = std::move(found.point);
    if (point.gradient_norm < best.gradient_norm || point.value < best.value - search.noise(best)) {
      best = point;
      idle = 0;
    } else if (++idle > (hessian.direct() ? kMostIdleCorrections : kMostIdleKrylovCorrections)) {
      break;
    }
  }
  return best;
}

}  // namespace

TensorStep solve_subproblem(TaylorModel& model, const Regulariser& regulariser, Tolerance tolerance,
                            double shift_guess, Effort effort) {
  const Vector& g = model.centre().smooth_gradient();
  const Separable* term = model.term();
  const auto penalty = [&](const Vector& h) { return term ? term->value(h) : 0; };
  TensorStep step;
  if (model.order() == 1) {
    const double slope = regulariser.slope(0);
    step.h = -regulariser.from_centre(g / slope);
    for (Index i = 0; term && i < g.size(); ++i) step.h[i] = term->proximal(i, step.h[i], slope);
    step.taylor_value = model.evaluate(step.h, step.taylor_gradient) + penalty(step.h);
    step.length = regulariser.radius(step.h);
    return step;
  }

  Tolerance first = tolerance;
  if (model.order() > 2) first.relative = std::max(first.relative, kStartTolerance);
  QuadraticStep quadratic =
      solve_separable(*model.hessian(), g, term, regulariser, first, shift_guess);
  step.negative_curvature = quadratic.negative_curvature;
  const auto pull = [&] {
    return Vector(regulariser.slope(step.length) * regulariser.from_centre(step.h));
  };
  if ((model.order() == 2 && (!term || quadratic.converged)) ||
      std::isnan(model.hessian()->shift())) {
    step.h = std::move(quadratic.h);
    step.length = regulariser.radius(step.h);
    step.taylor_value = step.h.dot(g + quadratic.hessian_h / 2) + penalty(step.h);
    step.taylor_gradient = g + quadratic.hessian_h;
    const Vector residual = step.taylor_gradient + pull();
    step.residual = term ? norm(term->shortest(step.h, residual)) : norm(residual);
    return step;
  }

  Point point = correct(model, regulariser, tolerance, quadratic.h, effort);
  step.h = point.finite() ? std::move(point.x) : std::move(quadratic.h);
  step.length = regulariser.radius(step.h);
  step.residual = point.gradient_norm;
  step.taylor_value = point.value - regulariser.value(step.length);
  step.taylor_gradient = g;
  if (point.finite()) step.taylor_gradient = point.smooth_gradient() - pull();
  return step;
}

}  // namespace largestep
