#pragma once

#include <deque>
#include <memory>

#include "hessian/lbfgs_diagonal.hpp"
#include "linalg/hessian.hpp"

namespace largestep {

// Limited-memory BFGS, whose first guess of the inverse Hessian is a multiple of P: the solve of a
// factorised Hessian, or else a diagonal. Keeping P·(gradient change) with each pair leaves one
// solve a step.
class Lbfgs {
 public:
  explicit Lbfgs(std::size_t capacity) : capacity_(capacity) {}

  // The first step is −scale·P·gradient. Without a preconditioner, P comes from `curvatures`.
  void restart(std::shared_ptr<Hessian> preconditioner, const Vector& gradient, double scale,
               const Vector& curvatures = {});

  // Moves on to a new gradient. A step that shows no positive curvature is not remembered.
  // `excess` is by how much the curvature at the step's end seems to exceed its mean.
  void update(Vector step, const Vector& gradient, double excess = 0);
  // A better gradient at the present point.
  void set_gradient(const Vector& gradient);
  // The same, on another face. What the pairs knew of the active variables is forgotten.
  void set_active(const Mask& active, const Vector& gradient);
  const Mask& active() const { return active_; }
  // Remembers a product of the Hessian at the present point.
  void learn(Vector direction, Vector product);
  // Remembers an earlier step with its change of the gradient, if they show positive curvature.
  void learn_pair(Vector step, Vector change);

  Vector direction() const { return solve(-1, gradient_, solved_gradient_); }
  Vector solve(const Vector& b) const { return solve(1, b, precondition(b)); }
  bool has_preconditioner() const { return preconditioner_ != nullptr; }
  bool has_seen_concavity() const { return concave_; }

  // Whether the variables have shown scales of their own, without a preconditioner.
  bool has_learnt_scales() const { return !preconditioner_ && diagonal_.inverse().size() > 0; }
  // The diagonal of the first guess of the Hessian.
  Vector first_diagonal() const;
  // The matrix that solve() inverts, times `share`. It cannot be factorised with a shift.
  std::unique_ptr<Hessian> hessian(double share) const;
  // A factorised matrix, with faces, that is `scale` times the guess of the Hessian: the whole
  // guess if it has no more than `largest` rows, or else the preconditioner. Null if neither will
  // do.
  struct Model {
    std::shared_ptr<Hessian> matrix;
    double scale;
  };
  Model model(Index largest) const;

 private:
  struct Pair {
    Vector step, change, solved_change;  // The last is empty without a preconditioner.
    double curvature;
  };
  class Matrix;

  Vector precondition(const Vector& b) const;
  Vector solve(double sign, const Vector& b, const Vector& solved) const;
  double fitting_scale(const Pair& pair) const;
  void add(Pair pair);  // Keeps it, and fits the first guess to it.
  void keep(Pair pair);

  std::size_t capacity_;
  std::shared_ptr<Hessian> preconditioner_;
  LbfgsDiagonal diagonal_;
  std::deque<Pair> pairs_;
  Vector gradient_, solved_gradient_;
  Mask active_;
  double scale_ = 1;
  bool concave_ = false;
};

}  // namespace largestep
