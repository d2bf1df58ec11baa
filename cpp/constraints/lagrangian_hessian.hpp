// The Hessian of a weighted sum of the functions: exact for those that have one, and from the steps
// so far for the others.
#pragma once

#include "constraints/constrained_problem.hpp"
#include "constraints/row_secants.hpp"

namespace largestep {

class LagrangianHessian {
 public:
  explicit LagrangianHessian(ConstrainedProblem& problem) : problem_(problem) {}

  // What is not finite is left out, and the shift then stands for it.
  SymmetricMatrix at(const ConstrainedProblem::Linearised& point, const Vector& weights) {
    SymmetricMatrix sum(point->sizes.size());
    problem_.add_hessians(point->x(), weights, sum);
    if (!sum.finite()) sum = SymmetricMatrix(sum.size());
    if (last_ && last_->x() != point->x()) {
      secants_.learn(*last_, *point, problem_.lacks_hessian(), weights);
    }
    last_ = point;
    if (!problem_.lacks_hessian().any()) return sum;
    secants_.add_to(sum, weights);
    if (sum.finite()) return sum;
    secants_ = {};
    return SymmetricMatrix(sum.size());
  }

 private:
  ConstrainedProblem& problem_;
  RowSecants secants_;
  ConstrainedProblem::Linearised last_;
};

}  // namespace largestep
