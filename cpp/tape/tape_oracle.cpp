#include "tape/tape_oracle.hpp"

#include "oracle/inside_box.hpp"
#include "tape/builder.hpp"

namespace largestep {
namespace {

// A run near a kink goes back and forth between a few branches. Each one kept costs a replay.
constexpr std::size_t kMostBranches = 8;
// A curvature on a cusp is taken this far beside it, as a difference would take it.
constexpr double kBesideForCurvature = 1e-8;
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

const TapeHessian& TapeOracle::hessian_of(Branch& branch) const {
  return branch.hessian ? *branch.hessian : branch.hessian.emplace(*branch.tape);
}

// Those of the first branch, so that the solver's choices do not swing with the others.
Costs TapeOracle::costs() const {
  if (costs_) return *costs_;
  const Lock lock(branches_->mutex);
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

Branch* TapeOracle::visit(const Vector& x) {
  std::list<Branch>& list = branches_->list;
  const auto known =
      std::find_if(list.begin(), list.end(), [&](Branch& branch) { return branch.tape->visit(x); });
  if (known != list.end()) {
    list.splice(list.begin(), list, known);
    return &list.front();
  }
  const double move = last_point_.size() > 0 ? norm(x - last_point_) / norm(x) : kInfinity;
  auto tape = record_(x, points_, move);
  if (!tape) return nullptr;
  tape->visit(x);
  list.push_front({std::move(tape)});
  Index size = 0;
  for (const Branch& branch : list) size += branch.tape->size();
  while (list.size() > kMostBranches || size > kLargestTape) {
    size -= list.back().tape->size();
    list.pop_back();
  }
  return &list.front();
}

Vector TapeOracle::beside(const Vector& x, double share, double least, double side) const {
  // An entry of a generic vector is at least ½ in size.
  const Vector step =
      2 * side * (share * x.cwiseAbs()).cwiseMax(least).cwiseProduct(generic_vector(dim()));
  if (!box_l1()) return x + step;
  return off_edge(*box_l1(), box_l1()->project(x + step), share, least);
}

// On a cusp the chain rule gives 0·∞, as for cos ‖x‖ at zero. Gradients from either side have the
// limit if there is one, and a subgradient otherwise.
void TapeOracle::mend_gradient(const Vector& x, Vector& gradient) {
  Vector mean = Vector::Zero(dim());
  double sides = 0;
  for (const double side : {1.0, -1.0}) {
    Branch* near = visit(beside(x, kJustInside, kJustAboveZero, side));
    if (!near || !std::isfinite(near->tape->value())) continue;
    near->lasting_cusps[0] = near->tape->cusps(1);
    mean += near->tape->gradient();
    sides += 1;
  }
  for (Index i = 0; i < dim() && sides > 0; ++i) {
    // A slope that is truly infinite stays so, unless it only holds the variable on a bound.
    const bool held =
        box_l1() && x[i] == (gradient[i] > 0 ? box_l1()->lower() : box_l1()->upper())[i];
    if (held || !std::isinf(gradient[i])) gradient[i] = mean[i] / sides;
  }
}

// The program may not be defined outside the box, and must not be recorded there.
double TapeOracle::extrapolate(const Vector& x, Vector& gradient, double ceiling) {
  const auto [nodes, weights] = extrapolation(*box_l1(), x, kValueDegree);
  const double inner_ceiling = ceiling == -kInfinity ? ceiling : kInfinity;
  const double first = evaluate(nodes[0], gradient, inner_ceiling);
  const Vector first_gradient = gradient;
  double value = first;
  for (std::size_t k = 1; k < nodes.size(); ++k) {
    Vector other;
    value += weights[k] * (evaluate(nodes[k], other, inner_ceiling) - first);
    if (other.size() == 0) gradient.resize(0);
    if (gradient.size() > 0) gradient += weights[k] * (other - first_gradient);
  }
  return value;
}

double TapeOracle::evaluate(const Vector& x, Vector& gradient, double ceiling) {
  if (box_l1() && !box_l1()->contains(x)) return extrapolate(x, gradient, ceiling);
  const Lock lock(branches_->mutex);
  ++points_;
  Branch* const branch = visit(x);
  last_point_ = x;
  const double value = branch ? branch->tape->value() : kNaN;
  gradient = value > -kInfinity && value < ceiling ? branch->tape->gradient() : Vector();
  if (gradient.size() > 0 && branch->tape->cusps(1) > branch->lasting_cusps[0]) {
    mend_gradient(x, gradient);
  }
  return value;
}

Branch* TapeOracle::visit_for_curvature(const Vector& x) {
  if (box_l1() && !box_l1()->contains(x)) return visit_for_curvature(box_l1()->project(x));
  if (cusp_.size() == 0 || cusp_ != x) {
    Branch* const branch = visit(x);
    if (!branch || branch->tape->cusps(2) <= branch->lasting_cusps[1]) return branch;
    cusp_ = x;
  }
  for (const double side : {1.0, -1.0}) {
    Branch* near = visit(beside(x, kBesideForCurvature, kBesideForCurvature, side));
    if (!near || !std::isfinite(near->tape->value())) continue;
    near->lasting_cusps[1] = near->tape->cusps(2);
    return near;
  }
  return visit(x);
}

VectorMap TapeOracle::derivative(const Vector& x, int order) {
  return [this, x, order](const Vector& h) -> Vector {
    const Lock lock(branches_->mutex);
    Branch* const branch = visit_for_curvature(x);
    return branch ? branch->tape->derivative(order, h) : Vector::Constant(dim(), kNaN);
  };
}

std::unique_ptr<Hessian> TapeOracle::matrix(const Vector& x, Accuracy /*accuracy*/) {
  const Lock lock(branches_->mutex);
  Branch* const branch = visit_for_curvature(x);
  // This branch may be denser than the one that costs() described.
  if (!branch || hessian_of(*branch).nanoseconds() == kInfinity) {
    return operator_hessian(derivative(x, 2), Vector());
  }
  return hessian_of(*branch).form(*branch->tape);
}

Matrix TapeOracle::dense_matrix(const Vector& x) {
  const Lock lock(branches_->mutex);
  Branch* const branch = visit_for_curvature(x);
  return branch ? hessian_of(*branch).dense(*branch->tape) : Matrix::Constant(dim(), dim(), kNaN);
}

bool TapeOracle::has_guards() const {
  const Lock lock(branches_->mutex);
  return branches_->list.front().tape->has_guards();
}

std::pair<double, bool> TapeOracle::replay(const Vector& x, const Vector& y) {
  const Lock lock(branches_->mutex);
  Branch* const branch = visit(x);
  if (!branch) return {kNaN, false};
  const bool guards_hold = branch->tape->visit(y);
  return {branch->tape->value(), guards_hold};
}

double TapeOracle::rounding(const Vector& x, const Vector& y) {
  const Lock lock(branches_->mutex);
  return std::isfinite(replay(x, y).first) ? branches_->list.front().tape->rounding() : 0;
}

}  // namespace largestep
