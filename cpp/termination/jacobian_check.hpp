#pragma once

#include "constraints/constrained_problem.hpp"

namespace largestep {

// The functions whose differences contradict a Jacobian that the user wrote. A wrong one can lead
// to a point that passes every other test, so this is asked at each ending. It costs two calls.
Indices rows_with_wrong_jacobian(ConstrainedProblem& problem, const Linearisation& at);

}  // namespace largestep
