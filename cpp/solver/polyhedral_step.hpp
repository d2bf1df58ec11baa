// STEP 2 of the adaptive method on a polyhedron. With multipliers y for the limits, w = ∇Φ + Aᵀy is
// an ε-subgradient, where ε sums each multiplier times its slack. docs/theory.md has the proofs.
#pragma once

#include "constraints/constrained_problem.hpp"
#include "solver/lazy_step.hpp"

namespace largestep {

class PolyhedralSteps {
 public:
  // All the rows must be linear. Each point that is evaluated is offered to `lazy`, which also
  // keeps the Hessian in use.
  PolyhedralSteps(ConstrainedProblem& problem, Evaluator& evaluator, LazySearch& lazy,
                  Window window, std::optional<double> lipschitz);

  // As LazySearch::run: projected quasi-Newton steps on the proximal function.
  LargeStep proximal(const Metric& metric, const Point& from, const Vector& v_tilde, double lambda,
                     int most_steps);
  // The minimiser of the Taylor model at the projection of ṽ, with a regulariser that makes it
  // large. Nothing if Φ has no model there.
  std::optional<LargeStep> tensor(const Metric& metric, const Point& from, const Vector& v_tilde,
                                  double guess);

 private:
  LocalStep solve(const Linearisation& at, SymmetricMatrix hessian, const Vector& gradient,
                  const Vector& x, bool with_l1 = true);
  Point point_at(const Vector& x);
  // The multipliers for which ‖λM⁻¹w + h‖² + 2λε is least, with that w and ε.
  LargeStep subgradient(const Metric& metric, const Linearisation& at, const Vector& x,
                        const Vector& gradient, const Vector& h, double lambda);
  LargeStep certify(const Metric& metric, const Point& point, const Vector& v_tilde, double wanted);
  Vector minimise_model(const Metric& metric, TaylorModel& model, const Point& from,
                        const Vector& v_tilde, double weight, double guess);

  ConstrainedProblem& problem_;
  const RowLimits& limits_;
  Evaluator& evaluator_;
  LazySearch& lazy_;
  const Window window_;
  const std::optional<double> given_lipschitz_;
  Vector guess_;  // The last program's multipliers.
  Point last_trial_;
};

}  // namespace largestep
