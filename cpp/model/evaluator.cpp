#include "model/evaluator.hpp"

#include "linalg/passes.hpp"
#include "model/noise.hpp"

namespace largestep {
namespace {

// A Krylov solve is taken to need at least this many products.
constexpr double kFewestProducts = 10;
// A matrix serves several steps, so it may cost as much as this many Krylov solves.
constexpr double kSolvesPerMatrix = 3;
// Tangents are compared only between points this far apart, relative to x: nearer ones show noise.
constexpr double kLeastDistance = 1e-4;
// The share by which a noisy gradient may tilt a tangent.
constexpr double kTilt = 1e-2;

}  // namespace

double Evaluator::evaluate(const Vector& x, Vector& gradient, double ceiling) {
  checkpoint();
  const double value = oracle_.evaluate(x, gradient, ceiling);
  counts_.evaluations += gradient.size() > 0 || capabilities().gradient;
  if (!nonconvex_ && watches_convexity() && gradient.size() > 0)
    compare_with_last(x, value, gradient);
  return value;
}

bool Evaluator::sharpen(Point& point, const Vector& step) {
  if (!oracle_.is_too_rough(point.x, step)) return false;
  Point better = largestep::evaluate(*this, point.x);
  if (!better.finite()) return false;
  point = std::move(better);
  return true;
}

Mask Evaluator::strictly_active(const Point& point, const Vector& error_bounds) {
  if (!box_l1()) return {};
  Vector slack = box_l1()->slack(point.x, point.smooth);
  if (const Vector errors = oracle_.gradient_errors(); errors.size() > 0) {
    slack -= kNoiseBand * errors;
  }
  return slack.array() > error_bounds.array() || slack.array() == kInfinity;
}

// A convex function lies above its tangents. The margin is wide, to allow for noisy values and
// gradients.
void Evaluator::compare_with_last(const Vector& x, double value, const Vector& gradient) {
  if (!std::isfinite(value) || !all_finite(gradient)) return;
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
        std::sqrt(properties().precision) * size + kTilt * (std::abs(before) + std::abs(after));
    nonconvex_ = (rise < before - margin || rise > after + margin) &&
                 step.lpNorm<Eigen::Infinity>() > kLeastDistance * x.lpNorm<Eigen::Infinity>();
  }
  assign(last_.x, x);
  assign(last_.gradient, gradient);
  last_.value = value;
}

// A Hessian may be all cancellation error, so its own size is not the only scale.
double Evaluator::curvature_noise(TaylorModel& model) {
  Hessian& hessian = *model.hessian();
  const double size = hessian.direct() ? hessian.norm_bound() : model.gradient_curvature();
  largest_curvature_ = std::max(largest_curvature_, std::abs(size));
  const double from_slope = model.centre().gradient_norm / (norm(model.centre().x) + kTiny);
  return properties().hessian_error * (largest_curvature_ + from_slope) + kTiny;
}

void Evaluator::note_negative_curvature(TaylorModel& model, double curvature) {
  if (watches_convexity() && model.hessian() && curvature > curvature_noise(model))
    nonconvex_ = true;
}

void Evaluator::probe_curvature(TaylorModel& model) {
  if (nonconvex_ || !watches_convexity() || !model.hessian() || !model.hessian()->direct()) return;
  const double shift = curvature_noise(model);
  nonconvex_ = shift < model.hessian()->norm_bound() && !model.hessian()->factor(shift);
}

double Evaluator::matrix_cost(Accuracy accuracy) const {
  return costs().structured && accuracy == Accuracy::exact ? costs().exact_matrix : costs().matrix;
}

bool Evaluator::prefers_matrix(Accuracy accuracy) const {
  if (order_ == 1 || matrix_cost(accuracy) == kInfinity) return false;
  if (accuracy == Accuracy::rough && (costs().structured || has_used_structure_)) return true;
  const double products = std::max(kFewestProducts, static_cast<double>(recent_products_));
  return matrix_cost(accuracy) <= kSolvesPerMatrix * products * costs().product;
}

double Evaluator::hessian_cost() const {
  if (prefers_matrix()) return costs().matrix;
  return costs().product * std::max(kFewestProducts, static_cast<double>(recent_products_));
}

double Evaluator::affordable_products() const {
  if (!chose_products_ || costs().matrix == kInfinity) return kInfinity;
  return kSolvesPerMatrix * costs().matrix / costs().product;
}

void Evaluator::forget() {
  model_.reset();
  hessian_.reset();
}

VectorMap Evaluator::counted(VectorMap product) {
  return [this, map = std::move(product)](const Vector& h) {
    ++counts_.products;
    most_products_ = std::max(most_products_, ++recent_products_);
    return map(h);
  };
}

std::shared_ptr<Hessian> Evaluator::products(const Vector& x) {
  return operator_hessian(counted(oracle_.solvable_product(x)), Vector());
}

std::shared_ptr<Hessian> Evaluator::hessian(const Vector& x, Accuracy accuracy, bool want_matrix) {
  // Callables can always assemble one from their products, even where the steps must not.
  want_matrix &= matrix_cost(accuracy) < kInfinity || capabilities().matrix_from_products;
  if (has_hessian_at(x) && (accuracy == Accuracy::rough || accuracy_ == Accuracy::exact) &&
      (!want_matrix || hessian_->direct())) {
    return hessian_;
  }
  forget();
  chose_products_ = !want_matrix && !prefers_matrix(accuracy);
  if (!chose_products_) {
    const bool stand_in = accuracy == Accuracy::rough && costs().structured;
    has_used_structure_ |= stand_in;
    counts_.matrices += !stand_in;
    hessian_ = oracle_.matrix(x, accuracy);
  } else {
    auto [product, diagonal] = oracle_.products(x, accuracy);
    // A solve that took more products than there are unknowns points to bad scaling.
    if (diagonal.size() == 0 && is_too_many(recent_products_)) {
      diagonal.resize(x.size());
      for (Index i = 0; i < x.size(); ++i, ++counts_.products) {
        checkpoint();
        diagonal[i] = product(Vector::Unit(x.size(), i))[i];
      }
    }
    recent_products_ = 0;
    hessian_ = operator_hessian(counted(std::move(product)), std::move(diagonal));
  }
  hessian_at_ = x;
  accuracy_ = capabilities().only_exact_hessian ? Accuracy::exact : accuracy;
  return hessian_;
}

std::shared_ptr<TaylorModel> Evaluator::model(const Point& centre, Accuracy accuracy,
                                              bool want_matrix) {
  const auto curvature = order_ > 1 ? hessian(centre.x, accuracy, want_matrix) : nullptr;
  if (!model_ || model_->centre().x != centre.x) {
    ++counts_.models;
    model_ = std::make_shared<TaylorModel>(oracle_, centre, order_, curvature);
  }
  return model_;
}

}  // namespace largestep
