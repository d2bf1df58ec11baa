// A quadratic program that may be solved for several shifts and right sides. It chooses the method.
#pragma once

#include "subproblem/hinge.hpp"

namespace largestep {

// Up to so many variables, the cubic work of dense factorisations that are updated is the cheaper.
inline constexpr Index kLargestSmallProgram = 150;

class QuadraticProgram {
 public:
  // As in QpView. The rows must outlive it.
  QuadraticProgram(SymmetricMatrix hessian, const SparseRows& rows)
      : hessian_(std::move(hessian)), rows_(rows) {}
  QuadraticProgram(const QuadraticProgram&) = delete;

  const SymmetricMatrix& hessian() const { return hessian_; }

  // H + shift·I need only be convex along the hinges that are active in the `guess`, a vector of
  // multipliers, if they stay active. The result is then a local solution.
  QpSolution solve(double shift, const Vector& gradient, const Hinges& hinges, Vector guess);

 private:
  QpSolution solve_convex(const QpView& program, const Vector& guess, double equality_weight);
  SaddleSystem& system();

  const SymmetricMatrix hessian_;
  const SparseRows& rows_;
  std::unique_ptr<SaddleSystem> system_;
};

}  // namespace largestep
