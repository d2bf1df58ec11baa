// Quasi-Newton matrices for the functions that have no Hessians.
//
// Each has its own, on the variables in which it is seen to be nonlinear (Griewank and Toint,
// 1982). These are small, so few steps determine them, and they stay right when the multipliers
// change.
#pragma once

#include <deque>

#include "constraints/linearisation.hpp"

namespace largestep {

// A step and the change of a gradient over it, in variables that are measured by their sizes.
struct SecantPair {
  Vector step, change;
  double error;  // Of the change.
};

// The Hessian of one function in a few variables.
class DenseSecant {
 public:
  const Indices& variables() const { return variables_; }
  void include(const Indices& sorted);
  void learn(const SecantPair& pair, const Vector& sizes);
  void add_to(SymmetricMatrix& sum, double weight) const;

 private:
  Indices variables_;
  Matrix matrix_;
  Vector
      quotients_;    // Of the last changes by their steps: the diagonal, if nothing else is needed.
  double sign_ = 0;  // Of all its curvatures so far, or zero if they differ.
  bool has_learnt_ = false;
};

// That of a weighted sum of functions with too many variables for it: limited-memory BFGS.
class WideSecant {
 public:
  void learn(const SecantPair& pair, const Vector& sizes);
  const SymmetricMatrix& matrix() const { return matrix_; }

 private:
  std::deque<std::pair<Vector, Vector>> pairs_;
  Vector quotients_;
  SymmetricMatrix matrix_;
};

class RowSecants {
 public:
  // From the change of the `chosen` functions' gradients. The weights are the Lagrangian's.
  void learn(const Linearisation& from, const Linearisation& to, const Mask& chosen,
             const Vector& weights);
  void add_to(SymmetricMatrix& sum, const Vector& weights) const;

 private:
  std::vector<DenseSecant> dense_;
  std::vector<bool> is_wide_;
  WideSecant wide_;
  double entries_ = 0;  // Of all the dense ones.
};

}  // namespace largestep
