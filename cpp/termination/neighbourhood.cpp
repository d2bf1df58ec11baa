#include "termination/neighbourhood.hpp"

#include "model/noise.hpp"
#include "termination/criteria.hpp"

namespace largestep {
namespace {

// The search for noise starts at this power of the precision, as a share of x: far above rounding,
// and yet a cubic fits to rounding.
constexpr double kSpanPower = 3.0 / 8;
// Or it starts at this multiple of Newton's step, over which the change dwarfs the noise that made
// the step. It may widen by the second.
constexpr double kSpanOfStep = 1e7, kMostWidening = 1e3;
// So many columns stand for known errors, as many as measured ones have degrees of freedom.
constexpr int kNoiseColumns = 4;

}  // namespace

Neighbourhood::Neighbourhood(Evaluator& evaluator, const Point& point, const Point& start)
    : evaluator(evaluator),
      point(point),
      start(start),
      active(box_l1() ? box_l1()->active(point.x, point.gradient) : Mask()),
      errors(evaluator.oracle().gradient_errors()),
      noise(std::max(kTie * evaluator.value_noise(point.value), kTiny)) {}

Vector Neighbourhood::unbounded_part(const Vector& direction) const {
  if (!box_l1()) return direction;
  const Array ends = (direction.array() > 0).select(box_l1()->upper(), box_l1()->lower());
  return cleared(direction, ends.isFinite());
}

double Neighbourhood::smooth_value(const Vector& x) {
  return largestep::evaluate(*this, nullptr, x, -kInfinity).value;
}

Vector Neighbourhood::smooth_gradient(const Vector& x) {
  const Vector gradient = largestep::evaluate(*this, nullptr, x).gradient;
  return gradient.size() > 0 ? gradient : Vector::Constant(x.size(), kNaN);
}

double Neighbourhood::value(const Vector& x) {
  return largestep::evaluate(*this, inside(x), -kInfinity).value;
}

Vector Neighbourhood::with_terms_of_face(const Vector& smooth) const {
  return cleared(smooth + (point.gradient - point.smooth_gradient()), active);
}

Vector Neighbourhood::face_gradient(const Vector& x) {
  return with_terms_of_face(smooth_gradient(on_face(x)));
}

// A large constant often stands for "out of range". The change of the gradient there is no noise,
// which only the value can tell.
Vector Neighbourhood::gradient_short_of_wall(const Vector& x) {
  const Point other = largestep::evaluate(*this, nullptr, on_face(x));
  const double rise = other.value - (point.value - point.penalty);
  const double usual = std::max(std::abs(point.value), std::abs(start.value));
  if (other.gradient.size() == 0 ||
      rise > kClearly * (usual + other.gradient.cwiseProduct(other.x - point.x).lpNorm<1>())) {
    return Vector::Constant(x.size(), kNaN);
  }
  return with_terms_of_face(other.gradient);
}

Rays Neighbourhood::rays(double least_margin) {
  return {[this](const Vector& x) { return value(x); }, point.x, point.value,
          std::max(least_margin, margin())};
}

Rays Neighbourhood::smooth_rays(double least_margin) {
  return {[this](const Vector& x) { return smooth_value(x); }, point.x, point.value - point.penalty,
          std::max(least_margin, margin())};
}

Matrix Neighbourhood::sample(const VectorMap& function, const Vector& step) const {
  const double share = std::pow(evaluator.properties().precision, kSpanPower);
  Vector spans = share * point.x.cwiseAbs();
  for (Index i = 0; i < step.size(); ++i) {
    spans[i] = std::max(spans[i], std::fmin(kSpanOfStep * std::abs(step[i]), share));
  }
  return noise_samples(function, point.x, spans, kMostWidening);
}

bool Neighbourhood::measure_noise(const Vector& step) {
  const auto function = [&](const Vector& x) -> Vector {
    return Vector::Constant(1, smooth_value(on_face(x)));
  };
  const double measured = kTie * level(sample(function, step))[0];
  if (!(measured > noise)) return false;
  noise = measured;
  return true;
}

Matrix Neighbourhood::gradient_noise(const Vector& step) {
  const auto gradient = [&](const Vector& x) { return gradient_short_of_wall(x); };
  if (errors.size() == 0) return sample(gradient, step);
  Matrix columns(errors.size(), kNoiseColumns);
  for (int k = 0; k < kNoiseColumns; ++k) {
    columns.col(k) = cleared(errors.cwiseProduct(generic_vector(errors.size(), k)), active);
  }
  return columns;
}

bool Neighbourhood::gradient_is_noise(double gradient_norm) {
  return gradient_norm <= kNoiseBand * norm(level(gradient_noise()));
}

double Neighbourhood::gradient_error() const {
  if (!box_l1() || errors.size() == 0) return norm(errors);
  const auto change = [&](const Vector& slope) -> Vector {
    return (box_l1()->least_norm_subgradient(point.x, slope) - point.gradient).cwiseAbs();
  };
  return norm(change(point.smooth + errors).cwiseMax(change(point.smooth - errors)));
}

Mask Neighbourhood::idle_variables() {
  if (evaluator.properties().convex) return {};
  const Vector& x = point.x;
  Mask idle = point.smooth_gradient().array() == 0;
  if (const BoxL1* box = box_l1()) {
    idle = idle && box->lower().array() < box->upper().array() && box->weight().array() == 0;
  }
  if (!idle.any()) return {};
  const Vector steps = nearby_box(x).cwiseProduct(generic_vector(x.size()));
  const auto is_level = [&](const Mask& moved) {
    for (const double side : {1, -1}) {
      const Vector step = cleared(side * steps, !moved);
      // A variable on a bound turns round.
      const Vector turned = (inside(x + step).array() == x.array()).select(-step, step);
      if (value(x + turned) == point.value) return true;
    }
    return false;
  };
  if (is_level(idle)) return idle;
  // A variable that is exactly at its minimiser has no slope either, and hides the others.
  const Indices candidates = where(idle);
  if (candidates.size() == 1 || candidates.size() > kFewVariables) return {};
  for (const Index i : candidates) idle[i] = is_level(Vector::Unit(x.size(), i).array() != 0);
  return idle;
}

}  // namespace largestep
