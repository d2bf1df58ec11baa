// A quadratic program on a linearisation. It takes and gives everything in the user's units, and
// scales the variables, the rows and the objective for the solver.
#pragma once

#include "constraints/linearisation.hpp"
#include "subproblem/quadratic_program.hpp"

namespace largestep {

struct LocalStep {
  QpSolution::Status status;
  Vector move{}, multipliers{};
  double length = kInfinity;  // Of the move, beside the sizes.

  bool is_solved() const { return status == QpSolution::solved; }
};

// The term weight·‖(move − centre)/sizes‖²/2. An empty centre is zero.
struct Shift {
  Shift(double weight_ = 0) : weight(weight_) {}

  double weight;
  Vector centre;
};

class LocalProgram {
 public:
  // The objective counts as changing by at least `least_scale` over the sizes.
  LocalProgram(const Linearisation& at, SymmetricMatrix hessian, const Vector& gradient,
               double least_scale);
  // With no objective but the shift, which makes its steps projections.
  explicit LocalProgram(const Linearisation& at)
      : LocalProgram(at, SymmetricMatrix(at.sizes.size()), Vector::Zero(at.sizes.size()), 1) {}

  const Linearisation& at() const { return at_; }
  // How much the objective changes over the sizes.
  double scale() const { return scale_; }
  // gradient·move, and move·H·move.
  double slope(const Vector& move) const {
    return scale_ * gradient_.dot(move.cwiseQuotient(at_.sizes));
  }
  double curvature(const Vector& move) const;

  // Minimises the objective and the shift's term, with the limits on values + Jacobian·move. The
  // `guess` has a multiplier for each.
  LocalStep solve(const Shift& shift, const Hinges& limits, const Vector& values,
                  const Vector& guess);

 private:
  SymmetricMatrix scaled(SymmetricMatrix hessian, double least_scale);

  const Linearisation& at_;
  Vector gradient_;
  double scale_ = 1;
  QuadraticProgram program_;
};

}  // namespace largestep
