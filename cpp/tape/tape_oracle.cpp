#include "tape/tape_oracle.hpp"

#include "oracle/inside_box.hpp"
#include "tape/builder.hpp"

namespace largestep {
namespace {

// A run near a kink goes back and forth between a few branches. Each one kept costs a replay.
constexpr std::size_t kMostBranches = 8;
// A curvature on a cusp is taken this far beside it, as a difference would take it. So is a slope
// beside a test for equality, which mostly guards a quotient that cancels, such as sin(x)/x.
constexpr double kClearOfCusp = 1e-8;
// The curvature of such a quotient loses twice as many digits.
constexpr double kClearOfQuotient = 1e-5;
// Φ jumps if it changes by this many times what its slope and its rounding explain.
constexpr double kJump = 1e3;
// What the solver itself does for each evaluation, and for each variable in it.
constexpr double kStepNanoseconds = 1000, kVariableNanoseconds = 30;

}  // namespace

Capabilities TapeOracle::capabilities() const {
  Capabilities supplies;
  supplies.gradient = supplies.hessian = supplies.only_exact_hessian = true;
  return supplies;
}

Properties TapeOracle::properties() const {
  Properties known;
  known.trusted_gradient = true;
  return known;
}

TapeOracle::Lock TapeOracle::take_turn() const {
  Lock lock(branches_->mutex, std::try_to_lock);
  if (!lock) wait_for_turn(lock);
  return lock;
}

const TapeHessian& TapeOracle::hessian_of(Branch& branch) const {
  return branch.hessian ? *branch.hessian : branch.hessian.emplace(*branch.tape);
}

// Those of the first branch, so that the solver's choices do not swing with the others.
Costs TapeOracle::costs() const {
  if (costs_) return *costs_;
  const Lock lock = take_turn();
  Branch& branch = branches_->list.front();
  const auto d = static_cast<double>(dim());
  const Work& work = branch.tape->work();
  const double solver = kStepNanoseconds + kVariableNanoseconds * d, step = work.gradient + solver;
  Costs own;
  own.matrix = hessian_of(branch).nanoseconds() / step;
  own.product = (work.product + solver) / step;
  own.nanoseconds_per_unknown = step / d;
  return *(costs_ = own);
}

Branch* TapeOracle::visit(const Vector& x, bool gradient_follows) {
  std::list<Branch>& list = branches_->list;
  const auto known = std::find_if(list.begin(), list.end(), [&](Branch& branch) {
    return branch.tape->visit(x, gradient_follows) ||
           (branch.tape == excused_.lock() && excused_at_ == x);
  });
  if (known != list.end()) {
    list.splice(list.begin(), list, known);
    return &list.front();
  }
  const double move = last_point_.size() > 0 ? norm(x - last_point_) / norm(x) : kInfinity;
  auto tape = record_(x, std::shared_ptr(list.front().tape), points_, move);
  if (!tape) return nullptr;
  tape->visit(x);
  if (tape == list.front().tape) {
    excused_ = tape, excused_at_ = x;
    return &list.front();
  }
  list.push_front({std::move(tape)});
  Index size = 0;
  for (const Branch& branch : list) size += branch.tape->size();
  while (list.size() > kMostBranches || size > kLargestTape) {
    size -= list.back().tape->size();
    list.pop_back();
  }
  return &list.front();
}

Branch* TapeOracle::visit_beside(const Vector& x, double value, double share, double least,
                                 double side) {
  // An entry of a generic vector is at least ½ in size.
  Vector near = 2 * side * generic_vector(dim());
  for (Index i = 0; i < dim(); ++i) {
    const double step = near[i] * (x[i] == 0 ? least : share * std::abs(x[i]));
    const bool turns = box_l1() && x[i] == (step > 0 ? box_l1()->upper() : box_l1()->lower())[i];
    near[i] = turns ? x[i] - step : x[i] + step;
  }
  if (box_l1()) near = box_l1()->project(near);
  Branch* const branch = visit(near);
  if (!branch || !std::isfinite(branch->tape->value())) return nullptr;
  Tape& tape = *branch->tape;
  const double slope = tape.gradient().cwiseProduct(near - x).lpNorm<1>();
  const double change = std::abs(tape.value() - value) / kJump;
  return change <= slope || change <= kEpsilon * std::abs(value) || change <= tape.rounding()
             ? branch
             : nullptr;
}

// The mean of the two sides' gradients is a subgradient in a valley. From a ridge, the steeper side
// leads down.
Vector TapeOracle::gradient_beside(const Vector& x, double value, double share, double least,
                                   Cusps& cusps) {
  const Cusps before = cusps;
  Vector found, first_point;
  for (const double side : {1.0, -1.0}) {
    Branch* const near = visit_beside(x, value, share, least, side);
    if (!near || (near->lasting_cusps[0] = near->tape->cusps(1)) == before) continue;
    cusps = near->tape->cusps(1);
    const Vector point = near->tape->point();
    Vector other = near->tape->gradient();
    // Over the longer move the curvature shows, so the gradient is extrapolated back to x.
    if (share == kClearOfCusp) {
      Branch* const twice = visit_beside(x, value, 2 * share, 2 * least, side);
      if (twice) other += other - twice->tape->gradient();
    }
    if (found.size() == 0) {
      found = std::move(other), first_point = point;
    } else if ((other - found).dot(point - first_point) >= 0) {
      found = (found + other) / 2;
    } else if (norm(other) > norm(found)) {
      found = std::move(other);
    }
  }
  return found;
}

// On a cusp the chain rule gives 0·∞, as for cos ‖x‖ at zero, or takes its parts from different
// sides, as for max(x, 0) + min(x, 0). Gradients beside x have the limit if there is one.
void TapeOracle::mend_gradient(const Vector& x, double value, const Cusps& cusps,
                               Vector& gradient) {
  const auto is_held = [&](Index i, double slope) {
    return box_l1() && x[i] == (slope > 0 ? box_l1()->lower() : box_l1()->upper())[i];
  };
  Vector found;
  Cusps left = cusps;
  if (!cusps.has_equality) found = gradient_beside(x, value, kJustInside, kJustAboveZero, left);
  // A variable that leaves its bound needs a slope that holds for a step, unlike that of √x.
  for (Index i = 0; i < found.size(); ++i) {
    if (found[i] != 0 && is_held(i, -found[i])) left = cusps;
  }
  // And rounding may undo so short a move, as in |exp(x) − 1|.
  if (left.any()) {
    Vector farther = gradient_beside(x, value, kClearOfCusp, kClearOfCusp, left);
    if (farther.size() > 0) found = std::move(farther);
  }
  for (Index i = 0; i < found.size(); ++i) {
    // A slope that is truly infinite stays so, unless it only holds the variable on a bound.
    if (is_held(i, gradient[i]) || !std::isinf(gradient[i])) gradient[i] = found[i];
  }
}

// The program may not be defined outside the box, and must not be recorded there.
double TapeOracle::extrapolate(const Vector& x, Vector& gradient, double ceiling) {
  const bool with_gradient = ceiling > -kInfinity;
  // The value, and then the gradient.
  const Vector both = extrapolation(*box_l1(), x, kValueDegree).apply([&](const Vector& node) {
    Vector inner = Vector::Constant(1 + dim(), kNaN), slopes;
    inner[0] = evaluate(node, slopes, with_gradient ? kInfinity : ceiling);
    inner.segment(1, slopes.size()) = slopes;
    return inner;
  });
  gradient = both.tail(with_gradient ? dim() : 0);
  return both[0];
}

double TapeOracle::evaluate(const Vector& x, Vector& gradient, double ceiling) {
  if (box_l1() && !box_l1()->contains(x)) return extrapolate(x, gradient, ceiling);
  const Lock lock = take_turn();
  ++points_;
  Branch* const branch = visit(x, ceiling > -kInfinity);
  last_point_ = x;
  const double value = branch ? branch->tape->value() : kNaN;
  gradient = value > -kInfinity && value < ceiling ? branch->tape->gradient() : Vector();
  if (gradient.size() > 0 && branch->is_on_cusp(1)) {
    mend_gradient(x, value, branch->tape->cusps(1), gradient);
  }
  return value;
}

Branch* TapeOracle::visit_for_curvature(const Vector& x) {
  if (box_l1() && !box_l1()->contains(x)) return visit_for_curvature(box_l1()->project(x));
  if (cusp_.size() > 0 && cusp_ == x) return visit(beside_cusp_);
  Branch* const branch = visit(x);
  if (!branch || !branch->is_on_cusp(2)) return branch;
  const Cusps cusps = branch->tape->cusps(2);
  const double value = branch->tape->value();
  for (const double side : {1.0, -1.0}) {
    const double share = cusps.has_equality ? kClearOfQuotient : kClearOfCusp;
    Branch* const near = visit_beside(x, value, share, share, side);
    if (!near || (near->lasting_cusps[1] = near->tape->cusps(2)) == cusps) continue;
    cusp_ = x, beside_cusp_ = near->tape->point();
    return near;
  }
  return visit(x);
}

VectorMap TapeOracle::derivative(const Vector& x, int order) {
  return [this, x, order](const Vector& h) -> Vector {
    const Lock lock = take_turn();
    Branch* const branch = visit_for_curvature(x);
    return branch ? branch->tape->derivative(order, h) : Vector::Constant(dim(), kNaN);
  };
}

std::unique_ptr<Hessian> TapeOracle::matrix(const Vector& x, Accuracy /*accuracy*/) {
  const Lock lock = take_turn();
  Branch* const branch = visit_for_curvature(x);
  // This branch may be denser than the one that costs() described.
  if (!branch || hessian_of(*branch).nanoseconds() == kInfinity) {
    return operator_hessian(derivative(x, 2), Vector());
  }
  return hessian_of(*branch).form(*branch->tape);
}

Matrix TapeOracle::dense_matrix(const Vector& x) {
  const Lock lock = take_turn();
  Branch* const branch = visit_for_curvature(x);
  return branch ? hessian_of(*branch).dense(*branch->tape) : Matrix::Constant(dim(), dim(), kNaN);
}

void TapeOracle::on_branch(const Vector& x, const std::function<void(Branch&)>& task) {
  const Lock lock = take_turn();
  points_ += last_point_.size() == 0 || last_point_ != x;
  Branch* const branch = visit(x, false);
  last_point_ = x;
  if (branch) task(*branch);
}

bool TapeOracle::has_branches() const {
  const Lock lock = take_turn();
  return branches_->list.front().tape->has_branches();
}

std::pair<double, bool> TapeOracle::replay(const Vector& x, const Vector& y) {
  const Lock lock = take_turn();
  Branch* const branch = visit(x, false);
  if (!branch) return {kNaN, false};
  const bool guards_hold = branch->tape->visit(y);
  return {branch->tape->value(), guards_hold};
}

double TapeOracle::rounding(const Vector& x, const Vector& y) {
  const Lock lock = take_turn();
  return std::isfinite(replay(x, y).first) ? branches_->list.front().tape->rounding() : 0;
}

}  // namespace largestep
