// Whether a quasi-Newton matrix B can stand for the Hessian H in the termination test.
//
// The run's own steps say nothing of directions that they never took. So a generic vector v is
// sent through H, by a difference of gradients here, and must come back through B⁻¹. What does not
// come back is corrected by further differences, which B learns. A direction with no curvature, or
// a negative one, never comes back; and noise, a kink or a wrong gradient spoil the differences.
#pragma once

#include "hessian/lbfgs.hpp"
#include "model/evaluator.hpp"

namespace largestep {

struct LbfgsCheck {
  bool passed = false;
  // Along the directions that it had to try, H was at least this share of B. Others may be as
  // weak, so B's step may be this share of Newton's.
  double least_share = 1;
  Vector centre, reach;  // Of the box in which the finding holds; empty before any check.
  Mask active{};         // It holds on the face of the others.

  bool covers(const Vector& x) const {
    return centre.size() > 0 && ((x - centre).array().abs() <= reach.array()).all();
  }
};

// On the matrix's face. `noise` is that of Φ, and `sizes` those of the variables.
LbfgsCheck check_lbfgs(Evaluator& evaluator, Lbfgs& lbfgs, const Point& point, double noise,
                       const Vector& sizes);

}  // namespace largestep
