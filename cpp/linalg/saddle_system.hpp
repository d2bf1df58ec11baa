// The optimality conditions of a quadratic with linear equations, which may be soft or dependent:
//
//   (H + shift·I)·d + Σ aₖyₖ = top,    aₖ·d − complianceₖ·yₖ = bottomₖ.
//
// Each aₖ is a row of [A; I], and several equations may share one. A compliance of zero makes an
// equation exact, and an infinite one leaves it out. H and A are taken to have entries near 1.
#pragma once

#include "linalg/augmented_matrix.hpp"

namespace largestep {

// [A; I]·d
inline Vector stacked_times(const SparseRows& rows, const Vector& d) {
  Vector product(rows.rows() + d.size());
  product.head(rows.rows()).noalias() = rows * d;
  product.tail(d.size()) = d;
  return product;
}

// [A; I]ᵀ·y
inline Vector stacked_transpose_times(const SparseRows& rows, const Vector& y) {
  return rows.transpose() * y.head(rows.rows()) + y.tail(rows.cols());
}

class SaddleSystem {
 public:
  // Both must outlive it.
  SaddleSystem(const SymmetricMatrix& hessian, const SparseRows& rows);

  // False unless the quadratic is convex where the equations allow d to move.
  bool factor(double shift, Indices equations, Array compliance);
  // Returns d and then y, for the two right sides in that order. It stops at a residual of this
  // share of them, or when it gets no nearer.
  Vector solve(const Vector& right, double tolerance) const {
    return improved(solve_regularised(right), right, tolerance);
  }
  // Its two parts: a first solution from the factors, and the steps that improve one.
  Vector solve_regularised(const Vector& right) const;
  Vector improved(Vector solution, const Vector& right, double tolerance) const;

 private:
  Vector times(const Vector& unknowns) const;

  const SymmetricMatrix& hessian_;
  const SparseRows& rows_;
  const SparseRows squares_;  // Of the rows' entries.
  const Vector diagonal_;
  const std::unique_ptr<AugmentedMatrix> augmented_;
  double shift_ = 0;
  Indices equations_;
  Array compliance_;
  // Regularised inverses of the compliances: of each equation, and their sum on each row.
  Array stiffness_, row_stiffness_;
  Array shares_;      // Of each equation in that sum.
  Mask stiff_;        // The variables whose equations outweigh their curvature.
  Indices stiffest_;  // The equation of each row that is so, or −1.
  Mask fixed_;        // The variables that an exact equation determines.
};

}  // namespace largestep
