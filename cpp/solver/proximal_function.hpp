// Φ(x) + ψ(x) + ‖x − ṽ‖²/(2λ). The error inequality says that its subgradient is at most σr/λ.
#pragma once

#include "model/evaluator.hpp"

namespace largestep {

class ProximalFunction : public Function {
 public:
  explicit ProximalFunction(Evaluator& evaluator) : evaluator_(evaluator) {}

  // The metric must outlive the aim.
  void aim(const Metric& metric, Vector v_tilde, double lambda) {
    metric_ = &metric;
    v_tilde_ = std::move(v_tilde);
    lambda_ = lambda;
  }

  Point with_penalty(const Point& plain) const {
    Point point{plain.x, plain.smooth_gradient(), plain.value - plain.penalty};
    point.penalty = plain.penalty;
    point.value += add_penalty(point.x, point.gradient);
    complete(point, box_l1());
    return point;
  }

  double evaluate(const Vector& x, Vector& gradient, double /*ceiling*/) override {
    last_ = largestep::evaluate(evaluator_, evaluated(x));
    assign(gradient, last_.smooth_gradient());
    return last_.value - last_.penalty + add_penalty(x, gradient);
  }
  const BoxL1* box_l1() const override { return evaluator_.box_l1(); }

  // Φ + ψ itself: taking the penalty off again would cancel digits.
  Point without_penalty(const Vector& x) const {
    return last_.x == x ? last_ : largestep::evaluate(evaluator_, x);
  }

 protected:
  Point last_;

 private:
  // Adds its gradient, if there is one to add to, and returns its value.
  double add_penalty(const Vector& x, Vector& gradient) const {
    const auto h = x - v_tilde_;
    const Vector weighted = metric_->times(evaluated(h));
    if (gradient.size() > 0) assign(gradient, gradient + weighted / lambda_);
    return total(h.cwiseProduct(weighted)) / (2 * lambda_);
  }

  Evaluator& evaluator_;
  const Metric* metric_ = nullptr;
  Vector v_tilde_;
  double lambda_ = kNaN;
};

}  // namespace largestep
