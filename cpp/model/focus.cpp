#include "model/focus.hpp"

#include <queue>
#include <utility>

namespace largestep {
namespace {

// Candidates cost next to nothing up to this number, and while their Hessian, of this many times
// √d rows, is smaller than one vector of all the variables.
constexpr double kFreeCandidates = 50, kFreeRoots = 0.6;
// Beyond that there are at most so many for each variable that pulls away from zero.
constexpr double kCandidatesPerPull = 2;

}  // namespace

std::shared_ptr<Focus> Focus::around(Problem& whole, const Point& point, double growth) {
  const Vector& effects = whole.effects();
  if (effects.size() == 0) return nullptr;
  const Separable& term = *whole.term();
  const Index size = point.x.size();
  // A bound alone seldom sends back a variable that pulls away from it, as l1 does.
  Mask wanted = term.on_breakpoint(point.x);
  Index in_use = 0, pulling = 0;
  for (Index i = 0; i < size; ++i) {
    const bool pulls = point.gradient[i] != 0, unpenalised = term.weight()[i] == 0;
    const bool moved = point.x[i] != 0, between = !wanted[i];
    wanted[i] = moved | between | (pulls & unpenalised);
    in_use += wanted[i];
    pulling += pulls & !wanted[i];
  }
  const auto count = static_cast<std::size_t>(
      std::max({kFreeCandidates, kFreeRoots * std::sqrt(size),
                std::min(growth * static_cast<double>(in_use),
                         kCandidatesPerPull * static_cast<double>(pulling))}));
  Vector distances = term.slack(point.x, point.smooth);
  for_pieces(size, [&](Piece of) { of(distances) /= of(effects).max(kTiny); });
  // Once the heap is full, few others are near enough to enter it.
  std::priority_queue<std::pair<double, Index>> nearest;
  double farthest = kInfinity;
  for (Index i = 0; i < size; ++i) {
    if (!(distances[i] < farthest) || wanted[i]) continue;
    nearest.emplace(distances[i], i);
    if (nearest.size() > count) nearest.pop();
    if (nearest.size() == count) farthest = nearest.top().first;
  }
  for (; !nearest.empty(); nearest.pop()) wanted[nearest.top().second] = true;
  Objective::Part part = whole.objective().part(wanted);
  return part.objective ? std::make_shared<Focus>(whole, std::move(part)) : nullptr;
}

Focus::Focus(Problem& whole, Objective::Part part)
    : whole_(whole), part_(std::move(part)), problem_(*part_.objective, whole) {
  part_.objective->set_term(std::make_shared<Separable>(whole.term()->of(part_.variables)));
}

double Focus::outside(const Vector& v) const {
  Vector rest = evaluated(v);
  rest(part_.variables).setZero();
  return norm(rest);
}

Point Focus::lower(const Point& point) const {
  Point part{lower(point.x), lower(point.gradient), point.value,
             kNaN,           lower(point.smooth),   point.penalty};
  part.gradient_norm = norm(part.gradient);
  return part;
}

Point Focus::lift(const Point& point) const {
  Point whole{lift(point.x), {}, point.value, kNaN, part_.outer_gradient(point.x), point.penalty};
  whole_.count_evaluation();
  whole.smooth(part_.variables) = point.smooth;
  whole.gradient = whole_.term()->shortest(whole.x, whole.smooth);
  whole.gradient_norm = norm(whole.gradient);
  return whole;
}

Vector Focus::lift(const Vector& v, double outside) const {
  if (v.size() == 0) return v;
  Vector whole = Vector::Constant(whole_.objective().dim(), outside);
  whole(part_.variables) = v;
  return whole;
}

}  // namespace largestep
