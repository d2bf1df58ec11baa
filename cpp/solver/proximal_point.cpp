#include "solver/proximal_point.hpp"

#include <utility>

#include "linesearch/line_search.hpp"
#include "solver/proximal_function.hpp"
#include "subproblem/box_l1_step.hpp"
#include "subproblem/lbfgs_step.hpp"
#include "subproblem/metric_box_l1.hpp"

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

Point proximal_point(Evaluator& evaluator, const Metric& metric, const Point& from,
                     const Vector& v_tilde, double lambda, double sigma) {
  ProximalFunction function(evaluator);
  function.aim(metric, v_tilde, lambda);
  LineSearch search(function, evaluator.properties().precision, kProximalTrials);
  Lbfgs lbfgs(kProximalPairs);
  Point plain = from, point = function.with_penalty(from);
  lbfgs.restart(metric.preconditioner(), point.gradient, lambda);
  const BoxL1* box_l1 = evaluator.box_l1();
  const bool newton = evaluator.order() > 1;
  for (int count = 0; count < (newton ? kMostNewtonSteps : kMostSecantSteps); ++count) {
    const Vector h = plain.x - v_tilde;
    if (plain.finite() &&
        metric.norm(lambda * metric.solve(best_subgradient(metric, box_l1, plain, h, lambda)) +
                    h) <= sigma * metric.norm(h))
      return plain;
    Vector direction;
    if (newton) {
      const auto model = evaluator.model(plain, Accuracy::exact);
      if (!model->finite()) break;
      Pencil pencil(model->hessian(), metric);
      direction =
          solve_with_box_l1(pencil, point.smooth_gradient(), model->box_l1(),
                            {1 / lambda, 0, 2, {}, metric},
                            {kProximalForcing * metric.dual_norm(point.gradient), 0}, 1 / lambda)
              .h;
    } else {
      direction = lbfgs_step(lbfgs, box_l1, point);
    }
    auto found = search.run(point, direction, 1, kProximalFlatness);
    if (found.t == 0) break;
    if (!newton) learn_step(lbfgs, box_l1, point, found.point, found.point.x - point.x);
    point = std::move(found.point);
    plain = function.without_penalty(point.x);
  }
  return {};
}

}  // namespace largestep
