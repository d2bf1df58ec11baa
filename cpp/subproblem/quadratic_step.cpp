// The minimiser solves (H + μM)h = −g with μ = slope(‖h‖) and H + μM positive semidefinite.
// Newton's method on μ finds a factorisation near enough; conjugate gradients, preconditioned by
// it, do the rest. Without a factorisation they do it all.
#include "subproblem/quadratic_step.hpp"

#include <utility>

#include "linalg/runtime.hpp"

namespace largestep {
namespace {

// The hard case: g has no part along the lowest eigenvector, so h must be lengthened along it.
// H + μM is nearly singular here, and inverse iteration finds that vector.
void add_lowest_eigenvector(const Pencil& pencil, const Regulariser& regulariser, Vector& h) {
  const Metric& metric = pencil.metric();
  Vector z = generic_vector(h.size());
  for (int iteration = 0; iteration < 3; ++iteration) {
    z = metric.times(std::move(z));
    pencil.solve(z);
    z /= metric.norm(z);
  }
  const double r = std::pow((pencil.shift() - regulariser.shift) / regulariser.weight,
                            1.0 / (regulariser.order - 1));
  const Vector weighted = metric.times(h);
  const double along = weighted.dot(z), room = along * along + r * r - weighted.dot(h);
  if (std::isfinite(room) && room > 0) h += (std::copysign(std::sqrt(room), along) - along) * z;
}

void search_shift(Pencil& pencil, const Vector& g, const Regulariser& regulariser,
                  Tolerance tolerance, double mu, QuadraticStep& step) {
  const Metric& metric = pencil.metric();
  const double bound = pencil.norm_bound();
  // At `high`, ‖h‖ is at most the length that has this slope when H = 0.
  double low = regulariser.shift;
  double high = definite_shift(pencil) +
                regulariser.slope(regulariser.length(0, metric.dual_norm(g))) + kTiny;
  double indefinite_at = 0;
  mu = first_shift(mu, low, high);
  for (int attempt = 0; attempt < kMostShifts; ++attempt) {
    const bool closed =
        attempt > 0 && high - low <= std::clamp(tolerance.relative, 1e-10, kClosedBracket) * high;
    if (closed) mu = high;
    double next = kNaN;
    if (pencil.factor(mu)) {
      step.h = -g;
      pencil.solve(step.h);
      const double r = metric.norm(step.h), excess = mu - regulariser.slope(r);
      if (closed) {
        const bool real = indefinite_at > 1e-8 * bound && indefinite_at == low;
        if (real && excess > 0) add_lowest_eigenvector(pencil, regulariser, step.h);
        return;
      }
      // Newton's method on 1/r(μ), which is concave and nearly linear: r(μ + δ) ≈ r·κ/(κ + δ).
      const Vector weighted = metric.times(step.h);
      Vector w = weighted / r;
      pencil.solve(w);
      const double kappa = r / w.dot(weighted);
      // After a failed factorisation, a shift that is too large may be hiding the hard case.
      const bool may_be_hard = indefinite_at > 1e-8 * bound && mu - excess < indefinite_at;
      if (std::abs(excess) <= kNearEnough * kappa && !may_be_hard) return;
      (excess > 0 ? high : low) = mu;
      next = regulariser.slope(regulariser.length(kappa - mu, r * kappa));
    } else {
      if (closed) return;
      low = mu;
      step.negative_curvature = indefinite_at = low;
    }
    mu = next > low && next < high ? next : middle_shift(low, high);
  }
}

// The subproblem along h + t·p, from inner products alone.
struct Ray {
  const Regulariser& regulariser;
  double slope, php, hh, hp, pp;

  // The first t > 0 found where the derivative vanishes: Newton's method inside a bracket.
  double minimise() const {
    const double mu0 = regulariser.slope(std::sqrt(hh));
    if (regulariser.weight == 0) return -slope / (php + mu0 * pp);
    const double length = std::sqrt(pp);
    double t = regulariser.length(php / pp + mu0 - regulariser.shift, -slope / length) / length;
    double low = 0, high = kInfinity;
    for (int iteration = 0; iteration < 60; ++iteration) {
      const double rr = std::max(hh + t * (2 * hp + t * pp), kTiny);
      const double mu = regulariser.slope(std::sqrt(rr)), along = hp + t * pp;
      const double first = slope + t * (php + mu * pp) + (mu - mu0) * hp;
      if (std::abs(first) <= -1e-8 * slope) break;
      (first < 0 ? low : high) = t;
      const double curvature =
          (regulariser.order - 1) * (mu - regulariser.shift) * along * (along / rr);
      const double next = t - first / (php + mu * pp + curvature);
      t = next > low && next < high ? next : high < kInfinity ? (low + high) / 2 : 4 * t;
    }
    return t;
  }
};

// Polak–Ribière with exact line searches, so negative curvature needs no special care.
void conjugate_gradients(Pencil& pencil, const Vector& g, const Regulariser& regulariser,
                         Tolerance tolerance, QuadraticStep& step) {
  Hessian& hessian = pencil.hessian();
  const Metric& metric = pencil.metric();
  const Index most = pencil.direct() ? 50 : most_krylov_steps(g.size());
  Vector &h = step.h, residual, z, last_z, p, room;
  double last_product = 0;
  for (Index iteration = 0; iteration < most && iteration < tolerance.most_products; ++iteration) {
    const double r = metric.norm(h);
    residual = g + step.hessian_h + regulariser.slope(r) * metric.times(h, room);
    clear(residual, hessian.active());
    const double left = metric.dual_norm(residual);
    step.converged = left <= tolerance.at(regulariser, r);
    if (step.converged) break;
    z = residual;
    pencil.solve(z);
    const double product = z.dot(residual);
    const double beta = iteration > 0 ? (product - last_z.dot(residual)) / last_product : 0;
    if (beta > 0) {
      p = beta * p - z;
    } else {
      p = -z;
    }
    const Vector hp = hessian.apply(p);
    const Vector& weighted = metric.times(p, room);
    const Ray ray{regulariser, residual.dot(p), p.dot(hp), r * r, h.dot(weighted), p.dot(weighted)};
    step.negative_curvature = std::max(step.negative_curvature, -ray.php / ray.pp);
    const double t = ray.slope < 0 ? ray.minimise() : kNaN;
    if (!(t > 0 && t < kInfinity)) break;
    h += t * p;
    step.hessian_h += t * hp;
    z.swap(last_z);
    last_product = product;
  }
}

}  // namespace

QuadraticStep solve_quadratic(Pencil& pencil, const Vector& g, const Regulariser& regulariser,
                              Tolerance tolerance, double shift_guess) {
  QuadraticStep step;
  if (pencil.direct()) {
    search_shift(pencil, g, regulariser, tolerance, shift_guess, step);
  } else {
    pencil.factor(shift_guess);
  }
  if (step.h.size() > 0 && all_finite(step.h)) {
    step.hessian_h = pencil.hessian().apply(step.h);
  } else {
    step.h = step.hessian_h = Vector::Zero(g.size());
  }
  if (!std::isnan(pencil.shift())) conjugate_gradients(pencil, g, regulariser, tolerance, step);
  return step;
}

}  // namespace largestep
