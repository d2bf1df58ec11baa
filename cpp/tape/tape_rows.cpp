#include "tape/tape_rows.hpp"

namespace largestep {

Vector TapeRows::values(const Vector& x) {
  Vector found = Vector::Constant(description().size, kNaN);
  oracle_->on_branch(x, [&](Branch& branch) { found = branch.tape->outputs(); });
  return found;
}

SparseRows TapeRows::jacobian(const Vector& x) {
  SparseRows found(description().size, x.size());
  found.insert(0, 0) = kNaN;
  oracle_->on_branch(x, [&](Branch& branch) {
    if (!branch.jacobian) branch.jacobian.emplace(*branch.tape);
    found = branch.jacobian->form(*branch.tape);
  });
  return found;
}

bool TapeRows::add_hessian(const Vector& x, const Vector& weights, SymmetricMatrix& sum) {
  bool is_stored = true;
  if (weights.isZero(0)) return is_stored;
  oracle_->on_branch(x, [&](Branch& branch) {
    if (!branch.jacobian) branch.jacobian.emplace(*branch.tape);
    if (!branch.jacobian->has_curvature()) return;
    if (!branch.hessian) branch.hessian.emplace(*branch.tape);
    is_stored = branch.hessian->nanoseconds() < kInfinity;
    const OtherWeights weighted(*branch.tape, weights);
    if (is_stored) branch.hessian->add_to(*branch.tape, sum);
  });
  return is_stored;
}

}  // namespace largestep
