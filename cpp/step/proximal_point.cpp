#include "step/proximal_point.hpp"

#include <utility>

#include "step/line_search.hpp"
#include "step/quadratic_step.hpp"
#include "step/secant_memory.hpp"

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

  Point with_penalty(Point point) const {
    if (!point.finite()) return point;
    const Vector h = point.x - v_tilde_;
    point.value += h.squaredNorm() / (2 * lambda_);
    point.gradient += h / lambda_;
    point.gradient_norm = norm(point.gradient);
    return point;
  }

  double evaluate(const Vector& x, Vector& gradient, double /*ceiling*/) override {
    last_ = largestep::evaluate(problem_, x);
    Point point = with_penalty(last_);
    gradient = std::move(point.gradient);
    return point.value;
  }

  // Φ itself: taking the penalty off again would cancel digits.
  Point plain(const Vector& x) const {
    return last_.x == x ? last_ : largestep::evaluate(problem_, x);
  }

 private:
  Problem& problem_;
  const Vector& v_tilde_;
  double lambda_;
  Point last_;
};

}  // namespace

Point proximal_point(Problem& problem, const Point& from, const Vector& v_tilde, double lambda,
                     double sigma) {
  ProximalFunction function(problem, v_tilde, lambda);
  LineSearch search(function, problem.traits().precision, kProximalTrials);
  SecantMemory memory(kProximalPairs);
  Point plain = from, point = function.with_penalty(from);
  memory.restart(nullptr, point.gradient, lambda);
  const bool newton = problem.order() > 1;
  for (int count = 0; count < (newton ? kMostNewtonSteps : kMostSecantSteps); ++count) {
    const Vector h = plain.x - v_tilde;
    if (plain.finite() && norm(lambda * plain.gradient + h) <= sigma * norm(h)) return plain;
    Vector direction;
    if (newton) {
      const auto model = problem.model(plain, Accuracy::exact);
      if (!model->finite()) break;
      direction = solve_quadratic(*model->hessian(), point.gradient, {1 / lambda, 0, 2},
                                  {kProximalForcing * point.gradient_norm, 0}, 1 / lambda)
                      .h;
    } else {
      direction = memory.direction();
    }
    auto found = search.run(point, direction, 1, kProximalFlatness);
    if (found.t == 0) break;
    if (!newton) memory.update(found.point.x - point.x, found.point.gradient);
    point = std::move(found.point);
    plain = function.plain(point.x);
  }
  return {};
}

}  // namespace largestep
