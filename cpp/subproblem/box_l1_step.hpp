// The subproblem up to second order, with bounds or l1.
#pragma once

#include "oracle/box_l1.hpp"
#include "subproblem/quadratic_step.hpp"

namespace largestep {

// As solve_quadratic, which it calls if `box_l1` is null. A factorisation leaves the regulariser's
// slope only near enough, and so may leave the tolerance unmet.
QuadraticStep solve_with_box_l1(Pencil& pencil, const Vector& g, const BoxL1* box_l1,
                                const Regulariser& regulariser, Tolerance tolerance,
                                double shift_guess);

}  // namespace largestep
