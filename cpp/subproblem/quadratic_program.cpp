#include "subproblem/quadratic_program.hpp"

#include "subproblem/dual_active_set.hpp"
#include "subproblem/large_qp.hpp"

namespace largestep {
namespace {

// The weights with which the squared residuals of active hinges are added, in turn, to make the
// program convex. They leave a solution on those hinges as it is, but each costs digits.
constexpr double kHoldingWeights[] = {1e1, 1e3, 1e6, 1e9, 1e12};
// The last ones are for badly scaled variables: none is over this multiple of the largest
// curvature.
constexpr double kMostOverCurvature = 1e6;
// So many times a guess is cut down to the hinges that stayed active.
constexpr int kMostReleases = 3;

bool is_small(const QpView& program) {
  const auto slacks =
      std::count_if(program.hinges.begin(), program.hinges.end(),
                    [](const Hinge& h) { return h.compliance > 0 && !h.is_equality(); });
  return program.size() + slacks <= kLargestSmallProgram;
}

}  // namespace

SaddleSystem& QuadraticProgram::system() {
  if (!system_) system_ = std::make_unique<SaddleSystem>(hessian_, rows_);
  return *system_;
}

QpSolution QuadraticProgram::solve_convex(const QpView& program, const Vector& guess,
                                          double equality_weight) {
  return is_small(program) ? solve_by_dual_active_set(program, guess, equality_weight)
                           : solve_by_interior_point(program, system());
}

QpSolution QuadraticProgram::solve(double shift, const Vector& gradient, const Hinges& hinges,
                                   Vector guess) {
  const QpView program{hessian_, shift, gradient, rows_, hinges};
  if (!is_small(program)) {
    if (auto found = solve_from_guess(program, system(), guess)) return *found;
  }
  QpSolution found = solve_convex(program, guess, 1);
  if (found.status != QpSolution::not_convex) return found;
  const double curvature =
      std::max(hessian_.times(generic_vector(program.size())).lpNorm<Eigen::Infinity>(), 1.0);
  for (int round = 0; round <= kMostReleases && found.status == QpSolution::not_convex; ++round) {
    const Indices held = where(Mask::NullaryExpr(guess.size(), [&](Index k) {
      return hinges[k].is_active(guess[k]) && !hinges[k].is_equality() && hinges[k].compliance == 0;
    }));
    Vector longer = Vector::Zero(guess.size() + static_cast<Index>(held.size()));
    longer.head(guess.size()) = guess;
    for (const double weight : kHoldingWeights) {
      if (weight > kMostOverCurvature * curvature) break;
      Hinges more = hinges;
      for (const Index k : held) {
        more.push_back({hinges[k].row, hinges[k].offset, -kInfinity, kInfinity, 1 / weight});
      }
      found = solve_convex({hessian_, shift, gradient, rows_, more}, longer, weight);
      if (found.status != QpSolution::not_convex) break;
    }
    if (found.status != QpSolution::solved) break;
    found.multipliers.conservativeResize(guess.size());
    // The square of a hinge that has let go would hold the step back.
    for (const Index k : held) {
      if (hinges[k].is_active(found.multipliers[k])) continue;
      guess[k] = found.multipliers[k];
      found.status = QpSolution::not_convex;
    }
  }
  return found;
}

}  // namespace largestep
