#include "step/proximal_point.hpp"

#include <utility>

#include "step/line_search.hpp"
#include "step/secant_faces.hpp"
#include "step/separable_step.hpp"

namespace largestep {
namespace {

// Damped Newton steps need tens on a barrier, and quasi-Newton steps hundreds.
constexpr int kMostNewtonSteps = 200, kMostSecantSteps = 2000;
// Enough to shorten a step that leaves the domain by any factor that a double can hold.
constexpr int kProximalTrials = 40;
constexpr int kProximalPairs = 20;         // More secant pairs seldom save a step.
constexpr double kProximalFlatness = 0.9;  // Wolfe's usual constant for Newton-like steps.
constexpr double kProximalForcing = 1e-2;  // The relative residual of a Newton step.

class ProximalFunction final : public Function {
 public:
  ProximalFunction(Problem& problem, const Vector& v_tilde, double lambda)
      : problem_(problem), v_tilde_(v_tilde), lambda_(lambda) {}

  Point with_penalty(const Point& plain) const {
    Point point{plain.x, plain.smooth_gradient(), plain.value - plain.penalty};
    point.penalty = plain.penalty;
    point.value += add_penalty(point.x, point.gradient);
    complete(point, term());
    return point;
  }

  double evaluate(const Vector& x, Vector& gradient, double /*ceiling*/) override {
    last_ = largestep::evaluate(problem_, x);
    gradient = last_.smooth_gradient();
    return last_.value - last_.penalty + add_penalty(x, gradient);
  }
  const Separable* term() const override { return problem_.term(); }

  // Φ itself: taking the penalty off again would cancel digits.
  Point plain(const Vector& x) const {
    return last_.x == x ? last_ : largestep::evaluate(problem_, x);
  }

 private:
  // Adds its gradient, if there is one to add to, and returns its value.
  double add_penalty(const Vector& x, Vector& gradient) const {
    const Vector h = x - v_tilde_;
    if (gradient.size() > 0) gradient += h / lambda_;
    return h.squaredNorm() / (2 * lambda_);
  }

  Problem& problem_;
  const Vector& v_tilde_;
  double lambda_;
  Point last_;
};

}  // namespace

Vector best_subgradient(const Separable* term, const Point& point, const Vector& h, double lambda) {
  if (!term) return point.gradient;
  return point.smooth + term->subgradient(point.x, point.smooth + h / lambda);
}

Point proximal_point(Problem& problem, const Point& from, const Vector& v_tilde, double lambda,
                     double sigma) {
  ProximalFunction function(problem, v_tilde, lambda);
  LineSearch search(function, problem.traits().precision, kProximalTrials);
  SecantMemory memory(kProximalPairs);
  Point plain = from, point = function.with_penalty(from);
  memory.restart(nullptr, point.gradient, lambda);
  const Separable* term = problem.term();
  const bool newton = problem.order() > 1;
  for (int count = 0; count < (newton ? kMostNewtonSteps : kMostSecantSteps); ++count) {
    const Vector h = plain.x - v_tilde;
    if (plain.finite() &&
        norm(lambda * best_subgradient(term, plain, h, lambda) + h) <= sigma * norm(h))
      return plain;
    Vector direction;
    if (newton) {
      const auto model = problem.model(plain, Accuracy::exact);
      if (!model->finite()) break;
      direction = solve_separable(*model->hessian(), point.smooth_gradient(), model->term(),
                                  {1 / lambda, 0, 2}, {kProximalForcing * point.gradient_norm, 0},
                                  1 / lambda)
                      .h;
    } else {
      direction = secant_step(memory, term, point);
    }
    auto found = search.run(point, direction, 1, kProximalFlatness);
    if (found.t == 0) break;
    if (!newton) learn_step(memory, term, point, found.point, found.point.x - point.x);
    point = std::move(found.point);
    plain = function.plain(point.x);
  }
  return {};
}

}  // namespace largestep
