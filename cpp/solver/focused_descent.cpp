#include "solver/focused_descent.hpp"

#include <utility>

namespace largestep {
namespace {

// A look at the other variables costs many steps on the set, so the gradient first falls to this
// share. A set that is nearly all in use is too small, and is only worth the second fall.
constexpr double kFallOnSet = 1e-3, kFallOnFullSet = 0.3, kFullShare = 0.7;
// A new set adds up to this many times the variables in use, so that a few sets reach any support.
constexpr double kGrowth = 3;
// A descent in all the variables gives up what it has learnt only for a point this sparse.
constexpr double kSparseShare = 0.05;
// Python sees the run after no more than so many iterations on a set.
constexpr int kMostIterations = 10;

double share_in_use(const Point& point) {
  return static_cast<double>((point.x.array() != 0).count()) / static_cast<double>(point.x.size());
}

}  // namespace

FocusedDescent::FocusedDescent(Evaluator& evaluator, Point start, Goal goal)
    : evaluator_(evaluator),
      goal_(goal),
      descent_(std::in_place, evaluator, std::move(start), std::move(goal)) {}

void FocusedDescent::move_to(Point point) {
  if (!focus_) return descent_->move_to(std::move(point));
  point_ = std::move(point);
  outgrown_ |= !focus_->contains(point_.x) || !focus_->contains(point_.gradient);
  if (!outgrown_) descent_->move_to(focus_->lower(point_));
}

void FocusedDescent::resume(const Vector& floor, const Vector& diagonal) {
  const Vector floors = floor.cwiseMax(goal_.least);  // The test may have been on another set.
  if (!focus_) return descent_->resume(floors, diagonal);
  descent_->resume(focus_->lower(floors), focus_->lower(diagonal));
}

void FocusedDescent::refocus() {
  auto next = WorkingSet::around(evaluator_, point(), kGrowth);
  outgrown_ = settled_ = false;
  if (!next && !focus_) return;
  if (!focus_) point_ = descent_->point();
  if (next) {
    descent_.emplace(next->evaluator(), next->lower(point_),
                     Goal{goal_.gradient_norm, goal_.by_step, next->lower(goal_.least)});
  } else {
    descent_.emplace(evaluator_, point_, goal_);
  }
  focus_ = std::move(next);
}

DescentReport FocusedDescent::iterate(double accuracy) {
  if (evaluator_.effects().size() == 0) return descent_->iterate(accuracy);
  outgrown_ |= !focus_ && share_in_use(point()) < kSparseShare;
  if (outgrown_) refocus();
  return focus_ ? iterate_on_set(accuracy) : descent_->iterate(accuracy);
}

DescentReport FocusedDescent::iterate_on_set(double accuracy) {
  const auto gradient_norm = [&] { return descent_->point().gradient_norm; };
  const auto is_full = [&] { return !settled_ && share_in_use(descent_->point()) > kFullShare; };
  const auto after = [&, first = gradient_norm()](double fall) {
    return std::max(goal_.gradient_norm, settled_ ? 0 : fall * first);
  };
  DescentReport report;
  bool moved = false;
  double enough = after(kFallOnFullSet);
  for (int count = 0; count < kMostIterations; ++count) {
    report = descent_->iterate(accuracy, enough);
    moved |= report.moved;
    enough = after(is_full() ? kFallOnFullSet : kFallOnSet);
    if (report.near || report.failed || report.bad_hessian || gradient_norm() <= enough) break;
  }
  report.moved = moved;
  if (moved) point_ = focus_->lift(descent_->point());
  const double outside = focus_->outside(point_.gradient);
  outgrown_ = outside > (report.near || report.failed || is_full() ? 0 : gradient_norm());
  settled_ = outside == 0;
  if (moved && outgrown_) report.near = report.failed = false;
  return report;
}

}  // namespace largestep
