// Each round takes Newton's step in the free variables, projected so that the quadratic falls.
// Variables that reach a breakpoint become active. They are released only at the minimiser of a
// face, so no face comes twice. Two shortcuts save most of the rounds: coordinate descent on a
// dense matrix, and penalty continuation on a sparse one.
#include "subproblem/active_set.hpp"

#include <utility>

#include "linalg/runtime.hpp"

namespace largestep {
namespace {

// A round may change only one variable, so a search that would go on is cut off after so many.
constexpr Index kMostRounds = 1000;
// With a factorisation, the search ends at this share of its first residual.
constexpr double kExactShare = 1e-12;
// Coordinate descent ends once a sweep leaves the face as it was, and after this many.
constexpr int kMostSweeps = 20;
// In each round, Krylov iteration reduces the residual to this share.
constexpr double kRoundForcing = 0.1;
// It ends early when the breakpoints cut this share off its step.
constexpr double kMostCut = 0.3;
// An active set that still changes after so many factorisations is creeping, as the edge of a
// contact region does, by one mesh width a round.
constexpr int kRoundsBeforePenalty = 3;
// A quadratic penalty blurs that edge over a width that goes with 1/√penalty, and one step crosses
// about that width. So the active set keeps up with a penalty that grows by less than e.
constexpr double kPenaltyGrowth = 2.5;

class ActiveSetMethod {
 public:
  // The quadratic's matrix is `hessian` plus the diagonal `added`. If that is a pencil's at the
  // shift μ, the pencil factorises it.
  ActiveSetMethod(Hessian& hessian, Vector added, const Vector& g, const BoxL1& box_l1,
                  Budget& budget, Pencil* pencil = nullptr, double mu = 0)
      : hessian_(hessian),
        g_(g),
        box_l1_(box_l1),
        budget_(budget),
        pencil_(pencil),
        metric_(pencil ? pencil->metric() : Metric::identity()),
        mu_(mu),
        added_(std::move(added)),
        h_(Vector::Zero(g.size())),
        slope_(g) {}

  ActiveSetStep run(Tolerance tolerance);

 private:
  Vector times(const Vector& v) { return hessian_.apply(v) + added_.cwiseProduct(v); }
  double value() const { return h_.dot(g_ + slope_) / 2 + box_l1_.value(h_); }
  bool factor(const Mask& active) {
    (pencil_ ? pencil_->hessian() : hessian_).set_active(active);
    return pencil_ ? pencil_->factor(mu_) : hessian_.refactor();
  }

  bool rounds(Tolerance tolerance, Index most = kMostRounds);
  void sweep_coordinates();
  Vector krylov_step(const Vector& w, double goal);
  bool project_step(const Vector& w, const Vector& direction, Mask& active);
  void penalty_continuation();

  Hessian& hessian_;
  const Vector& g_;
  const BoxL1& box_l1_;
  Budget& budget_;
  Pencil* const pencil_;
  const Metric& metric_;
  const double mu_;
  const Vector added_;
  Vector h_, slope_;  // The second is the quadratic's gradient at the first.
  ActiveSetStep step_;
};

ActiveSetStep ActiveSetMethod::run(Tolerance tolerance) {
  if (hessian_.direct()) {
    tolerance = {kExactShare * metric_.dual_norm(box_l1_.least_norm_subgradient(h_, g_)), 0};
  }
  if (!hessian_.direct() || hessian_.entries()) {
    rounds(tolerance);
  } else if (!rounds(tolerance, kRoundsBeforePenalty)) {
    const double before = value();
    const Vector h = h_, slope = slope_;
    penalty_continuation();
    rounds(tolerance);
    if (!(value() <= before)) {  // The continuation need not descend.
      h_ = h;
      slope_ = slope;
      rounds(tolerance);
    }
  }
  if (step_.convex && pencil_ && std::isnan(pencil_->shift())) {
    step_.convex = factor(box_l1_.active(h_, box_l1_.least_norm_subgradient(h_, slope_)));
  }
  step_.hessian_h =
      slope_ - g_ - (pencil_ ? Vector(mu_ * metric_.times(h_)) : added_.cwiseProduct(h_));
  step_.h = std::move(h_);
  return std::move(step_);
}

// Returns false if it needs more than `most` rounds, or more than the budget has left.
bool ActiveSetMethod::rounds(Tolerance tolerance, Index most) {
  const bool direct = hessian_.direct();
  Mask active;
  bool at_minimum = true;  // Of the face, or nothing is known of it yet.
  double lowest = kInfinity;
  for (Index round = 0;; ++round) {
    checkpoint();
    Vector w = box_l1_.least_norm_subgradient(h_, slope_);
    double goal = tolerance.absolute + tolerance.relative * mu_ * metric_.norm(h_);
    if (!metric_.euclidean()) goal *= norm(w) / metric_.dual_norm(w);
    if (!(norm(w) > goal)) return true;
    if (at_minimum) {
      const bool same_face = round > 0 && same_mask(active, box_l1_.active(h_, w));
      if ((direct && same_face) || !(value() < lowest)) return true;
      lowest = value();
      if (hessian_.entries() && !same_mask(box_l1_.active(h_, w), box_l1_.on_breakpoint(h_))) {
        sweep_coordinates();
        w = box_l1_.least_norm_subgradient(h_, slope_);
      }
      active = box_l1_.active(h_, w);
    }
    if (round == most || budget_.is_spent()) return false;
    --budget_.rounds;
    step_.convex = factor(active);
    if (!step_.convex) return true;
    clear(w, active);
    Vector direction = -w;
    if (direct) {
      hessian_.solve(direction);
    } else {
      direction = krylov_step(w, std::max(kRoundForcing * norm(w), goal / 2));
    }
    if (!step_.convex || !all_finite(direction)) return true;
    at_minimum = !project_step(w, direction, active);
  }
}

// Exact minimisation in one variable after another sorts most of them onto the right piece of ψ.
void ActiveSetMethod::sweep_coordinates() {
  const Matrix& entries = *hessian_.entries();
  for (int sweep = 0, changes = 1; sweep < kMostSweeps && changes > 0; ++sweep) {
    checkpoint();
    changes = 0;
    for (Index j = 0; j < h_.size(); ++j) {
      const double curvature = entries(j, j) + added_[j], old = h_[j];
      if (!(curvature > 0)) continue;
      const double next = box_l1_.proximal(j, old - slope_[j] / curvature, curvature);
      if (next == old || !std::isfinite(next)) continue;
      slope_ += (next - old) * entries.col(j);
      slope_[j] += (next - old) * added_[j];
      h_[j] = next;
      changes += box_l1_.left_slope(j, old) != box_l1_.left_slope(j, next) ||
                 box_l1_.right_slope(j, old) != box_l1_.right_slope(j, next);
    }
  }
}

Vector ActiveSetMethod::krylov_step(const Vector& w, double goal) {
  const Vector ones = Vector::Ones(w.size());
  const Vector least = box_l1_.stops(h_, w, -ones) - h_, most = box_l1_.stops(h_, w, ones) - h_;
  Vector step = Vector::Zero(w.size()), residual = -w, p = step;
  double last_product = kInfinity;
  while (budget_.products > 0 && norm(residual) > goal) {
    --budget_.products;
    Vector solved = residual;
    hessian_.solve(solved);
    const double product = solved.dot(residual);
    p = solved + product / last_product * p;
    last_product = product;
    const Vector hp = cleared(times(p), hessian_.active());
    const double curvature = p.dot(hp);
    if (!(curvature > 0)) {
      step_.convex = false;
      step_.negative_curvature = mu_ - curvature / p.dot(metric_.times(p));
      break;
    }
    step += product / curvature * p;
    residual -= product / curvature * hp;
    if ((step - step.cwiseMax(least).cwiseMin(most)).norm() > kMostCut * step.norm()) break;
  }
  return step;
}

// True if a breakpoint stopped some variables, which then become active. The trials are the whole
// step, and then those that stop half as many variables as the last.
bool ActiveSetMethod::project_step(const Vector& w, const Vector& direction, Mask& active) {
  const Vector stops = box_l1_.stops(h_, w, direction);
  const Eigen::ArrayXd reached =
      (direction.array() == 0).select(kInfinity, ((stops - h_).array() / direction.array()).abs());
  std::vector<double> trials{1};
  for (const double t : reached) {
    if (t > 0 && t < 1) trials.push_back(t);
  }
  std::sort(trials.begin(), trials.end());
  for (std::size_t count = trials.size();; count /= 2) {
    double t = trials[count - 1];
    Vector next = advance(h_, t, direction, stops), change = times(next - h_);
    const double decrease = -w.dot(next - h_), curvature = change.dot(next - h_);
    if (!(decrease > 0 && decrease > curvature / 2)) {
      if (count > 1) continue;
      // Variables that could not move at all have spoilt the direction, so minimise along it.
      const double share = decrease > 0 && curvature > decrease ? decrease / curvature : 0;
      next = box_l1_.project(h_ + share * (next - h_));
      change *= share;
      t = 0;
    }
    h_ = std::move(next);
    slope_ += change;
    active = active || reached <= t;
    return (reached <= t).any();
  }
}

// A quadratic penalty draws the active variables to their breakpoints. While it is weak its effect
// reaches far, so the factorisations needed grow only with the logarithm of the mesh's width.
void ActiveSetMethod::penalty_continuation() {
  const Vector diagonal = hessian_.diagonal().cwiseAbs() + added_;
  const Mask fixed = box_l1_.lower().array() == box_l1_.upper().array();
  hessian_.set_active(fixed);
  const Vector zero = Vector::Zero(h_.size());
  Vector targets = h_;
  Mask penalised = fixed;
  double penalty = kJitter;  // As a share of the diagonal.
  for (bool first = true; penalty <= 1; first = false) {
    const Vector penalties = penalised.select(penalty * diagonal, 0.0);
    if (!hessian_.factor_plus(added_ + penalties + kJitter * diagonal)) break;
    Vector h = penalties.cwiseProduct(targets) - g_ -
               cleared(box_l1_.subgradient(targets, zero), penalised);
    hessian_.solve(h);
    if (!all_finite(h)) break;
    // The first penalty is the curvature along the step that no breakpoint stops.
    if (first) penalty = std::max(penalty, h.dot(times(h)) / h.cwiseAbs2().dot(diagonal));
    penalty *= kPenaltyGrowth;
    for (Index i = 0; i < h.size(); ++i) {
      const double next = box_l1_.proximal(i, h[i], penalty * diagonal[i] + kTiny);
      targets[i] = std::clamp(next, box_l1_.below(i, targets[i]), box_l1_.above(i, targets[i]));
    }
    penalised = box_l1_.on_breakpoint(targets);
  }
  if (!pencil_ || !metric_.euclidean()) hessian_.factor_plus(added_);
  h_ = std::move(targets);
  slope_ = g_ + times(h_);
}

}  // namespace

Budget::Budget(Index size, double most_products)
    : rounds(kMostRounds),
      products(std::min(most_products, static_cast<double>(most_krylov_steps(size)))) {}

ActiveSetStep solve_by_active_set(Pencil& pencil, const Vector& g, const BoxL1& box_l1, double mu,
                                  Tolerance tolerance, Budget& budget) {
  Hessian& hessian = *pencil.matrix(mu);
  return ActiveSetMethod(hessian, pencil.added(mu, g.size()), g, box_l1, budget, &pencil, mu)
      .run(tolerance);
}

ActiveSetStep solve_by_active_set(Hessian& hessian, const Vector& g, const BoxL1& box_l1) {
  Budget budget(g.size());
  return ActiveSetMethod(hessian, hessian.added(), g, box_l1, budget).run({0, 0});
}

}  // namespace largestep
