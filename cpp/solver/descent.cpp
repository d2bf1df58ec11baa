#include "solver/descent.hpp"

#include <utility>

#include "subproblem/lbfgs_step.hpp"

namespace largestep {
namespace {

// L-BFGS pairs. Beside a gradient from values they cost nothing. Beyond a size, their passes over
// memory cost more than the steps that they save.
constexpr std::size_t kFullMemory = 200, kLongMemory = 30, kShortMemory = 6;
constexpr Index kLargestForLongMemory = 2000;
// Where the cost of an evaluation is known, each pair needs so much of it for each unknown. The
// pairs then take a fraction of its time.
constexpr double kNanosecondsPerPair = 10;

std::size_t memory_for(const Evaluator& evaluator) {
  if (evaluator.oracle().dim() > kLargestForLongMemory) return kShortMemory;
  if (const double known = evaluator.costs().nanoseconds_per_unknown; known > 0) {
    return std::clamp(static_cast<std::size_t>(known / kNanosecondsPerPair), kShortMemory,
                      kLongMemory);
  }
  return evaluator.capabilities().gradient ? kLongMemory : kFullMemory;
}

}  // namespace

Descent::Descent(Evaluator& evaluator, const Point& start, const Criteria& criteria, Vector least)
    : evaluator_(evaluator),
      policy_(evaluator, start, criteria.gradient_goal()),
      search_(evaluator),
      trigger_(evaluator, criteria, std::move(least)),
      regularised_(evaluator, search_, trigger_, start),
      lbfgs_(memory_for(evaluator)) {}

Outcome Descent::step(Point& point) {
  if (!needs_model_) return quasi_newton_step(point);
  search_.measure_noise(point);
  policy_.restart();
  trigger_.forget_check();
  last_ = Outcome::progress;
  return policy_.is_warming_up() ? gradient_step(point) : model_step(point);
}

// The tensor step of order 1, where the line search finds the local Lipschitz constant.
Outcome Descent::gradient_step(Point& point) {
  const Vector direction = regularised_.restart_from_gradient(point, lbfgs_);
  auto found = search_.run(point, stopped(evaluator_.box_l1(), point, direction));
  if (found.t > 0) {
    needs_model_ = false;
    return accept(point, std::move(found.point));
  }
  const bool has_model_left = policy_.is_warming_up() && evaluator_.order() > 1;
  policy_.end_warm_up();
  return has_model_left ? Outcome::small_step : Outcome::failed;
}

Outcome Descent::model_step(Point& point) {
  lbfgs_.restart(nullptr, point.gradient, 1);  // Frees the old factorisation first.
  const auto [model, rough] = policy_.new_model(point);
  // Where Φ has no usable model, only the gradient is left, and the next step asks again.
  const auto fall_back = [&] {
    const Outcome outcome = gradient_step(point);
    needs_model_ = true;
    return outcome;
  };
  if (!model->finite()) return regularised_.has_stepped() ? fall_back() : Outcome::bad_hessian;

  const long evaluations = evaluator_.counts().evaluations;
  RegularisedStep::Result step = regularised_.run(point, model, rough);
  if (step.is_small) return Outcome::small_step;
  if (step.found.t == 0) {
    policy_.ask_for_exact();  // The fault may be that of a rough Hessian.
    return rough ? Outcome::small_step : fall_back();
  }
  policy_.mark(step.decrease, evaluations);
  needs_model_ = hessian_is_free(evaluator_) || !step.is_factorised;
  if (!needs_model_) lbfgs_.restart(model->hessian(), point.gradient, 1);
  return accept(point, std::move(step.found.point));
}

Outcome Descent::quasi_newton_step(Point& point) {
  const bool cheap = evaluator_.costs().nanoseconds_per_unknown > 0;
  const auto next_step = [&] { return lbfgs_step(lbfgs_, evaluator_.box_l1(), point, cheap); };
  Vector step = next_step();
  if (evaluator_.sharpen(point, step)) {
    lbfgs_.set_gradient(point.gradient);
    step = next_step();
  }
  if (trigger_.check_if_due(lbfgs_, point, step, noise())) step = next_step();
  policy_.mark(-dot(point.gradient, step), evaluator_.counts().evaluations);
  const bool small = trigger_.is_small(point, step, noise());
  if (!small &&
      (trigger_.needs_no_hessian(point) || !policy_.hessian_is_due(point, step, noise()))) {
    auto found = search_.run(point, step);
    if (found.t > 0) return accept(point, std::move(found.point));
  }
  needs_model_ = true;
  policy_.end_warm_up();
  share_scales();
  return small ? Outcome::small_step : last_;
}

Outcome Descent::accept(Point& point, Point next) {
  learn(point, next);
  point = std::move(next);
  search_.measure_noise(point);
  return last_;
}

void Descent::learn(const Point& from, const Point& to) {
  Vector step = evaluated(to.x - from.x);
  const double promised = -dot(from.gradient, step), fall = from.value - to.value;
  length_before_ = search_.last_length();
  search_.note_step(norm(step));
  regularised_.note_step(step, promised, to.x);
  trigger_.note_step(promised);
  last_ = fall <= noise() ? Outcome::tie : Outcome::progress;
  ++steps_;
  if (needs_model_) return;
  // 2(Φ₀ − Φ₁) + (g₀ + g₁)·s is a sixth of the third derivative along the step.
  double excess = 0;
  if (fall > kWellMeasured * noise()) {
    const double first = evaluator_.box_l1() ? dot(from.smooth, step) : -promised;
    excess = 2 * (fall - (from.penalty - to.penalty)) + first + dot(to.smooth_gradient(), step);
  }
  learn_step(lbfgs_, evaluator_.box_l1(), from, to, std::move(step), excess);
}

void Descent::restart(bool moved) {
  if (moved) length_before_ = kInfinity;
  needs_model_ = true;
}

void Descent::share_scales() {
  if (lbfgs_.has_learnt_scales()) evaluator_.set_diagonal_guess(lbfgs_.first_diagonal());
}

// A Hessian that was too dear for one run is worth its cost for many.
void Descent::change_penalty(bool renew_hessian) {
  needs_model_ = renew_hessian || !lbfgs_.has_preconditioner();
  policy_.end_warm_up();
  policy_.restart();
  last_ = Outcome::progress;
}

void Descent::resume(const Vector& size_floor, const Vector& diagonal) {
  trigger_.note_refusal(size_floor);
  regularised_.resume(diagonal);
  needs_model_ = true;
}

}  // namespace largestep
