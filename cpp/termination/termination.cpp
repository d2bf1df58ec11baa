#include "termination/termination.hpp"

#include "reformulate/working_set.hpp"

namespace largestep {
namespace {

// New differences keep a stuck run going at no more than so many points.
constexpr std::size_t kMostRetries = 10;
// A variable may be vanishing if it is this far below the start's size, and has not converged.
constexpr double kVanishing = 1e-3;

}  // namespace

Termination::Termination(Evaluator& evaluator, const Point& start, Criteria criteria, bool descends,
                         ConstrainedProblem* constraints)
    : evaluator_(evaluator),
      start_(start),
      criteria_(criteria),
      descends_(descends),
      progress_(start, evaluator.order(), descends),
      divergence_(start),
      best_(start) {
  if (constraints)
    optimality_ =
        std::make_unique<OptimalityTest>(*constraints, evaluator, start, criteria, descends);
}

double Termination::tie(const Point& point) const {
  return std::max(noise_, kTie * evaluator_.value_noise(point.value));
}

void Termination::remember(const Point& point) {
  if (optimality_) {
    if (point.rows) best_ = point;
    return;
  }
  const double noise = tie(point);
  if (best_.value - point.value > kClearly * noise) assign(last_fall_, point.x - best_.x);
  if (is_better(point, best_, noise)) best_ = point;
}

Verdict Termination::check(const Point& point, const Arrival& arrival) {
  noise_ = arrival.noise;
  remember(point);
  if (optimality_) return optimality_->check(best_, arrival);
  progress_.observe(point, tie(point));
  const bool stuck = arrival.failed || progress_.is_stalled();
  const bool due = !criteria_.tol && (arrival.out_of_steps || progress_.test_is_due(point));

  Verdict verdict;
  if (arrival.checked_curvature && !stuck && !evaluator_.oracle().steps_are_stale()) {
    // Such a descent will ask when its step is small, and any other test would cost a Hessian.
    if (arrival.out_of_steps || point.gradient_norm == 0)
      verdict = test_step(point, {false, false, 0, arrival.checked_curvature});
  } else if (stuck || due || point.gradient_norm <= criteria_.gradient_goal()) {
    const Point chosen = stuck && !arrival.out_of_steps ? best_ : point;
    const std::optional<Point> fresh = remeasured(chosen, !criteria_.tol || stuck);
    const Point& judged = fresh ? *fresh : chosen;
    verdict =
        criteria_.tol
            ? test_gradient(judged)
            : test_step(judged, {arrival.out_of_steps || stuck, false, 0, {}, arrival.variables});
    if (verdict.ends_run() || verdict.suggestion) return watched(std::move(verdict), point);
    // Better differences deserve another try, but choosing them is itself noisy.
    if (stuck && fresh && stuck_at_.size() < kMostRetries &&
        std::count(stuck_at_.begin(), stuck_at_.end(), judged.x) == 0) {
      stuck_at_.push_back(judged.x);
    } else if (stuck) {
      if (Verdict last = give_up_or_wait(arrival.failed); last.ends_run()) return last;
    }
    if (fresh || judged.x != point.x) verdict.suggestion = judged;
  }
  return watched(std::move(verdict), point);
}

// The watch must see each point. One with a suggestion is often the nearest to a pole.
Verdict Termination::watched(Verdict verdict, const Point& point) {
  if (!verdict.ends_run()) {
    verdict.reason = divergence_.check(evaluator_, point, start_, criteria_.asked_accuracy);
  }
  return verdict;
}

// Evidence is local, so differences are fitted to the point before it is judged.
std::optional<Point> Termination::remeasured(const Point& point, bool curvature) {
  if (!evaluator_.refine(point.x, curvature)) return {};
  Point fresh = evaluate(evaluator_, point.x);
  if (!fresh.finite()) return {};
  if (best_.x == point.x) best_ = fresh;
  return fresh;
}

Verdict Termination::test_gradient(const Point& point) {
  if (!(point.gradient_norm <= *criteria_.tol)) return {};
  best_ = point;
  Neighbourhood here(evaluator_, point, start_);
  const double error = here.gradient_error();
  if (error > *criteria_.tol) return {Reason::tol_below_differences, error};
  if (gradient_is_wrong_along_path(here)) return {Reason::wrong_derivative};
  return {Reason::small_gradient, error, here.idle_variables()};
}

// On a working set, if the variables outside it are all at rest.
Verdict Termination::test_step(const Point& point, const Arrival& arrival) {
  std::unique_ptr<Reformulation> own;
  Reformulation* set = arrival.variables;
  // With a penalty, the whole problem's last Hessian would serve.
  if (!set && !(evaluator_.properties().penalised && evaluator_.last_hessian())) {
    set = (own = WorkingSet::around(evaluator_, point, 0)).get();
  }
  if (set && !set->contains(point)) set = nullptr;
  const Point lowered = set ? set->lower(point) : Point(),
              start = set ? set->lower(start_) : Point();
  const auto lift = [&](const Vector& v, double fill = 0) { return set ? set->lift(v, fill) : v; };

  Neighbourhood here(set ? set->evaluator() : evaluator_, set ? lowered : point,
                     set ? start : start_);
  ConvergenceTest test(here, criteria_, arrival.out_of_steps, arrival.checked_curvature);
  Verdict verdict = test.run(std::exchange(last_decrease_, test.decrease));
  if (verdict.ends_run()) {
    best_ = point;
    for (Mask* mask : {&verdict.flat, &verdict.singular})
      *mask = lift(mask->cast<double>()).array() != 0;
    return verdict;
  }
  progress_.note_test(point, test.error, criteria_.asked_accuracy);
  verdict.size_floor = lift(test.newton.floor);
  verdict.diagonal = lift(test.newton.diagonal, 1);
  // No point of a convex Φ lies below a tangent. Until noise has been measured, it may explain one.
  if (test.lower.size() > 0 && arrival.out_of_steps && !here.is_differenced()) {
    const double by_slope =
        here.point.gradient.cwiseAbs().dot((test.lower - here.point.x).cwiseAbs());
    evaluator_.convexity().report(point.value - here.value(test.lower) > 2 * by_slope);
  }
  if (const Vector x = descends_ ? suggest(here, test) : Vector(); x.size() > 0) {
    Point better = evaluate(evaluator_, lift(here.inside(x)));
    if (better.finite()) verdict.suggestion = std::move(better);
  }
  return verdict;
}

// A point that is no higher, and that a line search would not find. Empty if there is none.
Vector Termination::suggest(Neighbourhood& here, const ConvergenceTest& test) {
  if (test.lower.size() > 0) {
    const double value = here.value(test.lower);
    if (!(value < last_lower_ - here.noise)) return {};  // The run has come back from there before.
    last_lower_ = value;
    return test.lower;
  }
  const Vector &x = here.point.x, &step = test.newton.step;
  const double ceiling = here.point.value + here.noise, first_size = largest(start_.x);
  // A minimiser at zero has no digits, so iteration would only ever approach it.
  const Mask vanishing = x.array().abs() <= kVanishing * (first_size > 0 ? first_size : 1) &&
                         step.array().abs() > criteria_.asked_accuracy * test.newton.sizes.array();
  if (const Vector zeroed = cleared(x, vanishing);
      zeroed != x && here.value(zeroed) <= ceiling && zeroed_.insert(where(vanishing)).second) {
    return zeroed;
  }
  // The noise of one variable's slope can hide the others' from a descent, but not from this step.
  if (!(test.error < last_error_ / 2)) return {};
  last_error_ = test.error;
  return here.value(x + step) <= ceiling ? Vector(x + step) : Vector();
}

Verdict Termination::give_up_or_wait(bool failed) {
  if (criteria_.tol &&
      Neighbourhood(evaluator_, best_, start_).gradient_is_noise(best_.gradient_norm)) {
    return {Reason::tol_below_noise};
  }
  return {failed || !progress_.wait_longer() ? Reason::no_progress : Reason::none};
}

Verdict Termination::tail_beyond_best() {
  Neighbourhood here(evaluator_, best_, start_);
  return last_fall_.size() > 0 ? find_tail(here, {last_fall_}) : Verdict();
}

}  // namespace largestep
