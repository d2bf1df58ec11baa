#include "solver/step_scale.hpp"

#include "linalg/passes.hpp"

namespace largestep {
namespace {

// Within this ratio the user's own units are the better guide, since a diagonal is a crude one.
constexpr double kWidestSpread = 1e3;

}  // namespace

StepScale::StepScale(const Point& start, bool adapts) : adapts_(adapts) {
  if (!adapts) return;
  largest_ = start.x.cwiseAbs();
  fall_ = start.gradient.cwiseProduct(start.x).lpNorm<Eigen::Infinity>();
  if (!(fall_ > 0)) fall_ = start.gradient_norm;
}

void StepScale::observe(const Vector& step, double length, double fall, const Vector& x) {
  last_length_ = euclidean() ? length : norm(divide(step));
  if (!adapts_) return;
  last_step_.resize(step.size());
  for_pieces(step.size(), [&](Piece of) {
    of(last_step_) = of(step);
    of(largest_) = of(largest_).max(of(x).abs());
  });
  fall_ = std::max(fall, kTiny);
}

// A variable's scale is the change in it that alone would move Φ as far as the last step did, by
// slope or by curvature, and no more than its size.
void StepScale::update(const Point& point, const Vector& diagonal) {
  if (!adapts_) return;
  if (diagonal.size() == 0) {
    scale_.resize(0);
    last_length_ = norm(last_step_);
    return;
  }
  const Eigen::ArrayXd by_slope = fall_ / point.gradient.array().abs();
  const Eigen::ArrayXd by_curvature = std::sqrt(fall_) / diagonal.array().abs().sqrt();
  Eigen::ArrayXd scale = by_slope.min(by_curvature);
  scale = (largest_.array() > 0).select(scale.min(largest_.array()), scale);
  // A variable that has shown no scale at all gets the middle one.
  const auto known = scale > kTiny && scale < kInfinity;
  if (!known.any()) return;
  scale = known.select(scale, std::exp(known.select(scale.log(), 0).sum() / double(known.count())))
              .eval();
  if (scale_.size() == 0 && scale.maxCoeff() <= kWidestSpread * scale.minCoeff()) return;
  // The last step keeps its length, and so ℓ its meaning.
  if (last_length_ > 0) scale *= norm(last_step_.array() / scale) / last_length_;
  if (all_finite(scale) && scale.minCoeff() > 0) scale_ = scale;
}

std::shared_ptr<TaylorModel> StepScale::model(const std::shared_ptr<TaylorModel>& plain) const {
  return scale_.size() > 0 ? plain->scaled(scale_) : plain;
}

std::shared_ptr<Hessian> StepScale::preconditioner() const {
  if (scale_.size() == 0) return nullptr;
  std::shared_ptr<Hessian> diagonal = operator_hessian({}, scale_.array().square().inverse());
  diagonal->factor(0);
  return diagonal;
}

}  // namespace largestep
