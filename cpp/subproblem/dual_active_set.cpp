#include "subproblem/dual_active_set.hpp"

#include <Eigen/Householder>
#include <Eigen/Jacobi>

#include "linalg/cholesky.hpp"
#include "linalg/runtime.hpp"

namespace largestep {
namespace {

// The least relative error of a row: a product of many terms leaves this much.
constexpr double kRowRounding = 50 * kEpsilon;
// A row depends on the active ones if its angle to them is within so many times its error.
constexpr double kDependentAngle = 10;
// The step is computed afresh once it has shrunk by this factor, since cancellation has taken
// digits.
constexpr double kCancelled = 1e-3;
// Each hinge enters about once. Far more changes than that mean that rounding has made a cycle.
constexpr Index kChangesPerHinge = 10;

// With B = LLᵀ and the active normals N, `basis_` is L⁻ᵀQ and `triangle_` is R, where L⁻¹N = QR.
// The columns of the basis after the first `active_.size()` span the moves that keep those hinges
// active.
class DualActiveSet {
 public:
  DualActiveSet(const QpView& program, const Vector& guess)
      : program_(program), hinges_(program.hinges), guess_(guess) {}

  QpSolution solve(double equality_weight) {
    if (!start(equality_weight)) return {QpSolution::not_convex};
    bool is_refined = false;
    for (Index left = kChangesPerHinge * (program_.count() + 1); left > 0; --left) {
      if (left % 64 == 0) checkpoint();
      const double length = d_.norm();
      longest_ = std::max(longest_, length);
      const Index k = length < kCancelled * longest_ ? -1 : most_violated(length);
      if (k < 0 && is_refined) return solution();
      is_refined = k < 0;
      if (is_refined) {
        refine();
      } else if (!enforce(k)) {
        break;
      }
    }
    return {QpSolution::inconsistent};
  }

 private:
  enum State : char { idle, active, redundant, folded };

  // A soft equality is part of B. Any other soft hinge gets a slack variable.
  bool start(double equality_weight) {
    const Index n = program_.size(), m = program_.rows.rows();
    states_.assign(hinges_.size(), idle);
    slacks_.assign(hinges_.size(), -1);
    y_.resize(program_.count());
    Matrix lower = program_.hessian.to_dense();
    lower.diagonal().array() += program_.shift + kRowRounding * lower.diagonal().array().abs();
    Index size = n;
    for (Index k = 0; k < program_.count(); ++k) {
      const Hinge& hinge = hinges_[k];
      const bool is_soft = hinge.compliance > 0;
      y_[k] = hinge.clamp(!hinge.is_limit() && !is_soft ? guess_[k] : 0);
      if (!hinge.is_equality()) {
        if (is_soft) slacks_[k] = size++;
        continue;
      }
      if (is_soft) states_[k] = folded;
      const double weight = is_soft ? 1 / hinge.compliance : equality_weight;
      if (hinge.row < m) {
        add_row_square(lower, program_.rows, hinge.row, weight);
      } else {
        lower(hinge.row - m, hinge.row - m) += weight;
      }
    }
    if (!factor_cholesky(lower)) return false;
    equality_weight_ = equality_weight;
    basis_.setIdentity(size, size);
    lower.triangularView<Eigen::Lower>().transpose().solveInPlace(basis_.topLeftCorner(n, n));
    triangle_.resize(size, size);
    d_.setZero(size);
    refine();
    return true;
  }

  Index count() const { return static_cast<Index>(active_.size()); }
  double root(Index k) const { return std::sqrt(hinges_[k].compliance); }

  Vector residuals() const {
    Vector r = program_.residuals(d_.head(program_.size()));
    for (Index k = 0; k < r.size(); ++k) r[k] -= slacks_[k] < 0 ? 0 : root(k) * d_[slacks_[k]];
    return r;
  }

  // With the forces of the squares that B holds.
  Vector multipliers(const Vector& r) const {
    Vector y = y_;
    for (Index k = 0; k < y.size(); ++k) {
      if (states_[k] == folded) {
        y[k] = r[k] / hinges_[k].compliance;
      } else if (hinges_[k].is_equality()) {
        y[k] += equality_weight_ * r[k];
      }
    }
    return y;
  }

  // Newton's step on the optimality conditions of the active set.
  void refine() {
    const Index n = program_.size(), q = count();
    const Vector r = residuals();
    Vector slopes = d_;
    slopes.head(n) = program_.lagrangian_gradient(d_.head(n), multipliers(r));
    for (Index k = 0; k < r.size(); ++k) {
      if (slacks_[k] >= 0) slopes[slacks_[k]] -= root(k) * y_[k];
    }
    const auto triangle = triangle_.topLeftCorner(q, q).triangularView<Eigen::Upper>();
    Vector move = -(basis_.transpose() * slopes), normal = -r(active_);
    triangle.transpose().solveInPlace(normal);
    Vector change = move.head(q) - normal;
    triangle.solveInPlace(change);
    move.head(q) = normal;
    d_.noalias() += basis_ * move;
    for (Index i = 0; i < q; ++i)
      y_[active_[i]] = hinges_[active_[i]].clamp(y_[active_[i]] + change[i]);
    longest_ = d_.norm();
  }

  double allowance(Index k, double length) const {
    return hinges_[k].tolerance + hinges_[k].slope_error * length + kRowRounding * longest_;
  }

  // −1 if there is none. Equalities come first, and then the guess.
  Index most_violated(double length) {
    const Vector r = residuals();
    Index best = -1;
    std::pair<int, double> best_rank{0, 0};
    for (Index k = 0; k < r.size(); ++k) {
      const Hinge& hinge = hinges_[k];
      const double excess = std::abs(hinge.unopposed(r[k], y_[k]));
      // A bound is met exactly, however small the step is.
      if (states_[k] != idle || !(excess > kRowRounding * longest_)) continue;
      if (!hinge.is_equality() && !hinge.is_active(guess_[k]) && excess <= allowance(k, length)) {
        continue;
      }
      const std::pair rank{hinge.is_equality() + hinge.is_active(guess_[k]), excess};
      if (rank > best_rank) best = k, best_rank = rank, excess_ = r[k];
    }
    return best;
  }

  // The hinge's normal in the basis.
  Vector coordinates(Index k) const {
    const Index row = hinges_[k].row, m = program_.rows.rows();
    Vector u;
    if (row >= m) {
      u = basis_.row(row - m);
    } else if (const auto a = program_.rows.row(row); 4 * a.nonZeros() < d_.size()) {
      u = (a * basis_.topRows(a.size())).transpose();
    } else {
      u = basis_.topRows(a.size()).transpose() * Vector(a.transpose());
    }
    if (slacks_[k] >= 0) u -= root(k) * basis_.row(slacks_[k]);
    return u;
  }

  // Moves the hinge's multiplier until its residual is zero or its interval ends, and lets go of
  // the active ones whose intervals end on the way. False if nothing stops it.
  bool enforce(Index k) {
    const Hinge& hinge = hinges_[k];
    const double sign = excess_ > 0 ? 1 : -1;
    for (double excess = std::abs(excess_);;) {
      const Index q = count(), free = d_.size() - q;
      Vector u = coordinates(k), weights = sign * u.head(q);
      triangle_.topLeftCorner(q, q).triangularView<Eigen::Upper>().solveInPlace(weights);
      const Vector direction = basis_.rightCols(free) * u.tail(free);
      const double rate = u.tail(free).squaredNorm(), length = d_.norm();
      // The normal is the active ones times `weights`, plus a part that may be only their errors.
      double error = hinge.slope_error + kRowRounding, tolerance = allowance(k, length);
      for (Index i = 0; i < q; ++i)
        tolerance += std::abs(weights[i]) * allowance(active_[i], length);
      if (rate <= kDependentAngle * worst_error_ * direction.norm()) {
        error = std::max(error, worst_error_);
      }
      const bool is_dependent = !(rate > kDependentAngle * error * direction.norm());
      if (is_dependent && excess <= tolerance) return states_[k] = redundant, true;

      const double full = is_dependent ? kInfinity : excess / rate;
      const double own = sign > 0 ? hinge.most - y_[k] : y_[k] - hinge.least;
      const double unseen = is_dependent && q > 0 ? error * weights.lpNorm<Eigen::Infinity>() : 0;
      double t = std::min(full, own);
      Index leaving = -1;
      for (Index i = 0; i < q; ++i) {
        if (!(std::abs(weights[i]) > kDependentAngle * unseen)) continue;
        const Hinge& other = hinges_[active_[i]];
        const double room =
            (y_[active_[i]] - (weights[i] > 0 ? other.least : other.most)) / weights[i];
        if (room < t) t = room, leaving = i;
      }
      if (!(t < kInfinity)) return false;

      if (!is_dependent) d_ -= sign * t * direction, excess -= t * rate;
      for (Index i = 0; i < q; ++i) {
        y_[active_[i]] = hinges_[active_[i]].clamp(y_[active_[i]] - t * weights[i]);
      }
      y_[k] += sign * t;
      if (leaving >= 0) {
        const Hinge& other = hinges_[active_[leaving]];
        y_[active_[leaving]] = weights[leaving] > 0 ? other.least : other.most;
        release(leaving);
      } else if (t == own) {
        return y_[k] = sign > 0 ? hinge.most : hinge.least, true;
      } else {
        return activate(k, u), true;
      }
    }
  }

  void activate(Index k, Vector& u) {
    const Index q = count(), free = d_.size() - q;
    double factor = 0, diagonal = 0;
    u.tail(free).makeHouseholderInPlace(factor, diagonal);
    Vector scratch(d_.size());
    basis_.rightCols(free).applyHouseholderOnTheRight(u.tail(free - 1), factor, scratch.data());
    u[q] = diagonal;
    triangle_.col(q).head(q + 1) = u.head(q + 1);
    active_.push_back(k);
    states_[k] = active;
    worst_error_ = std::max(worst_error_, hinges_[k].slope_error);
  }

  void release(Index place) {
    std::replace(states_.begin(), states_.end(), redundant, idle);
    states_[active_[place]] = idle;
    active_.erase(active_.begin() + place);
    const Index q = count();
    for (Index j = place; j < q; ++j)
      triangle_.col(j).head(j + 2) = triangle_.col(j + 1).head(j + 2);
    for (Index j = place; j < q; ++j) {
      Eigen::JacobiRotation<double> rotation;
      rotation.makeGivens(triangle_(j, j), triangle_(j + 1, j));
      triangle_.middleCols(j, q - j).applyOnTheLeft(j, j + 1, rotation.adjoint());
      basis_.applyOnTheRight(j, j + 1, rotation);
    }
  }

  QpSolution solution() const {
    if (!all_finite(d_)) return {QpSolution::not_convex};
    Vector y = y_;
    const Vector r = residuals();
    for (Index k = 0; k < y.size(); ++k) {
      if (states_[k] == folded) y[k] = r[k] / hinges_[k].compliance;
    }
    return {QpSolution::solved, d_.head(program_.size()), std::move(y)};
  }

  const QpView& program_;
  const Hinges& hinges_;
  const Vector& guess_;
  std::vector<State> states_;
  Indices slacks_, active_;
  Matrix basis_, triangle_;
  Vector d_, y_;
  double equality_weight_ = 0;
  double longest_ = 0;      // Of the steps since the last refinement.
  double excess_ = 0;       // The residual of the hinge that was chosen last.
  double worst_error_ = 0;  // Of the rows that have been active.
};

}  // namespace

QpSolution solve_by_dual_active_set(const QpView& program, const Vector& guess,
                                    double equality_weight) {
  return DualActiveSet(program, guess).solve(equality_weight);
}

}  // namespace largestep
