#pragma once

#include "subproblem/hinge.hpp"

namespace largestep {

// The method of Goldfarb and Idnani (1983), for small programs. It is exact, and never makes
// dependent rows active together. The hinges that are active in the `guess` are tried first.
// H + shift·I must be positive definite once the squares of the equalities are added with this
// weight.
QpSolution solve_by_dual_active_set(const QpView& program, const Vector& guess,
                                    double equality_weight);

}  // namespace largestep
