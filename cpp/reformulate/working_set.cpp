#include "reformulate/working_set.hpp"

#include <utility>

namespace largestep {
namespace {

// Candidates cost next to nothing up to the first number. Among d variables they also do up to the
// second times √d, since their Hessian is then smaller than one vector of them all.
constexpr double kFreeCandidates = 50, kFreeRoots = 0.6;
// Beyond that there are at most so many for each variable whose slope leads away from zero.
constexpr double kCandidatesPerViolation = 2;
// A new set adds up to this many times the variables in use, so that a few sets reach any support.
constexpr double kSetGrowth = 3;
// A look at the other variables costs many steps on the set, so the gradient first falls to this
// share. A set that is nearly all in use is too small, and is only worth the second fall.
constexpr double kFallOnSet = 1e-3, kFallOnFullSet = 0.3, kFullShare = 0.7;
// Steps in all the variables give up what they have learnt only for a point this sparse.
constexpr double kSparseShare = 0.05;

double share_in_use(const Point& point) {
  return static_cast<double>((point.x.array() != 0).count()) / static_cast<double>(point.x.size());
}

// So many of the variables that are not `taken`. Each time that the list is twice as long, it is
// cut back, after which few others are near enough to enter it.
Indices nearest_candidates(const Vector& distances, const Mask& taken, std::size_t count) {
  Indices found;
  double farthest = kInfinity;
  const auto cut = [&] {
    std::nth_element(
        found.begin(), found.begin() + (count - 1), found.end(),
        [&](Index a, Index b) { return std::pair(distances[a], a) < std::pair(distances[b], b); });
    found.resize(count);
    farthest = distances[found.back()];
  };
  for (Index i = 0; i < distances.size(); ++i) {
    if (!(distances[i] < farthest) || taken[i]) continue;
    found.push_back(i);
    if (found.size() == 2 * count) cut();
  }
  if (found.size() > count) cut();
  return found;
}

}  // namespace

std::unique_ptr<WorkingSet> WorkingSet::around(Evaluator& whole, const Point& point,
                                               double growth) {
  const Vector& effects = whole.effects();
  if (effects.size() == 0) return nullptr;
  const BoxL1& box_l1 = *whole.box_l1();
  const Index size = point.x.size();
  // A bound alone seldom sends back a variable that leaves it, as l1 does.
  Mask wanted = box_l1.on_breakpoint(point.x);
  const double *x = point.x.data(), *w = point.gradient.data(), *l1 = box_l1.weight().data();
  unsigned char* __restrict marks = bytes(wanted);
  Index in_use = 0, violations = 0;
  for (Index i = 0; i < size; ++i) {
    const Index violates = w[i] != 0,
                used = (x[i] != 0) | (marks[i] ^ 1) | (violates & (l1[i] == 0));
    marks[i] = static_cast<unsigned char>(used);
    in_use += used;
    violations += violates & (used ^ 1);
  }
  const double useful = std::min(growth * static_cast<double>(in_use),
                                 kCandidatesPerViolation * static_cast<double>(violations));
  const double cheap = std::max(kFreeCandidates, kFreeRoots * std::sqrt(size));
  const auto count = static_cast<std::size_t>(std::max(cheap, useful));
  Vector distances = box_l1.slack(point.x, point.smooth);
  for_pieces(size, [&](Piece of) { of(distances) /= of(effects).max(kTiny); });
  for (const Index i : nearest_candidates(distances, wanted, count)) wanted[i] = true;
  Oracle::Part part = whole.oracle().part(wanted);
  return part.oracle ? std::make_unique<WorkingSet>(whole, std::move(part)) : nullptr;
}

WorkingSet::WorkingSet(Evaluator& whole, Oracle::Part part)
    : whole_(whole), part_(std::move(part)), evaluator_(*part_.oracle, whole) {
  renew_box_l1();
}

void WorkingSet::renew_box_l1() {
  evaluator_.set_box_l1(std::make_shared<BoxL1>(whole_.box_l1()->of(part_.variables)));
}

double WorkingSet::outside(const Vector& v) const {
  // Mostly there is none, which counting shows for less.
  if ((v.array() != 0).count() == (lower(v).array() != 0).count()) return 0;
  Vector rest = evaluated(v);
  rest(part_.variables).setZero();
  return norm(rest);
}

Point WorkingSet::lower(const Point& point) const {
  Point part{lower(point.x), lower(point.gradient), point.value,
             kNaN,           lower(point.smooth),   point.penalty};
  part.gradient_norm = norm(part.gradient);
  return part;
}

Point WorkingSet::lift(const Point& point) const {
  Point whole{lift(point.x), {}, point.value, kNaN, part_.outer_gradient(point.x), point.penalty};
  whole_.count_evaluation();
  whole.smooth(part_.variables) = point.smooth;
  whole.gradient = whole_.box_l1()->least_norm_subgradient(whole.x, whole.smooth);
  whole.gradient_norm = norm(whole.gradient);
  return whole;
}

Vector WorkingSet::lift(const Vector& v, double fill) const {
  if (v.size() == 0) return v;
  Vector whole = Vector::Constant(whole_.oracle().dim(), fill);
  whole(part_.variables) = v;
  return whole;
}

void WorkingSetPolicy::take_over(WorkingSetPolicy& last, const Point& point) {
  set_ = std::move(last.set_);
  if (set_) set_->renew_box_l1();
  fit_ = !set_ || set_->contains(point) ? Fit::complete : Fit::outgrown;
}

bool WorkingSetPolicy::update(const Point& point) {
  if (whole_.effects().size() == 0) return false;
  const bool suits = set_ ? set_->outside(point.x) == 0 : !(share_in_use(point) < kSparseShare);
  if (suits && fit_ != Fit::outgrown) return false;
  const bool had_set = std::exchange(set_, nullptr) != nullptr;  // Frees its copy of the data.
  set_ = WorkingSet::around(whole_, point, kSetGrowth);
  fit_ = Fit::partial;
  return had_set || set_;
}

bool WorkingSetPolicy::is_full(const Point& lowered) const {
  return fit_ != Fit::complete && share_in_use(lowered) > kFullShare;
}

bool WorkingSetPolicy::has_fallen_enough(const Point& lowered, double first_gradient_norm) const {
  const double fall = is_full(lowered) ? kFallOnFullSet : kFallOnSet;
  return fit_ != Fit::complete && lowered.gradient_norm <= fall * first_gradient_norm;
}

bool WorkingSetPolicy::review(const Point& lifted, const Point& lowered, bool stalled) {
  const double outside = set_->outside(lifted.gradient);
  const double allowed = stalled || is_full(lowered) ? 0 : lowered.gradient_norm;
  fit_ = outside > allowed ? Fit::outgrown : outside > 0 ? Fit::partial : Fit::complete;
  return fit_ == Fit::outgrown;
}

}  // namespace largestep
