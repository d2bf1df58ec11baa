#include "linalg/face_cholesky.hpp"

#include "linalg/cholesky.hpp"
#include "linalg/runtime.hpp"

namespace largestep {
namespace {

// What a variable costs to remove or append, for each entry of the whole square.
constexpr double kUpdateNanoseconds = 0.3;

}  // namespace

bool FaceCholesky::factor(const Matrix& symmetric, const Vector& added, const Mask& active) {
  Indices leaving;
  Mask missing = !active;
  for (std::size_t slot = 0; slot < slots_.size(); ++slot) {
    if (slots_[slot] < 0) continue;
    missing[slots_[slot]] = false;
    if (active[slots_[slot]]) leaving.push_back(static_cast<Index>(slot));
  }
  const Indices entering = where(missing);
  const Index size = active.size() - active.count();
  const auto rows = static_cast<double>(slots_.size() + entering.size());
  const double update =
      kUpdateNanoseconds * rows * rows * static_cast<double>(leaving.size() + entering.size());
  if (added_.size() > 0 && added_ == added && update < cholesky_nanoseconds(size)) {
    for (const Index slot : leaving) remove(slot);
    if (append(symmetric, entering)) return true;
  }
  added_.resize(0);
  slots_ = where(!active);
  factor_.resize(size, size);
  for (Index j = 0; j < size; ++j) {
    const double* column = symmetric.col(slots_[j]).data();
    for (Index i = j; i < size; ++i) factor_(i, j) = column[slots_[i]];
    factor_(j, j) += added[slots_[j]];
  }
  if (!factor_cholesky(factor_)) return false;
  added_ = added;
  return true;
}

// The row becomes one of the identity. Rotations fold the rest of its column into the later
// columns.
void FaceCholesky::remove(Index slot) {
  checkpoint();
  const Index size = factor_.rows();
  Vector spill = factor_.col(slot);
  factor_.row(slot).head(slot).setZero();
  factor_.col(slot).tail(size - slot) = Vector::Unit(size - slot, 0);
  slots_[slot] = -1;
  for (Index j = slot + 1; j < size; ++j) {
    double* column = factor_.col(j).data();
    const double length = std::hypot(column[j], spill[j]);
    const double c = column[j] / length, s = spill[j] / length;
    for (Index i = j; i < size; ++i) {
      const double old = column[i];
      column[i] = c * old + s * spill[i];
      spill[i] = c * spill[i] - s * old;
    }
  }
}

bool FaceCholesky::append(const Matrix& symmetric, const Indices& variables) {
  const Index total = factor_.rows() + static_cast<Index>(variables.size());
  factor_.conservativeResize(total, total);
  for (const Index variable : variables) {
    checkpoint();
    const auto size = static_cast<Index>(slots_.size());
    Vector row = Vector::NullaryExpr(
        size, [&](Index i) { return slots_[i] < 0 ? 0 : symmetric(slots_[i], variable); });
    factor_.topLeftCorner(size, size).triangularView<Eigen::Lower>().solveInPlace(row);
    const double pivot = symmetric(variable, variable) + added_[variable] - row.squaredNorm();
    if (!(pivot > 0 && pivot < kInfinity)) return false;
    factor_.row(size).head(size) = row;
    factor_(size, size) = std::sqrt(pivot);
    slots_.push_back(variable);
  }
  return true;
}

void FaceCholesky::solve(Vector& b) const {
  Vector part = Vector::NullaryExpr(factor_.rows(),
                                    [&](Index i) { return slots_[i] < 0 ? 0 : b[slots_[i]]; });
  solve_cholesky(factor_, part);
  b.setZero();
  for (Index i = 0; i < part.size(); ++i) {
    if (slots_[i] >= 0) b[slots_[i]] = part[i];
  }
}

}  // namespace largestep
