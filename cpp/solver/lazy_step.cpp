#include "solver/lazy_step.hpp"

#include <utility>

#include "hessian/hessian_metric.hpp"
#include "hessian/policy.hpp"
#include "linalg/cholesky.hpp"
#include "linalg/pencil.hpp"
#include "subproblem/lbfgs_step.hpp"
#include "subproblem/metric_box_l1.hpp"

namespace largestep {
namespace {

// Secant pairs: those of a whole attempt, but few where each is a long pass over memory.
constexpr std::size_t kLazyPairs = 20, kFewLazyPairs = 6;
constexpr Index kLargestForManyPairs = 20000;

// A structured stand-in for the Hessian is a rougher guide, and gets this many steps.
constexpr int kMostStructuredSteps = 3 * kMostLazySteps;

// The model's step may leave this share of r/λ, so that most of σ remains for the model's error, or
// of the gradient tolerance.
constexpr double kLazyResidual = 0.3;
// A correction of order 3 or 4 costs as much as a true gradient, so there are few, and they stay
// near the second-order step: nothing bounds that model below.
constexpr Effort kLazyEffort{4, 3};
// A sum of matrices is copied, scanned and factorised on one thread in part, which takes about this
// multiple of the factorisation's arithmetic.
constexpr double kFactorisationMarkup = 4;

std::size_t pairs_for(Index size) {
  return size > kLargestForManyPairs ? kFewLazyPairs : kLazyPairs;
}

LargeStep certify(const Metric& metric, const BoxL1* box_l1, const Point& point,
                  const Vector& v_tilde, double wanted, double sigma) {
  const Vector h = evaluated(point.x - v_tilde);
  Vector w = best_subgradient(metric, box_l1, point, h, wanted);
  const double lambda = certified_lambda(metric, w, h, 0, wanted, sigma);
  if (!(lambda > 0)) return {};
  LargeStep step{StepOutcome::accepted, point, lambda, kNaN, metric.norm(h)};
  step.subgradient = std::move(w);
  return step;
}

}  // namespace

// With c the cosine between −M⁻¹w and h, less ε/(r‖w‖), the inequality holds for λ‖w‖/r in
// c ± √(c² − 1 + σ²).
double certified_lambda(const Metric& metric, const Vector& w, const Vector& h, double eps,
                        double wanted, double sigma) {
  const double r = metric.norm(h), gradient_norm = metric.dual_norm(w), unit = r / gradient_norm;
  const double cosine = -total((w / gradient_norm).cwiseProduct(h / r)) - eps / r / gradient_norm;
  const double root = std::sqrt(cosine * cosine - (1 - sigma * sigma));
  if (!(cosine > 0 && root >= 0 && unit == representable(unit))) return kNaN;
  return std::clamp(wanted, unit * (cosine - root), unit * (cosine + root));
}

LazySearch::LazySearch(Evaluator& evaluator, double sigma, bool borrows)
    : ProximalFunction(evaluator),
      evaluator_(evaluator),
      sigma_(sigma),
      borrows_(borrows),
      search_(*this, evaluator.properties().precision) {}

void LazySearch::begin(const Point& x) {
  lowest_ = x;
  may_renew_ = evaluator_.order() > 1 && !borrows_;
  if (borrows_ && evaluator_.order() > 1) hessian_ = evaluator_.last_hessian();
}

Point LazySearch::end() {
  if (borrows_) adopt(nullptr);
  return std::exchange(lowest_, {});
}

void LazySearch::offer(const Point& point) {
  if (!point.finite()) return;
  if (is_better(point, lowest_, std::min(search_.noise(point), search_.noise(lowest_)))) {
    lowest_ = point;
  }
}

double LazySearch::evaluate(const Vector& x, Vector& gradient, double ceiling) {
  const double value = ProximalFunction::evaluate(x, gradient, ceiling);
  count_trial(last_);
  return value;
}

// A product with an old Hessian costs as much as one with a new.
bool LazySearch::hessian_is_due() const {
  if (!hessian_) return true;
  if (!hessian_->direct() || hessian_is_free(evaluator_)) return evaluations_ > 0;
  return static_cast<double>(evaluations_) >= service_of_hessian(evaluator_);
}

void LazySearch::adopt(std::shared_ptr<Hessian> hessian) {
  hessian_ = std::move(hessian);
  secants_.clear();
  factorised_.reset();
  evaluations_ = factorised_at_ = 0, metric_at_ = -1;
}

// Once the evaluations since the last factorisation have cost as much as a new one would. Where
// their cost is not known, they are taken to be dear.
bool LazySearch::is_worth_factorising(long since) const {
  const Index size = evaluator_.oracle().dim();
  const double evaluation = evaluator_.costs().nanoseconds_per_unknown * static_cast<double>(size);
  if (evaluation == 0 || !hessian_->entries()) return true;
  const double cost = kFactorisationMarkup * cholesky_nanoseconds(size) / evaluation;
  return static_cast<double>(evaluations_ - since) >= cost;
}

const std::shared_ptr<Hessian>& LazySearch::hessian_near(const Point& point) {
  if (!borrows_ && hessian_is_due())
    adopt(hessian_for_metric(evaluator_, point.x, Accuracy::rough));
  return hessian_;
}

// Minimises Φ's Taylor model at the point, with the proximal term. Empty if there is no model.
Vector LazySearch::model_step(const Metric& metric, const Point& plain, const Point& point,
                              double lambda, double gradient_tolerance, Lbfgs& lbfgs) {
  adopt(nullptr);  // Frees the old one first.
  const auto model = evaluator_.model(plain, Accuracy::rough);
  if (!model->finite()) return {};
  adopt(model->hessian());
  if (evaluator_.capabilities().only_exact_hessian) evaluator_.convexity().probe(*model);
  TaylorModel tilted = model->with_centre(point);
  const double enough =
      metric.dual_norm(point.gradient) * std::min(1.0, gradient_tolerance / point.gradient_norm);
  ModelStep step =
      solve_subproblem(tilted, {1 / lambda, 0, evaluator_.order(), {}, metric},
                       {kLazyResidual * enough, kLazyResidual, evaluator_.affordable_products()},
                       1 / lambda, kLazyEffort);
  if (!step.factorised || !(slope_along(box_l1(), point, step.h) < 0)) return {};
  lbfgs.restart(factorised_ = step.factorised, point.gradient, 1);
  return std::move(step.h);
}

// H + M/λ, or null. A borrowed Hessian that cannot be copied serves with the shift that it has.
std::shared_ptr<Hessian> LazySearch::factorise(const Metric& metric, const Point& point,
                                               double lambda) {
  if (evaluator_.order() == 1 || !hessian_ || hessian_->diagonal().size() == 0) return nullptr;
  if (borrows_ && !is_stored(*hessian_)) {
    return hessian_->added().size() > 0 && hessian_->refactor() ? hessian_ : nullptr;
  }
  if (factorised_ && !is_worth_factorising(factorised_at_)) return factorised_;
  factorised_.reset();
  Pencil pencil(borrows_ ? stored_copy(*hessian_) : hessian_, metric);
  if (box_l1()) pencil.hessian().set_active(box_l1()->active(point.x, point.gradient));
  if (!pencil.factor(1 / lambda)) return nullptr;
  factorised_at_ = evaluations_;
  return factorised_ = pencil.factorised();
}

void LazySearch::recall(const Metric& metric, const Point& point, double lambda, Lbfgs& lbfgs) {
  if (auto first = factorise(metric, point, lambda)) {
    lbfgs.restart(std::move(first), point.gradient, 1);
  } else {
    lbfgs.restart(metric.preconditioner(), point.gradient, lambda);
  }
  for (const auto& [step, change] : secants_) {
    lbfgs.learn_pair(step, evaluated(change + metric.times(evaluated(step)) / lambda));
  }
}

void LazySearch::remember(const Point& from, const Point& to) {
  if (secants_.size() == pairs_for(from.x.size())) secants_.pop_front();
  secants_.push_back(
      {evaluated(to.x - from.x), evaluated(to.smooth_gradient() - from.smooth_gradient())});
  last_length_ = norm(secants_.back().step);
}

LargeStep LazySearch::run(const Metric& metric, const Point& from, const Vector& v_tilde,
                          double lambda, double gradient_tolerance) {
  aim(metric, v_tilde, lambda);
  Point plain = from, point = with_penalty(from);
  Lbfgs lbfgs(pairs_for(from.x.size()));
  LargeStep best;
  best.lambda = 0;
  const int most_steps = evaluator_.costs().structured ? kMostStructuredSteps : kMostLazySteps;
  for (int count = 0;; ++count) {
    LargeStep step = certify(metric, box_l1(), plain, v_tilde, lambda, sigma_);
    if (step.lambda > best.lambda) best = std::move(step);
    if (best.lambda >= lambda || count == most_steps) break;

    Vector direction;
    const bool renew = may_renew_ && (hessian_is_due() || evaluator_.has_hessian_at(plain.x));
    if (renew) {
      may_renew_ = false;
      direction = model_step(metric, plain, point, lambda, gradient_tolerance, lbfgs);
    }
    if (direction.size() == 0) {
      if (renew || count == 0) recall(metric, point, lambda, lbfgs);
      direction =
          lbfgs_step(lbfgs, box_l1(), point, evaluator_.costs().nanoseconds_per_unknown > 0);
    }
    const double reach =
        longest_step(evaluator_.properties(), point.x, last_length_) / norm(direction);
    auto found = search_.run(point, direction, std::min(1.0, reach), reach);
    if (found.t == 0) break;
    Point next = without_penalty(found.point.x);
    remember(plain, next);
    learn_step(lbfgs, box_l1(), point, found.point, evaluated(secants_.back().step));
    point = std::move(found.point);
    plain = std::move(next);
  }
  return best;
}

}  // namespace largestep
