#include "subproblem/box_l1_step.hpp"

#include <utility>

#include "subproblem/active_set.hpp"

namespace largestep {
namespace {

// With no upper end, a μ that leaves the quadratic indefinite rises by this factor.
constexpr double kShiftRise = 4;

// The minimiser is that of the quadratic with the shift μ = slope(r).
void search_shift(Pencil& pencil, const Vector& g, const BoxL1& box_l1,
                  const Regulariser& regulariser, Tolerance tolerance, double mu,
                  QuadraticStep& step) {
  const Metric& metric = pencil.metric();
  const Vector zero = Vector::Zero(g.size()), offset = metric.times(regulariser.from_centre(zero));
  const double longest =
      2 * regulariser.radius(zero) +
      regulariser.length(0, metric.dual_norm(box_l1.least_norm_subgradient(zero, g)));
  const double bound = pencil.direct() ? definite_shift(pencil) : kInfinity;
  double low = regulariser.shift, high = bound + regulariser.slope(longest) + kTiny;
  mu = first_shift(mu, low, high);
  Budget budget(g.size(), tolerance.most_products);
  for (int attempt = 0; attempt < kMostShifts && !budget.is_spent(); ++attempt) {
    const bool closed = attempt > 0 && low >= (1 - kClosedBracket) * high;
    if (closed) mu = high;
    ActiveSetStep found =
        solve_by_active_set(pencil, g + mu * offset, box_l1, mu,
                            {tolerance.absolute / 2, tolerance.relative / 2}, budget);
    double next = kNaN;
    if (found.convex && all_finite(found.h)) {
      const Vector outward = metric.times(regulariser.from_centre(found.h));
      const double r = regulariser.radius(found.h), slope = regulariser.slope(r);
      const double residual = metric.dual_norm(
          box_l1.least_norm_subgradient(found.h, g + found.hessian_h + slope * outward));
      // The curvature κ along the step, for which r(μ + δ) ≈ r·κ/(κ + δ).
      const double squared = found.h.dot(metric.times(found.h)) + kTiny;
      const double kappa = mu + std::max(0.0, found.h.dot(found.hessian_h) / squared);
      step.converged = residual <= tolerance.at(regulariser, r);
      step.h = std::move(found.h);
      step.hessian_h = std::move(found.hessian_h);
      if (closed || step.converged || !(std::abs(mu - slope) > kNearEnough * kappa)) return;
      (mu > slope ? high : low) = mu;
      next = regulariser.slope(regulariser.length(kappa - mu, r * kappa));
    } else {
      if (closed) return;
      step.negative_curvature = low = std::min(high, std::max(mu, found.negative_curvature));
    }
    if (!(next > low && next < high))
      next = high < kInfinity ? middle_shift(low, high) : kShiftRise * low;
    mu = next;
  }
}

}  // namespace

QuadraticStep solve_with_box_l1(Pencil& pencil, const Vector& g, const BoxL1* box_l1,
                                const Regulariser& regulariser, Tolerance tolerance,
                                double shift_guess) {
  if (!box_l1) return solve_quadratic(pencil, g, regulariser, tolerance, shift_guess);
  const Vector zero = Vector::Zero(g.size()), w = box_l1->least_norm_subgradient(zero, g);
  const Mask active = box_l1->active(zero, w);
  QuadraticStep step{zero, zero};
  // While no variable leaves a breakpoint, the smooth step on the face is likely to be the answer.
  if (regulariser.offset.size() == 0 && same_mask(active, box_l1->on_breakpoint(zero))) {
    pencil.hessian().set_active(active);
    QuadraticStep smooth = solve_quadratic(pencil, w, regulariser, tolerance, shift_guess);
    const Vector cut = advance(zero, 1, smooth.h, box_l1->stops(zero, w, smooth.h));
    const double r = regulariser.radius(cut);
    const double on_active = pencil.metric().dual_norm(cleared(
        box_l1->least_norm_subgradient(cut, g + smooth.hessian_h + regulariser.gradient(cut, r)),
        !active));
    const double allowed = pencil.direct() ? 0 : tolerance.at(regulariser, r);
    if (cut == smooth.h && on_active <= allowed) return smooth;
    step.negative_curvature = smooth.negative_curvature;
    // A step that the breakpoints cut needs a smaller shift, unless the shift makes H definite.
    shift_guess = smooth.negative_curvature > 0 && !std::isnan(pencil.shift())
                      ? pencil.shift()
                      : regulariser.slope(r);
  }
  search_shift(pencil, g, *box_l1, regulariser, tolerance, shift_guess, step);
  return step;
}

}  // namespace largestep
