#pragma once

#include <memory>
#include <optional>
#include <utility>

#include "linalg/metric.hpp"
#include "model/point.hpp"

namespace largestep {

// T(h) = Σ_{j=1..order} D^jΦ(centre)[h]^j / j!. Beyond the Hessian it holds only directional maps.
class TaylorModel {
 public:
  TaylorModel(Oracle& oracle, Point centre, int order, std::shared_ptr<Hessian> hessian)
      : oracle_(oracle), centre_(std::move(centre)), order_(order), hessian_(std::move(hessian)) {
    if (oracle.box_l1()) box_l1_ = oracle.box_l1()->from(centre_.x);
  }

  const Point& centre() const { return centre_; }
  int order() const { return order_; }
  // Null at order 1.
  const std::shared_ptr<Hessian>& hessian() const { return hessian_; }
  // The bounds and l1 as a function of h, or null. They are no part of T.
  const BoxL1* box_l1() const { return box_l1_ ? &*box_l1_ : nullptr; }

  // Returns T(h) and sets ∇T(h). The j-th term is h·(its gradient)/j.
  double evaluate(const Vector& h, Vector& gradient) {
    gradient = centre_.smooth_gradient();
    double value = gradient.dot(h);
    for (int j = 2; j <= order_; ++j) {
      const Vector part = j == 2 ? hessian_->apply(h) : Vector(higher(j)(h) / factorial(j - 1));
      gradient += part;
      value += part.dot(h) / j;
    }
    return value;
  }

  // The curvature along the gradient; zero at order 1.
  double gradient_curvature() {
    if (hessian_ && !curvature_known_) {
      const Vector unit = centre_.gradient / std::max(centre_.gradient_norm, kTiny);
      curvature_ = unit.dot(hessian_->apply(unit));
      curvature_known_ = true;
    }
    return curvature_;
  }

  // The same in a metric, whose steepest direction is M⁻¹ times the gradient.
  double gradient_curvature(const Metric& metric) {
    if (!hessian_ || metric.euclidean()) return gradient_curvature();
    const double gradient_norm = std::max(metric.dual_norm(centre_.gradient), kTiny);
    const Vector unit = metric.solve(centre_.gradient / gradient_norm);
    return unit.dot(hessian_->apply(unit));
  }

  // The model of Φ plus a linear function, given the centre as that sum has it.
  TaylorModel with_centre(Point centre) const {
    return {oracle_, std::move(centre), order_, hessian_};
  }

  // The same model of u, where h = scale·u entry by entry. The Hessian's diagonal must be known.
  std::shared_ptr<TaylorModel> scaled(const Vector& scale) const {
    Point centre{centre_.x.cwiseQuotient(scale), centre_.gradient.cwiseProduct(scale),
                 centre_.value};
    centre.gradient_norm = norm(centre.gradient);
    if (box_l1_) centre.smooth = centre_.smooth.cwiseProduct(scale);
    auto model = std::make_shared<TaylorModel>(oracle_, std::move(centre), order_,
                                               scaled_hessian(hessian_, scale));
    if (box_l1_) model->box_l1_ = box_l1_->scaled(scale);
    for (int j = 3; j <= order_; ++j) {
      model->higher_[j - 3] = [scale, map = oracle_.derivative(centre_.x, j)](const Vector& u) {
        return Vector(map(u.cwiseProduct(scale)).cwiseProduct(scale));
      };
    }
    return model;
  }

  bool finite() {
    if (!hessian_) return true;
    return std::isfinite(hessian_->direct() ? hessian_->norm_bound() : gradient_curvature());
  }

 private:
  const VectorMap& higher(int j) {
    VectorMap& map = higher_[j - 3];
    if (!map) map = oracle_.derivative(centre_.x, j);
    return map;
  }

  Oracle& oracle_;
  Point centre_;
  int order_;
  std::shared_ptr<Hessian> hessian_;
  std::optional<BoxL1> box_l1_;
  VectorMap higher_[2];
  double curvature_ = 0;
  bool curvature_known_ = false;
};

}  // namespace largestep
