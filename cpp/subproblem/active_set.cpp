// Each round takes Newton's step on a face, projected so that the quadratic falls. Variables that
// it stops are held, and let go only at the minimiser of a face, so no face comes twice. Two
// shortcuts save most of the rounds: coordinate descent, and springs.
#include "subproblem/active_set.hpp"

#include <utility>

#include "linalg/runtime.hpp"

namespace largestep {
namespace {

// A round may change only one variable, and a variable may come and go.
constexpr Index kRoundsPerVariable = 3, kSpareRounds = 20, kMostRounds = 1000;
// With a factorisation, the search ends at this share of its first residual.
constexpr double kExactShare = 1e-12;
// A projected step must gain this share of what its slope promises.
constexpr double kSufficientGain = 0.1;
// Coordinate descent ends once a sweep leaves the face as it was, and after this many.
constexpr int kMostSweeps = 20;
// Krylov iteration on a new face goes to this share, which is squared while the face stays.
constexpr double kFirstForcing = 0.1;
// It ends early when the breakpoints cut this share off its step.
constexpr double kMostCut = 0.3;
// A face that still moves after so many factorisations is creeping, as the edge of a contact region
// does, by one mesh width a round.
constexpr int kRoundsBeforePenalty = 3;
// Springs leave a width in doubt that goes with 1/√stiffness, and one step crosses about that
// width. So the face keeps up with a stiffness that grows by less than e.
constexpr double kPenaltyGrowth = 2.5;
constexpr double kLeastPenalty = 1e-12, kMostPenalty = 1;  // Beside the diagonal.

class ActiveSetMethod {
 public:
  // The quadratic's matrix is `hessian` plus the diagonal `added`. If that is a pencil's at the
  // shift μ, the pencil factorises it.
  ActiveSetMethod(Hessian& hessian, Vector added, const Vector& g, const BoxL1& box_l1,
                  Pencil* pencil = nullptr, double mu = 0)
      : hessian_(hessian),
        g_(g),
        box_l1_(box_l1),
        pencil_(pencil),
        metric_(pencil ? pencil->metric() : Metric::identity()),
        mu_(mu),
        added_(std::move(added)),
        h_(Vector::Zero(g.size())),
        slope_(g) {}

  ActiveSetStep run(Tolerance tolerance, const Vector& start);

 private:
  Vector times(const Vector& v) { return hessian_.apply(v) + added_.cwiseProduct(v); }
  double value() const { return h_.dot(g_ + slope_) / 2 + box_l1_.value(h_); }
  void jump_to(Vector h) {
    h_ = std::move(h);
    slope_ = g_ + times(h_);
  }
  bool factor(const Mask& active) {
    (pencil_ ? pencil_->hessian() : hessian_).set_active(active);
    return pencil_ ? pencil_->factor(mu_) : hessian_.refactor();
  }

  void rounds(Tolerance tolerance, Index most);
  void sweep_coordinates();
  Vector krylov_step(const Vector& w, double goal);
  bool project_step(const Vector& w, const Vector& direction, Mask& active);
  void penalty_continuation();

  Hessian& hessian_;
  const Vector& g_;
  const BoxL1& box_l1_;
  Pencil* const pencil_;
  const Metric& metric_;
  const double mu_;
  const Vector added_;
  Vector h_, slope_;  // The second is the quadratic's gradient at the first.
  bool done_ = false;
  ActiveSetStep step_;
};

ActiveSetStep ActiveSetMethod::run(Tolerance tolerance, const Vector& start) {
  if (hessian_.direct())
    tolerance = {kExactShare * metric_.dual_norm(box_l1_.least_norm_subgradient(h_, g_)), 0};
  const auto keep_if_lower = [&](const auto& move) {
    const double before = value();
    Vector h = h_, slope = slope_;
    move();
    if (value() <= before) return true;
    h_ = std::move(h);
    slope_ = std::move(slope);
    return false;
  };
  if (start.size() > 0) keep_if_lower([&] { jump_to(start); });
  const Index most = std::min(kRoundsPerVariable * g_.size() + kSpareRounds, kMostRounds);
  if (hessian_.direct() && !hessian_.entries()) {
    rounds(tolerance, kRoundsBeforePenalty);
    if (!done_) {
      done_ = keep_if_lower([&] {
        penalty_continuation();
        rounds(tolerance, most);
      });
    }
  }
  if (!done_) rounds(tolerance, most);
  if (step_.convex && pencil_ && std::isnan(pencil_->shift())) {
    step_.convex = factor(box_l1_.active(h_, box_l1_.least_norm_subgradient(h_, slope_)));
  }
  step_.hessian_h =
      slope_ - g_ - (pencil_ ? Vector(mu_ * metric_.times(h_)) : added_.cwiseProduct(h_));
  step_.h = std::move(h_);
  return std::move(step_);
}

void ActiveSetMethod::rounds(Tolerance tolerance, Index most) {
  const bool direct = hessian_.direct();
  Mask active;
  bool at_minimum = true;  // Of the face, or nothing is known of it yet.
  double forcing = kFirstForcing, lowest = kInfinity;
  done_ = true;
  for (Index round = 0;; ++round) {
    checkpoint();
    Vector w = box_l1_.least_norm_subgradient(h_, slope_);
    double goal = tolerance.absolute + tolerance.relative * mu_ * metric_.norm(h_);
    if (!metric_.euclidean()) goal *= norm(w) / metric_.dual_norm(w);
    if (!(norm(w) > goal)) return;
    // Without a factorisation a new face costs nothing, so the greater force decides.
    if (at_minimum || (!direct && 2 * cleared(w, active).squaredNorm() < w.squaredNorm())) {
      const bool same_face = round > 0 && same_mask(active, box_l1_.active(h_, w));
      if (at_minimum && ((direct && same_face) || !(value() < lowest))) return;
      if (at_minimum) lowest = value();
      if (hessian_.entries() && !same_mask(box_l1_.active(h_, w), box_l1_.on_breakpoint(h_))) {
        sweep_coordinates();
        w = box_l1_.least_norm_subgradient(h_, slope_);
      }
      active = box_l1_.active(h_, w);
      forcing = same_face ? forcing * forcing : kFirstForcing;
    }
    if (round == most) break;
    step_.convex = factor(active);
    if (!step_.convex) return;
    clear(w, active);
    Vector direction = -w;
    if (direct) {
      hessian_.solve(direction);
    } else {
      direction = krylov_step(w, std::max(forcing * norm(w), goal / 2));
    }
    if (!step_.convex || !all_finite(direction)) return;
    at_minimum = !project_step(w, direction, active);
  }
  done_ = false;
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
  for (Index left = most_krylov_steps(w.size()); left > 0 && norm(residual) > goal; --left) {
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

// True if a breakpoint stopped some variables, which are then held. The trials are the whole step,
// and then those that stop half as many variables as the last.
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
    const double promised = -w.dot(next - h_), curvature = change.dot(next - h_);
    if (!(promised > 0 && promised - curvature / 2 >= kSufficientGain * promised)) {
      if (count > 1) continue;
      // Those that could not move at all have spoilt the direction.
      const double share = promised > 0 && curvature > promised ? promised / curvature : 0;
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

// Springs that pull the variables to their breakpoints reach far while they are soft. So a face is
// found in a number of factorisations that grows with the logarithm of the mesh's width.
void ActiveSetMethod::penalty_continuation() {
  const Vector diagonal = hessian_.diagonal().cwiseAbs() + added_;
  const Mask fixed = box_l1_.lower().array() == box_l1_.upper().array();
  hessian_.set_active(fixed);
  const Vector zero = Vector::Zero(h_.size());
  Vector anchors = h_;
  Mask penalised = fixed;
  double stiffness = kLeastPenalty;
  for (bool first = true; stiffness <= kMostPenalty; first = false) {
    const Vector penalties = penalised.select(stiffness * diagonal, 0.0);
    if (!hessian_.factor_plus(added_ + penalties + kJitter * diagonal)) break;
    Vector h = penalties.cwiseProduct(anchors) - g_ -
               cleared(box_l1_.subgradient(anchors, zero), penalised);
    hessian_.solve(h);
    if (!all_finite(h)) break;
    // The first springs are as soft as the step that no breakpoint stops.
    if (first) stiffness = std::max(stiffness, h.dot(times(h)) / h.cwiseAbs2().dot(diagonal));
    stiffness *= kPenaltyGrowth;
    for (Index i = 0; i < h.size(); ++i) {
      const double next = box_l1_.proximal(i, h[i], stiffness * diagonal[i] + kTiny);
      anchors[i] = std::clamp(next, box_l1_.below(i, anchors[i]), box_l1_.above(i, anchors[i]));
    }
    penalised = box_l1_.on_breakpoint(anchors);
  }
  if (!pencil_ || !metric_.euclidean()) hessian_.factor_plus(added_);
  jump_to(std::move(anchors));
}

}  // namespace

ActiveSetStep solve_by_active_set(Pencil& pencil, const Vector& g, const BoxL1& box_l1, double mu,
                                  Tolerance tolerance, const Vector& start) {
  return ActiveSetMethod(*pencil.matrix(mu), pencil.added(mu, g.size()), g, box_l1, &pencil, mu)
      .run(tolerance, start);
}

ActiveSetStep solve_by_active_set(Hessian& hessian, const Vector& g, const BoxL1& box_l1) {
  return ActiveSetMethod(hessian, hessian.added(), g, box_l1).run({0, 0}, {});
}

}  // namespace largestep
