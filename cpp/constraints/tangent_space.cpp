#include "constraints/tangent_space.hpp"

#include "subproblem/quadratic_program.hpp"

namespace largestep {
namespace {

// A row depends on the others if no more is left of it than this, or ten times its error.
constexpr double kLeftOfDependentRow = 1e-11;
// What a projection may leave of its equations.
constexpr double kProjectionResidual = 1e-13;

}  // namespace

TangentSpace::TangentSpace(const Linearisation& at, const Mask& held)
    : fixed_(held.tail(at.sizes.size())), dimension_((!fixed_).count()), zero_(fixed_.size()) {
  const Index n = fixed_.size();
  const Indices rows = where(held.head(at.functions()));
  if (rows.empty()) return;
  if (n > kLargestSmallProgram) {
    equations_ = held.count();
    system_ = std::make_unique<SaddleSystem>(zero_, at.unit_rows);
    system_->factor(1, where(held), Array::Zero(equations_));
    return;
  }
  Matrix found(n, dimension_);
  Index rank = 0;
  for (const Index i : rows) {
    if (rank == found.cols()) break;
    Vector normal = cleared(at.unit_rows.row(i).transpose(), fixed_);
    orthogonalise(normal, found.leftCols(rank));
    if (normal.norm() > std::max(kLeftOfDependentRow, 10 * at.slope_errors[i])) {
      found.col(rank++) = normal.normalized();
    }
  }
  normals_ = found.leftCols(rank);
  dimension_ -= rank;
}

Vector TangentSpace::project(Vector v) const {
  if (system_) {
    Vector right = Vector::Zero(v.size() + equations_);
    right.head(v.size()) = v;
    v = system_->solve(right, kProjectionResidual).head(v.size());
  }
  clear(v, fixed_);
  if (normals_.size() > 0) orthogonalise(v, normals_);
  return v;
}

}  // namespace largestep
