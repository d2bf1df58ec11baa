#include "hessian/policy.hpp"

namespace largestep {
namespace {

// Costs, in evaluations. A first Hessian that is dearer than this waits for quasi-Newton steps.
constexpr double kDearHessian = 15;
// Those steps also find the active bounds, so they are worth taking before a cheaper one. With
// l1 they would switch on far too many variables.
constexpr double kDearBesideBounds = 5;
// On a face, one Hessian ends the run in about so many steps, and waits for no fewer than that.
constexpr double kStepsOnFace = 8, kStepsToSeeFace = 2;
// Below this cost a Hessian is as good as free.
constexpr double kFreeHessian = 0.5;
// Krylov steps start with up to this many quasi-Newton steps, which are as good while Φ is far from
// quadratic.
constexpr double kStepsBeforeKrylov = 50;
// A factorisation serves for this multiple of its cost, and for no fewer evaluations than that.
constexpr double kService = 1.5, kLeastService = 6;
// With bounds or l1 a step on it may factorise again, which no count of evaluations shows.
constexpr double kMostBoxL1Service = 20;
// After a new Hessian, about so many steps are still needed.
constexpr double kStepsToFinish = 4;
// Finishing takes about this many Hessians from a cold start, so the first may wait for that share
// of its cost.
constexpr double kHessiansToFinish = 4;

// Secant pairs learn a Hessian about as fast as differences do, and move meanwhile. So differences
// wait for this many evaluations, and this multiple of their cost.
constexpr double kPatience = 40, kPatienceByCost = 6;
// From values a Hessian costs only d/2 gradients. One is kept to the end once the step is this
// share of x.
constexpr double kNearStep = 0.03;
// Without it the L-BFGS matrix must be checked, which costs as much as this fall of the logarithm.
constexpr double kCheckFall = 27;

}  // namespace

bool hessian_is_free(const Evaluator& evaluator) {
  return evaluator.hessian_cost() <= kFreeHessian;
}

double service_of_hessian(const Evaluator& evaluator) {
  return std::max(kLeastService, kService * evaluator.hessian_cost());
}

HessianPolicy::HessianPolicy(Evaluator& evaluator, const Point& start, double gradient_goal)
    : evaluator_(evaluator), gradient_goal_(gradient_goal) {
  // Orders 3 and 4 were asked for by name, so they start with their own step.
  const double cost = std::min(evaluator.costs().matrix, static_cast<double>(start.x.size()));
  const bool bounds_alone = evaluator.box_l1() && evaluator.box_l1()->weight().isZero(0);
  const double dear = bounds_alone ? kDearBesideBounds : kDearHessian;
  warming_up_ = evaluator.order() == 1 ||
                (evaluator.order() == 2 && ((cost > dear && !evaluator.costs().structured) ||
                                            !evaluator.capabilities().hessian));
}

std::pair<std::shared_ptr<TaylorModel>, bool> HessianPolicy::new_model(const Point& point) {
  const bool rough = std::exchange(next_, Accuracy::rough) == Accuracy::rough &&
                     !evaluator_.capabilities().only_exact_hessian;
  const Accuracy accuracy = rough ? Accuracy::rough : Accuracy::exact;
  return {evaluator_.model(point, accuracy, std::exchange(matrix_is_due_, false)), rough};
}

void HessianPolicy::mark(double decrease, long evaluations) {
  marks_.push_back({static_cast<double>(evaluations), std::log(decrease)});
}

// That of the last third of the steps, and of two at least.
double HessianPolicy::rate() const {
  const Mark& past = marks_[marks_.size() - 1 - std::max<std::size_t>(2, marks_.size() / 3)];
  return (past.level - marks_.back().level) / (marks_.back().evaluations - past.evaluations);
}

// A Hessian is due once the last has served its time, unless the recent rate of progress would
// finish the run for less.
bool HessianPolicy::hessian_is_due(const Point& point, const Vector& step, double noise) {
  if (evaluator_.order() == 1 || marks_.size() < 3) return false;
  const Mark &first = marks_.front(), &now = marks_.back();
  // The decrease goes with the square of the gradient. Without a goal it must fall to the noise.
  const double left = gradient_goal_ > 0 ? 2 * std::log(point.gradient_norm / gradient_goal_)
                                         : std::max(0.0, now.level - std::log(noise));
  if (!evaluator_.capabilities().hessian) {
    // They are due at the price of a matrix. Krylov iteration would leave nothing to step on.
    const bool due = differences_are_due(point, step, noise, left);
    matrix_is_due_ = due && evaluator_.costs().matrix < kInfinity;
    return due;
  }

  const double elapsed = now.evaluations - first.evaluations, cost = evaluator_.hessian_cost();
  const auto finishes_within = [&](double evaluations) { return left < rate() * evaluations; };
  if (!warming_up_) {
    const double most =
        evaluator_.box_l1() && evaluator_.prefers_matrix() ? kMostBoxL1Service : kInfinity;
    return elapsed >= std::min(service_of_hessian(evaluator_), most) &&
           !finishes_within(cost + kStepsToFinish);
  }
  if (evaluator_.prefers_matrix() && evaluator_.box_l1()) {
    return elapsed > std::max(kStepsToSeeFace, cost / kHessiansToFinish) &&
           !finishes_within(cost + kStepsOnFace);
  }
  if (evaluator_.prefers_matrix()) {
    return elapsed > cost / kHessiansToFinish && !finishes_within(kHessiansToFinish * cost);
  }
  // Krylov iteration ends within d products, so it waits for no more than half as many steps.
  const double least = std::min(kStepsBeforeKrylov, static_cast<double>(point.x.size()) / 2);
  return elapsed > least && !finishes_within(least);
}

bool HessianPolicy::differences_are_due(const Point& point, const Vector& step, double noise,
                                        double left) {
  const Mark& now = marks_.back();
  const double cost = std::min(evaluator_.costs().matrix, static_cast<double>(step.size()));
  const double elapsed = now.evaluations - marks_.front().evaluations;
  if (!evaluator_.capabilities().gradient && !finishing_ && evaluator_.costs().matrix < kInfinity &&
      step.lpNorm<Eigen::Infinity>() <= kNearStep * point.x.lpNorm<Eigen::Infinity>()) {
    const double fall = now.level - std::log(noise) + kCheckFall;
    // A rate from a few steps is too low, so a dear Hessian waits to see more.
    finishing_ = elapsed >= cost / kHessiansToFinish && fall > rate() * (cost + kStepsToFinish);
    if (finishing_) return true;
  }
  return elapsed > kPatience + kPatienceByCost * cost && !(left < rate() * (cost + kStepsToFinish));
}

}  // namespace largestep
