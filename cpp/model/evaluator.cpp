#include "model/evaluator.hpp"

namespace largestep {
namespace {

// A Krylov solve is taken to need at least this many products.
constexpr double kFewestProducts = 10;
// A matrix serves several steps, so it may cost as much as this many Krylov solves.
constexpr double kSolvesPerMatrix = 3;
}  // namespace

Properties Evaluator::properties() const {
  Properties known = oracle_.properties();
  known.has_minimiser = has_minimiser_;
  return known;
}

double Evaluator::observe(const Vector& x, double value, const Vector& gradient) {
  counts_.evaluations += gradient.size() > 0 || capabilities().gradient;
  if (gradient.size() > 0) convexity_.observe(x, value, gradient);
  return value;
}

double Evaluator::evaluate(const Vector& x, Vector& gradient, double ceiling) {
  checkpoint();
  return observe(x, oracle_.evaluate(x, gradient, ceiling), gradient);
}

double Evaluator::probe(const Vector& x, Vector& gradient, double ceiling) {
  checkpoint();
  const double value = oracle_.probe(x, gradient, ceiling);
  // A value alone may be asked for so far away that its gradient would say nothing of convexity.
  if (ceiling == -kInfinity) gradient.resize(0);
  return observe(x, value, gradient);
}

double Evaluator::value_noise(double value) {
  return capabilities().gradient ? properties().precision * std::abs(value)
                                 : oracle_.value_noise(value);
}

bool Evaluator::refine(const Vector& x, bool curvature) {
  if (!oracle_.refine(x, curvature)) return false;
  forget();
  return true;
}

bool Evaluator::sharpen(Point& point, const Vector& step) {
  if (capabilities().gradient || !oracle_.is_too_rough(point.x, step)) return false;
  Point better = largestep::evaluate(*this, point.x);
  if (!better.finite()) return false;
  point = std::move(better);
  return true;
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
  // Some oracles can assemble one from their products, even where the steps must not.
  want_matrix &= matrix_cost(accuracy) < kInfinity || capabilities().matrix_from_products;
  if (has_hessian_at(x) && (accuracy == Accuracy::rough || accuracy_ == Accuracy::exact) &&
      (!want_matrix || hessian_->direct())) {
    return hessian_;
  }
  forget();
  chose_products_ = !want_matrix && !prefers_matrix(accuracy);
  if (!chose_products_) {
    const bool structured = accuracy == Accuracy::rough && costs().structured;
    has_used_structure_ |= structured;
    counts_.matrices += !structured;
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
    hessian_ = operator_hessian(counted(std::move(product)), std::move(diagonal), diagonal_guess_);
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
