// The subproblem up to second order, with a separable term.
#pragma once

#include "objective/separable.hpp"
#include "step/quadratic_step.hpp"

namespace largestep {

// As solve_quadratic, which it calls if `term` is null. A factorisation leaves the regulariser's
// slope only near enough, and so may leave the tolerance unmet.
QuadraticStep solve_separable(Pencil& pencil, const Vector& g, const Separable* term,
                              const Regulariser& regulariser, Tolerance tolerance,
                              double shift_guess);

}  // namespace largestep
