#include "subproblem/box_l1_step.hpp"

#include <utility>

#include "subproblem/active_set.hpp"

namespace largestep {
namespace {

// Bisection alone narrows the range of a double to a closed bracket in a fifth of these.
constexpr int kMostShifts = 60;
// A bracket on μ is closed when its ends are within this share.
constexpr double kClosed = 0.05;
// With no upper end, a μ that leaves the quadratic indefinite rises by this factor.
constexpr double kShiftRise = 4;

// The curvature κ along the step, for which r(μ + δ) ≈ r·κ/(κ + δ). `unit` is the gradient of r.
double stiffness(const Pencil& pencil, const ActiveSetStep& step, const Vector& unit, double mu) {
  if (!pencil.direct()) {
    const double squared = step.h.dot(pencil.metric().times(step.h));
    return mu + std::max(0.0, step.h.dot(step.hessian_h) / (squared + kTiny));
  }
  Vector solved = unit;
  pencil.solve(solved);
  return std::fmin(1 / unit.dot(solved), pencil.norm_bound() + mu);
}

// The minimiser is that of the quadratic with the shift μ = slope(r).
void search_shift(Pencil& pencil, const Vector& g, const BoxL1& box_l1,
                  const Regulariser& regulariser, Tolerance tolerance, double mu, Vector start,
                  QuadraticStep& step) {
  const Metric& metric = pencil.metric();
  const Vector zero = Vector::Zero(g.size()), offset = metric.times(regulariser.from_centre(zero));
  const double longest =
      2 * regulariser.radius(zero) +
      regulariser.length(0, metric.dual_norm(box_l1.least_norm_subgradient(zero, g)));
  const double bound = pencil.direct() ? 1.01 * pencil.norm_bound() : kInfinity;
  double low = regulariser.shift, high = bound + regulariser.slope(longest) + kTiny;
  mu = first_shift(mu, low, high);
  for (int attempt = 0; attempt < kMostShifts; ++attempt) {
    const bool closed = attempt > 0 && low >= (1 - kClosed) * high;
    if (closed) mu = high;
    ActiveSetStep found =
        solve_by_active_set(pencil, g + mu * offset, box_l1, mu,
                            {tolerance.absolute / 2, tolerance.relative / 2}, start);
    double next = kNaN;
    if (found.convex && all_finite(found.h)) {
      const Vector outward = metric.times(regulariser.from_centre(found.h));
      const double r = regulariser.radius(found.h), slope = regulariser.slope(r);
      const double left = metric.dual_norm(
          box_l1.least_norm_subgradient(found.h, g + found.hessian_h + slope * outward));
      const double kappa = stiffness(pencil, found, outward / r, mu);
      step.converged = left <= tolerance.at(regulariser, r);
      step.h = start = std::move(found.h);
      step.hessian_h = std::move(found.hessian_h);
      if (closed || step.converged || !(std::abs(mu - slope) > kNearEnough * kappa)) return;
      (mu > slope ? high : low) = mu;
      next = regulariser.slope(regulariser.length(kappa - mu, r * kappa));
    } else {
      if (closed) return;
      step.negative_curvature = low = std::min(high, std::max(mu, found.negative_curvature));
    }
    mu = next > low && next < high ? next
         : high < kInfinity        ? std::sqrt(std::max(low, 1e-16 * high)) * std::sqrt(high)
                                   : kShiftRise * low;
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
  Vector start;
  // While no variable leaves a breakpoint, the smooth step on the face is likely to be the answer.
  if (regulariser.offset.size() == 0 && same_mask(active, box_l1->on_breakpoint(zero))) {
    pencil.hessian().set_active(active);
    QuadraticStep smooth = solve_quadratic(pencil, w, regulariser, tolerance, shift_guess);
    start = advance(zero, 1, smooth.h, box_l1->stops(zero, w, smooth.h));
    const double r = regulariser.radius(start);
    const double pull = pencil.metric().dual_norm(cleared(
        box_l1->least_norm_subgradient(start, g + smooth.hessian_h + regulariser.gradient(start, r)),
        !active));
    const double allowed = pencil.direct() ? 0 : tolerance.at(regulariser, r);
    if (start == smooth.h && pull <= allowed) return smooth;
    step.negative_curvature = smooth.negative_curvature;
    // A step that the breakpoints cut needs less of a shift, unless it is to make up for that.
    shift_guess = smooth.negative_curvature > 0 && !std::isnan(pencil.shift())
                      ? pencil.shift()
                      : regulariser.slope(r);
  }
  search_shift(pencil, g, *box_l1, regulariser, tolerance, shift_guess, std::move(start), step);
  return step;
}

}  // namespace largestep
