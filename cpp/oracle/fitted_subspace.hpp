// A row's softmax curvature depends only on the differences between its predictors. So a Kronecker
// product, which gives all rows the same, errs most along the differences between the classes'
// coefficients and along the intercept. This is the Hessian on that subspace.
#pragma once

#include "oracle/linear_model.hpp"

namespace largestep {

// `probabilities` are the rows' at x, and `ridge` is one class's. The result refers to both and to
// the data.
SharedDirections fitted_subspace(const RowData& data, const Matrix& probabilities,
                                 const Vector& ridge, const Vector& x);

// The time that one core takes to form and factorise its Hessian.
double fitted_subspace_nanoseconds(Index rows, Index classes);

}  // namespace largestep
