// One form for inequalities, equalities, bounds and l1 terms, and the quadratic programs in it.
#pragma once

#include "linalg/saddle_system.hpp"

namespace largestep {

// With r = row − offset, the term max{y·r − compliance·y²/2 : least ≤ y ≤ most}. Its y is the
// multiplier. The interval is [0, ∞) for an upper limit, (−∞, 0] for a lower one, everything for an
// equality, and [−w, w] for w·|r|. A compliance turns a limit into a quadratic penalty.
struct Hinge {
  Index row;
  double offset, least, most;
  double compliance = 0;
  // An r of tolerance + slope_error·‖d‖ is not told from zero.
  double tolerance = 0, slope_error = 0;

  bool is_limit() const { return most - least == kInfinity; }
  bool is_equality() const { return least == -kInfinity && most == kInfinity; }
  // Whether this multiplier needs r = 0.
  bool is_active(double y) const { return least < y && y < most; }
  double clamp(double y) const { return std::clamp(y, least, most); }
  // The part of r that the multiplier still has room to oppose.
  double unopposed(double r, double y) const { return (r > 0 ? y < most : y > least) ? r : 0; }
  // The part of r that lies beyond a limit.
  double violation(double r) const { return (r > 0 ? most : -least) == kInfinity ? r : 0; }
};
using Hinges = std::vector<Hinge>;

// The sum of the multipliers on each row.
inline Vector by_rows(const Hinges& hinges, const Vector& multipliers, Index rows) {
  Vector sums = Vector::Zero(rows);
  for (std::size_t k = 0; k < hinges.size(); ++k) sums[hinges[k].row] += multipliers[k];
  return sums;
}

// Minimise g·d + d·(H + shift·I)d/2 + Σ hinges, whose rows are those of [A; I]·d. The rows of A
// have unit length, and H and g have entries near 1.
struct QpView {
  const SymmetricMatrix& hessian;
  double shift;
  const Vector& gradient;
  const SparseRows& rows;
  const Hinges& hinges;

  Index size() const { return gradient.size(); }
  Index count() const { return static_cast<Index>(hinges.size()); }
  // The r of each hinge.
  Vector residuals(const Vector& d) const {
    const Vector moves = stacked_times(rows, d);
    return Vector::NullaryExpr(count(),
                               [&](Index k) { return moves[hinges[k].row] - hinges[k].offset; });
  }
  Vector forces(const Vector& y) const {
    return stacked_transpose_times(rows, by_rows(hinges, y, rows.rows() + size()));
  }
  Vector lagrangian_gradient(const Vector& d, const Vector& y) const {
    return gradient + hessian.times(d) + shift * d + forces(y);
  }
};

struct QpSolution {
  enum Status { solved, not_convex, inconsistent } status = inconsistent;
  Vector step{}, multipliers{};
};

}  // namespace largestep
