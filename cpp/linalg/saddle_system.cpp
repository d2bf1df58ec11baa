#include "linalg/saddle_system.hpp"

#include "linalg/runtime.hpp"

namespace largestep {
namespace {

// Added to both diagonal blocks, so that any order of elimination works, also with dependent rows.
// The factors then keep about six digits, and the Krylov steps remove both errors.
constexpr double kRegularisation = 1e-10;
// Those end after the first number, or the second that have not cut the residual to this share.
constexpr std::size_t kMostSaddleRefinements = 20;
constexpr int kMostIdleRefinements = 3;
constexpr double kUsefulRefinement = 0.8;

}  // namespace

SaddleSystem::SaddleSystem(const SymmetricMatrix& hessian, const SparseRows& rows)
    : hessian_(hessian),
      rows_(rows),
      squares_(rows.cwiseAbs2()),
      diagonal_(hessian.diagonal().cwiseAbs()),
      augmented_(augmented_matrix(hessian, rows)) {}

bool SaddleSystem::factor(double shift, Indices equations, Array compliance) {
  const Index m = rows_.rows(), n = rows_.cols(), count = compliance.size();
  shift_ = shift;
  equations_ = std::move(equations);
  compliance_ = std::move(compliance);
  stiffness_ = compliance_.max(kEpsilon * kEpsilon).inverse();
  fixed_.setConstant(n, false);
  Vector added = Vector::Constant(n, std::max(shift, kRegularisation)) + kJitter * diagonal_;
  for (Index k = 0; k < count; ++k) {
    if (const Index j = equations_[k] - m; j >= 0) {
      added[j] += stiffness_[k];
      fixed_[j] |= compliance_[k] == 0;
    }
  }
  // A row's own compliance, a·H⁻¹a, is what its regularisation must be small beside.
  const Array yielding = fixed_.select(0, (diagonal_ + added).array().max(1.0).inverse());
  const Vector own = squares_ * yielding.matrix();
  row_stiffness_.setZero(m + n);
  stiffest_.assign(m + n, -1);
  for (Index k = 0; k < count; ++k) {
    if (const Index i = equations_[k]; i < m) {
      stiffness_[k] = 1 / std::max(compliance_[k], kRegularisation * (own[i] > 0 ? own[i] : 1));
    }
    row_stiffness_[equations_[k]] += stiffness_[k];
    Index& best = stiffest_[equations_[k]];
    if (stiffness_[k] > (best < 0 ? 0 : stiffness_[best])) best = k;
  }
  shares_ = (stiffness_ > 0).select(stiffness_ / row_stiffness_(equations_), 0);
  stiff_ = row_stiffness_.tail(n) > diagonal_.array() + shift_ + 1 || fixed_;
  return augmented_->factor(fixed_.select(kInfinity, added), row_stiffness_.head(m));
}

Vector SaddleSystem::times(const Vector& unknowns) const {
  const Index n = rows_.cols();
  const Vector d = unknowns.head(n), moves = stacked_times(rows_, d);
  Vector product(unknowns.size()), forces = Vector::Zero(moves.size());
  for (Index k = 0; k < compliance_.size(); ++k) {
    const double y = unknowns[n + k];
    forces[equations_[k]] += y;
    product[n + k] = compliance_[k] < kInfinity ? moves[equations_[k]] - compliance_[k] * y : 0;
  }
  product.head(n) = hessian_.times(d) + shift_ * d + stacked_transpose_times(rows_, forces);
  return product;
}

// The equations on one row act as one, whose right side is their mean weighted by stiffness.
Vector SaddleSystem::solve_regularised(const Vector& right) const {
  const Index m = rows_.rows(), n = rows_.cols(), count = compliance_.size();
  Vector means = Vector::Zero(m + n);
  for (Index k = 0; k < count; ++k) means[equations_[k]] += shares_[k] * right[n + k];

  // Stiff variables start where their equations put them, so that no large number is subtracted.
  const Vector start = stiff_.select(means.tail(n), 0);
  Vector d = right.head(n), row_forces = means.head(m);
  d.array() += row_stiffness_.tail(n) * (means.tail(n) - start).array();
  if (!start.isZero(0)) {
    d -= hessian_.times(start) + shift_ * start;
    row_forces -= rows_ * start;
  }
  augmented_->solve(d, row_forces);
  Vector& forces = means;
  forces.head(m) = row_forces;
  forces.tail(n) = row_stiffness_.tail(n) * (d + (start - means.tail(n))).array();
  d += start;
  if (fixed_.any()) {
    const Vector left =
        right.head(n) - hessian_.times(d) - shift_ * d - rows_.transpose() * row_forces;
    forces.tail(n) = fixed_.select(left, forces.tail(n));
  }

  // The stiffest equation of a row takes what the others leave of its force.
  Vector solution(n + count);
  solution.head(n) = d;
  const Vector moves = stacked_times(rows_, d);
  for (Index k = 0; k < count; ++k) {
    solution[n + k] =
        stiffest_[equations_[k]] == k ? 0 : stiffness_[k] * (moves[equations_[k]] - right[n + k]);
    forces[equations_[k]] -= solution[n + k];
  }
  for (Index i = 0; i < m + n; ++i) {
    if (stiffest_[i] >= 0) solution[n + stiffest_[i]] = forces[i];
  }
  return solution;
}

// The generalised conjugate residual method.
Vector SaddleSystem::improved(Vector solution, const Vector& right, double tolerance) const {
  Vector residual = right - times(solution);
  std::vector<std::pair<Vector, Vector>> seen;  // Directions, and their orthonormal images.
  const double goal = tolerance * norm(right);
  for (int idle = 0; idle < kMostIdleRefinements && seen.size() < kMostSaddleRefinements;) {
    checkpoint();
    const double before = norm(residual);
    if (!(before > goal)) break;
    Vector direction = solve_regularised(residual), image = times(direction);
    const double first_length = norm(image);
    for (const auto& [old_direction, old_image] : seen) {
      const double overlap = old_image.dot(image);
      direction -= overlap * old_direction;
      image -= overlap * old_image;
    }
    const double length = norm(image);
    if (!(length > kRegularisation * std::max(first_length, before))) break;
    seen.emplace_back(direction / length, image / length);
    const double step = seen.back().second.dot(residual);
    solution += step * seen.back().first;
    residual -= step * seen.back().second;
    idle += !(norm(residual) < kUsefulRefinement * before);
  }
  return solution;
}

}  // namespace largestep
