#include "step/error_estimate.hpp"

#include "step/quadratic_step.hpp"

namespace largestep {
namespace {

constexpr double kSmallComponent = 1e-3;
// Up to this size, products are also spent on the diagonal, which undoes bad scaling.
constexpr Index kLargestProbedDiagonal = 100;
// A scaled gradient this far below the scaled x is rounding error.
constexpr double kRoundingLevel = 20 * kEpsilon;

// A singular Hessian turns the gradient's rounding error into a long step that changes nothing.
// (H + jitter)⁻¹H removes that part, which is fair if the gradient left over is rounding error.
bool drop_null_space(Hessian& hessian, const Point& point, Vector& step) {
  for (int pass = 0; pass < 5; ++pass) {
    step = hessian.apply(step);
    hessian.solve(step);
  }
  const Eigen::ArrayXd scale = hessian.diagonal().array().abs().sqrt() + kTiny;
  const Vector left = (point.gradient + hessian.apply(step)).array() / scale;
  return norm(left) <= kRoundingLevel * norm(point.x.array() * scale);
}

}  // namespace

double relative_size(const Vector& step, const Vector& x, const Vector& diagonal,
                     double least_size) {
  const double largest = x.lpNorm<Eigen::Infinity>();
  Eigen::ArrayXd floor = Eigen::ArrayXd::Constant(x.size(), largest);
  if (diagonal.size() > 0) {
    const Eigen::ArrayXd scale = diagonal.array().abs().sqrt() + kTiny;
    floor = floor.min((x.array().abs() * scale).maxCoeff() / scale);
  }
  if (!all_finite(step)) return kInfinity;
  const double least = largest <= least_size ? least_size + kTiny : kTiny;
  return (step.array().abs() / x.array().abs().max(kSmallComponent * floor).max(least)).maxCoeff();
}

ErrorEstimate estimate_error(Problem& problem, const Point& point, double least_size) {
  const auto hessian =
      problem.hessian(point.x, Accuracy::exact, point.x.size() <= kLargestProbedDiagonal);
  ErrorEstimate estimate{kInfinity, 0, hessian->diagonal()};
  const auto size = [&](const Vector& step) {
    return relative_size(step, point.x, estimate.diagonal, least_size);
  };
  if (!hessian->direct()) {
    // A small residual can hide a long step along weak curvature, so this solve is tight.
    const Tolerance tolerance{1e-5 * point.gradient_norm, 0, 1e-4 * (norm(point.x) + least_size)};
    const QuadraticStep step = solve_quadratic(*hessian, point.gradient, {0, 0, 2}, tolerance, 0);
    if (step.converged || norm(step.h) > tolerance.longest) estimate.error = size(step.h);
  } else if (hessian->factor(1e-60 * hessian->norm_bound() + kTiny)) {
    Vector step = -point.gradient;
    hessian->solve(step);
    estimate.error = size(step);
    estimate.decrease = -point.gradient.dot(step);
    const bool no_gain = estimate.decrease <= 100 * kEpsilon * std::abs(point.value);
    if (estimate.error > 1e-10 && no_gain && drop_null_space(*hessian, point, step)) {
      estimate.error = std::min(estimate.error, size(step));
    }
  }
  return estimate;
}

}  // namespace largestep
