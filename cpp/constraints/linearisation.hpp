// The objective and the constraints at one point, to first order.
//
// Throughout this folder the rows are numbered together: the smooth part of Φ is row 0, the rows of
// the constraints follow, and then each variable has one. A limit is a Hinge on such a row.
#pragma once

#include "constraints/jacobian_differences.hpp"
#include "subproblem/hinge.hpp"

namespace largestep {

struct Linearisation {
  // `measured` is the least noise of each function, and `precision` its relative rounding.
  Linearisation(Vector values, Slopes slopes, Vector sizes, const Vector& measured,
                const Vector& precision);

  Index functions() const { return jacobian.rows(); }
  Vector x() const { return values.tail(sizes.size()); }
  Vector gradient() const { return jacobian.row(0).transpose(); }
  // Of Σ weightsᵢ·rowᵢ: the gradient, and the error of each of its entries.
  Vector gradient(const Vector& weights) const {
    return stacked_transpose_times(jacobian, weights);
  }
  Vector gradient_errors(const Vector& weights) const;
  // Those times the sizes, but for the variables whose own weights outweigh them.
  Vector free_errors(const Vector& weights) const;
  // The values here from which the linearisation would lead to those that were found at a trial.
  Vector as_if_linear(const Vector& trial) const {
    Vector shifted = trial - stacked_times(jacobian, trial.tail(sizes.size()) - x());
    shifted.tail(sizes.size()) = x();
    return shifted;
  }
  // The length of a move, beside the sizes.
  double length(const Vector& move) const {
    return move.cwiseQuotient(sizes).lpNorm<Eigen::Infinity>();
  }

  Vector values;
  SparseRows jacobian;
  Vector errors;  // Of the Jacobian's stored entries.
  Vector sizes;   // How large a change of each variable counts as large.
  // For each row: the error of its value; the length of its gradient if the variables are measured
  // by their sizes; and the relative error of that gradient.
  Vector noise, norms, slope_errors;
  // The gradients in those variables, divided by their lengths. Row 0 is empty.
  SparseRows unit_rows;
};

}  // namespace largestep
