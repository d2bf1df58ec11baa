#include "step/proximal_point.hpp"

#include <utility>

#include "step/line_search.hpp"
#include "step/metric_term.hpp"
#include "step/proximal_function.hpp"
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

}  // namespace

Point proximal_point(Problem& problem, const Metric& metric, const Point& from,
                     const Vector& v_tilde, double lambda, double sigma) {
  ProximalFunction function(problem);
  function.aim(metric, v_tilde, lambda);
  LineSearch search(function, problem.traits().precision, kProximalTrials);
  SecantMemory memory(kProximalPairs);
  Point plain = from, point = function.with_penalty(from);
  memory.restart(metric.preconditioner(), point.gradient, lambda);
  const Separable* term = problem.term();
  const bool newton = problem.order() > 1;
  for (int count = 0; count < (newton ? kMostNewtonSteps : kMostSecantSteps); ++count) {
    const Vector h = plain.x - v_tilde;
    if (plain.finite() &&
        metric.norm(lambda * metric.solve(best_subgradient(metric, term, plain, h, lambda)) + h) <=
            sigma * metric.norm(h))
      return plain;
    Vector direction;
    if (newton) {
      const auto model = problem.model(plain, Accuracy::exact);
      if (!model->finite()) break;
      Pencil pencil(model->hessian(), metric);
      direction =
          solve_separable(pencil, point.smooth_gradient(), model->term(),
                          {1 / lambda, 0, 2, {}, metric},
                          {kProximalForcing * metric.dual_norm(point.gradient), 0}, 1 / lambda)
              .h;
    } else {
      direction = secant_step(memory, term, point);
    }
    auto found = search.run(point, direction, 1, kProximalFlatness);
    if (found.t == 0) break;
    if (!newton) learn_step(memory, term, point, found.point, found.point.x - point.x);
    point = std::move(found.point);
    plain = function.without_penalty(point.x);
  }
  return {};
}

}  // namespace largestep
