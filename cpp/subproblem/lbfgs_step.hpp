// Quasi-Newton steps with bounds or l1: the L-BFGS matrix lives on the face of the present point.
// Without them, each function does the plain thing.
#pragma once

#include "hessian/lbfgs.hpp"
#include "model/point.hpp"

namespace largestep {

// The L-BFGS step from the point, which lowers the whole function at first and stays in the box.
// If evaluations are `cheap`, less is spent on choosing its face.
Vector lbfgs_step(Lbfgs& lbfgs, const BoxL1* box_l1, const Point& point, bool cheap = false);

// Teaches it the step between two points. `excess` is that of Lbfgs::update.
void learn_step(Lbfgs& lbfgs, const BoxL1* box_l1, const Point& from, const Point& to, Vector step,
                double excess = 0);

// The direction with each variable stopped at its breakpoint, and shortened until that descends.
Vector stopped(const BoxL1* box_l1, const Point& point, Vector direction);

}  // namespace largestep
