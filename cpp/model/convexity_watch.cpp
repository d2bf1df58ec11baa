#include "model/convexity_watch.hpp"

namespace largestep {
namespace {

// Tangents are compared only between points this far apart, relative to x: nearer ones show noise.
constexpr double kLeastDistance = 1e-4;
// The share by which a noisy gradient may tilt a tangent.
constexpr double kTilt = 1e-2;

}  // namespace

// A convex function lies above its tangents. The margin is wide, to allow for noisy values and
// gradients.
void ConvexityWatch::observe(const Vector& x, double value, const Vector& gradient) {
  if (!on_ || violated_ || !std::isfinite(value) || !all_finite(gradient)) return;
  if (std::isnan(first_value_)) {
    first_value_ = value;
  } else {
    const auto step = x - last_.x;
    const Eigen::Array2d slopes = sum_pieces(x.size(), [&](Piece of) {
      return Eigen::Array2d((of(last_.gradient) * of(step)).sum(), (of(gradient) * of(step)).sum());
    });
    const double before = slopes[0], after = slopes[1];
    const double rise = value - last_.value;
    const double size = std::abs(first_value_) + std::abs(value) + std::abs(last_.value);
    const double margin =
        std::sqrt(known_.precision) * size + kTilt * (std::abs(before) + std::abs(after));
    violated_ = (rise < before - margin || rise > after + margin) &&
                step.lpNorm<Eigen::Infinity>() > kLeastDistance * x.lpNorm<Eigen::Infinity>();
  }
  assign(last_.x, x);
  assign(last_.gradient, gradient);
  last_.value = value;
}

// A Hessian may be all cancellation error, so its own size is not the only scale.
double ConvexityWatch::curvature_noise(TaylorModel& model) {
  Hessian& hessian = *model.hessian();
  const double size = hessian.direct() ? hessian.norm_bound() : model.gradient_curvature();
  largest_curvature_ = std::max(largest_curvature_, std::abs(size));
  const double from_slope = model.centre().gradient_norm / (norm(model.centre().x) + kTiny);
  return known_.hessian_error * (largest_curvature_ + from_slope) + kTiny;
}

void ConvexityWatch::observe(TaylorModel& model, double curvature) {
  if (on_ && model.hessian() && curvature > curvature_noise(model)) violated_ = true;
}

void ConvexityWatch::probe(TaylorModel& model) {
  if (violated_ || !on_ || !model.hessian() || !model.hessian()->direct()) return;
  const double shift = curvature_noise(model);
  violated_ = shift < model.hessian()->norm_bound() && !model.hessian()->factor(shift);
}

}  // namespace largestep
