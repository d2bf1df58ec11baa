#include "termination/newton_step.hpp"

namespace largestep {
namespace {

// A matrix that is not positive definite is tried again with this much more on its diagonal.
constexpr double kShiftGrowth = 10;
// Beyond the first total its error is no excuse; beyond the second it has no useful diagonal.
constexpr double kClearGrowth = 1e4, kHopelessGrowth = 1e40;
// Each pass keeps error/(curvature + error) of a component, so these leave 1e-4 of one whose
// curvature is ten times its error.
constexpr int kFilterPasses = 4;
// With a penalty, an earlier Hessian is trusted to overstate no curvature by more than this.
constexpr double kStaleness = 1e3;
// A structured stand-in seldom overstates one by more than this. Even where it does so as far as
// the penalty allows, the error must stay within that share of the largest variable.
constexpr double kUsualOverstatement = 20, kWorstError = 1e-6;
// Without such a Hessian, a small residual can hide a long step along weak curvature. So it must
// fall this far as a whole, and in each entry by a share of its peak, which no scaling changes.
constexpr double kResidualShare = 1e-5, kEntryShare = 1e-2;
// A product may be a difference of gradients, whose error is up to this times √precision.
constexpr double kProductError = 100;
// A solve leaves curvature below kResidualShare untouched, and a second one only below its square.
constexpr int kKrylovPasses = 2;
// What a solve leaves is only its own error, unless it has less than this share of usual curvature.
constexpr double kWeakCurvature = 1e-2;

// The last step's factorisation serves if its shift is no more than the allowance for rounding.
bool factor_unshifted(Hessian& hessian) {
  const Vector &added = hessian.added(), &diagonal = hessian.diagonal();
  const bool serves = added.size() > 0 && added.size() == diagonal.size() &&
                      (added.array() <= 2 * kJitter * diagonal.array()).all();
  return (serves && hessian.refactor()) || hessian.factor(0);
}

}  // namespace

NewtonStep::NewtonStep(Evaluator& evaluator, const Point& point, const Criteria& criteria,
                       const Vector& least, std::shared_ptr<Hessian> checked)
    : known_(evaluator.properties()),
      accuracy_(criteria.accuracy(evaluator)),
      preconditioner_(evaluator.last_hessian()) {
  const BoxL1* box_l1 = checked ? nullptr : evaluator.box_l1();
  const Mask active = box_l1 ? box_l1->active(point.x, point.gradient) : Mask();
  if (box_l1 && preconditioner_) preconditioner_->set_active(active);
  if (checked) {
    preconditioner_ = hessian_ = std::move(checked);
  } else if (known_.penalised && preconditioner_ && preconditioner_->direct() &&
             factor_unshifted(*preconditioner_)) {
    hessian_ = evaluator.products(point.x);
  } else {
    // Only a whole Hessian shows every saddle and flat direction. A larger one is formed once
    // Krylov iteration has cost more than that would, as it may never end.
    const Index largest = evaluator.krylov_has_struggled() ? kLargestDense : kSmallProblem;
    preconditioner_ = hessian_ =
        evaluator.hessian(point.x, Accuracy::exact, point.x.size() <= largest);
    hessian_->set_active(active);
  }
  diagonal = preconditioner_->diagonal().cwiseAbs().cwiseMax(kTiny);
  floor = criteria.size_floor(evaluator, *preconditioner_, point.x, least);
  sizes = point.x.cwiseAbs().cwiseMax(floor);
  if (box_l1) {
    Vector errors = slope_errors(*preconditioner_, active, accuracy_ * sizes);
    // That bound is far too high for correlated variables. The step on the face then shows by how
    // much the slopes are truly off.
    if (!same_mask(strictly_active(evaluator, point, errors), active) && hessian_->direct()) {
      factor();
      const Vector seen = hessian_->apply(solve(point.gradient)).cwiseAbs();
      if (all_finite(seen))
        errors = errors.cwiseMin(kClearly * (seen + kEpsilon / accuracy_ * errors));
    }
    hessian_->set_active(strictly_active(evaluator, point, errors));
    preconditioner_->set_active(hessian_->active());
  }
  if (hessian_->direct()) {
    factor();
  } else {
    factor_unshifted(*preconditioner_);
  }
  if (!direct()) {
    const Vector curvatures =
        diagonal.size() > 0 ? diagonal : times(sizes.cwiseProduct(generic_vector(sizes.size())));
    idle_ = curvatures.array().abs() <= kTiny;
  }
  step = -solve(point.gradient);
  may_be_plateau_ = !known_.convex && norm(step) <= longest_step();
}

void NewtonStep::factor() {
  if (!std::isfinite(hessian_->norm_bound())) return;
  // A diagonal of zeros beside other entries is a saddle, and takes its scale from them.
  const Vector unit = (sizes.array() > kTiny).select(sizes, 1.0);
  Vector added = hessian_->absolute_times(unit).cwiseQuotient(unit);
  added = kJitter * (diagonal.array() > kTiny).select(diagonal, added).array() + kTiny;
  if (hessian_->error_bounds().size() > 0) added = added.cwiseMax(hessian_->error_bounds());
  for (double growth = 1; growth < kHopelessGrowth; growth *= kShiftGrowth) {
    if (!hessian_->factor_plus(growth * added)) continue;
    added_ = growth * added;
    diagonal = diagonal.cwiseMax(added);
    indefinite = growth > kClearGrowth;
    return;
  }
}

Vector NewtonStep::unresolved(Vector v) {
  clear(v, active());
  if (!direct()) return may_be_plateau_ ? forgotten(v) : idle_.select(v, 0.0);
  for (int pass = 0; pass < kFilterPasses; ++pass) {
    v = v.cwiseProduct(added_);
    hessian_->solve(v);
  }
  return v;
}

// What H⁻¹Hv does not bring back of v.
Vector NewtonStep::forgotten(const Vector& v) {
  Vector left = v, product = times(v);
  double share = 0;
  for (int pass = 0; pass < kKrylovPasses && share <= kWeakCurvature; ++pass) {
    const Krylov found = conjugate_gradients(product, kInfinity);
    if (found.direction.size() > 0)
      return norm(v.cwiseQuotient(sizes)) / norm(found.direction.cwiseQuotient(sizes)) *
             found.direction;
    left -= found.x;
    product = times(left);
    share = curvature_share(left.dot(product), left);
  }
  return is_lost_in_error(share) ? left : idle_.select(v, 0.0).eval();
}

// `solved` is the residual after the preconditioner, and `peak` the largest that it has been.
bool NewtonStep::residual_is_negligible(const Vector& residual, const Vector& solved,
                                        const Vector& b, const Vector& peak) const {
  // Strong convexity bounds what is left of the step by ‖residual‖/μ.
  if (norm(residual) <= known_.strong_convexity * accuracy_ * sizes.minCoeff()) return true;
  if (preconditioner_->direct()) {
    const double left = solved.cwiseQuotient(sizes).lpNorm<Eigen::Infinity>() / accuracy_;
    if (preconditioner_->overstatement == 1) return kStaleness * left <= 1;
    const double worst = preconditioner_->overstatement * solved.lpNorm<Eigen::Infinity>();
    if (kUsualOverstatement * left <= 1 && worst <= kWorstError * sizes.maxCoeff()) return true;
  }
  return norm(residual) <= kResidualShare * norm(b) &&
         (residual.array().abs() <= kEntryShare * peak.array() || b.array() == 0).all();
}

// With its signs scrambled, p has about the curvature of the diagonal alone, which sets the scale.
double NewtonStep::curvature_share(double curvature, const Vector& p) {
  const Vector scrambled = p.cwiseProduct(generic_vector(p.size()).cwiseSign());
  return std::abs(curvature) / std::max(scrambled.dot(times(scrambled)), kTiny);
}

bool NewtonStep::is_lost_in_error(double share) const {
  return share <= kProductError * std::sqrt(known_.precision);
}

Vector NewtonStep::solve(Vector b) {
  clear(b, active());
  const Vector none = cleared(Vector::Constant(b.size(), kInfinity), active());
  if (b.isZero(0)) return b;
  if (hessian_->direct()) {
    if (!direct()) return none;
    Vector solved = b;
    hessian_->solve(solved);
    return all_finite(solved) ? solved : none;
  }
  const Krylov found = conjugate_gradients(b, longest_step());
  if (found.ended) return found.x;
  // Where the Hessian is singular, the rounding of b leads to a direction with no curvature.
  const bool singular = found.direction.size() > 0 &&
                        is_lost_in_error(curvature_share(found.curvature, found.direction));
  return singular ? found.x + 2 * longest_step() / norm(found.direction) * found.direction : none;
}

// The directions are those for b of unit length, so that no product underflows.
NewtonStep::Krylov NewtonStep::conjugate_gradients(const Vector& b, double longest) {
  const double length = norm(b);
  Vector x = Vector::Zero(b.size()), residual = b, peak = b.cwiseAbs(), p = x;
  double last_product = kInfinity;
  for (Index left = most_krylov_steps(b.size()); left > 0; --left) {
    Vector solved = residual;
    preconditioner_->solve(solved);
    if (residual_is_negligible(residual, solved, b, peak)) return {x, true};
    const double product = (solved / length).dot(residual / length);
    p = solved / length + product / last_product * p;
    last_product = product;
    const Vector hp = hessian_->apply_on_face(p);
    const double curvature = p.dot(hp), t = length * product / curvature;
    if (curvature <= 0) return {x, false, p, curvature};
    if (!(t > 0 && t < kInfinity)) break;
    x += t * p;
    residual -= t * hp;
    peak = peak.cwiseMax(residual.cwiseAbs());
    if (norm(x) > longest) return {x, true};  // It only grows from here.
  }
  return {x, false};
}

}  // namespace largestep
