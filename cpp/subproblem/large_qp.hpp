// The methods for large quadratic programs, whose work is a few factorisations.
#pragma once

#include <optional>

#include "subproblem/hinge.hpp"

namespace largestep {

// The primal-dual active-set method: it solves with the active set of the `guess`, and changes all
// that is wrong at once. That ends in a few rounds from a good guess, and otherwise gives nothing.
// An active set on which the program is not convex is reported as such.
std::optional<QpSolution> solve_from_guess(const QpView& program, SaddleSystem& system,
                                           const Vector& guess);

// Mehrotra's predictor-corrector method, and then the above for an exact active set. The program
// must be convex where its equalities hold.
QpSolution solve_by_interior_point(const QpView& program, SaddleSystem& system);

}  // namespace largestep
