#pragma once

#include <deque>
#include <memory>

#include "linalg/hessian.hpp"

namespace largestep {

// Limited-memory BFGS, whose first guess of the inverse Hessian is a multiple of P, the solve of a
// factorised Hessian. Keeping P·(gradient change) with each pair leaves one solve a step.
class SecantMemory {
 public:
  explicit SecantMemory(std::size_t capacity) : capacity_(capacity) {}

  // Without a preconditioner P is the identity, and `scale` gives the first step its length.
  void restart(std::shared_ptr<const Hessian> preconditioner, const Vector& gradient, double scale);

  // Moves on to a new gradient. A step that shows no positive curvature is not remembered.
  void update(Vector step, const Vector& gradient);

  Vector direction() const;

 private:
  struct Pair {
    Vector step, change, solved_change;  // The last is empty when P is the identity.
    double curvature;
  };

  std::size_t capacity_;
  std::shared_ptr<const Hessian> preconditioner_;
  std::deque<Pair> pairs_;
  Vector gradient_, solved_gradient_;
  double scale_ = 1;
};

}  // namespace largestep
