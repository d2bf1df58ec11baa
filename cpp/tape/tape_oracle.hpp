// A recorded function as an oracle. It has one tape for each branch that the solver has met.
#pragma once

#include <list>
#include <mutex>

#include "oracle/oracle.hpp"
#include "tape/tape_hessian.hpp"
#include "tape/tape_jacobian.hpp"

namespace largestep {

// One way through the user's program.
struct Branch {
  std::shared_ptr<Tape> tape;
  std::optional<TapeHessian> hessian{};  // Both are planned on first use.
  std::optional<TapeJacobian> jacobian{};
  // The cusps, up to order 1 and 2, that a slight move of x last failed to remove. The diagonal of
  // a matrix of distances has such cusps everywhere, and they do no harm.
  Cusps lasting_cusps[2] = {};

  bool is_on_cusp(int order) const {
    const Cusps cusps = tape->cusps(order);
    return cusps.any() && !(cusps == lasting_cusps[order - 1]);
  }
};

// The latest first. Oracles on several threads may share them, and then take turns.
struct Branches {
  explicit Branches(std::shared_ptr<Tape> first) : dim(first->dim()), list{{std::move(first)}} {}

  const Index dim;
  std::list<Branch> list;
  std::recursive_mutex mutex;
};

class TapeOracle : public Oracle {
 public:
  // Gives the tape for a point at which no known branch holds, or null if Φ is not finite there. It
  // may give back the `last` one. It is also told how many points have been evaluated, and how far
  // this one is from the one before.
  using Recorder = std::function<std::shared_ptr<Tape>(
      const Vector& x, const std::shared_ptr<Tape>& last, long points, double move)>;

  TapeOracle(std::shared_ptr<Branches> branches, Recorder record)
      : branches_(std::move(branches)), record_(std::move(record)) {}

  Index dim() const override { return branches_->dim; }
  Capabilities capabilities() const override;
  Properties properties() const override;
  Costs costs() const override;

  double evaluate(const Vector& x, Vector& gradient, double ceiling) override;
  VectorMap derivative(const Vector& x, int order) override;
  std::unique_ptr<Hessian> matrix(const Vector& x, Accuracy accuracy) override;
  Matrix dense_matrix(const Vector& x);

  // Runs the task on the branch at x, which its tape has visited, unless Φ is not finite there.
  void on_branch(const Vector& x, const std::function<void(Branch&)>& task);

  // Whether the branch of the last point is not the only one.
  bool has_branches() const;
  // For a check against the user's function, by the tape of x: the value at y, and whether the
  // program would take that branch there; and the rounding of that value.
  std::pair<double, bool> replay(const Vector& x, const Vector& y);
  double rounding(const Vector& x, const Vector& y);

 protected:
  using Lock = std::unique_lock<std::recursive_mutex>;
  // The thread that has the turn may need to record, so the one that waits must not keep it from
  // that.
  virtual void wait_for_turn(Lock& lock) const { lock.lock(); }

 private:
  Lock take_turn() const;
  // The branch at x, which its tape has then visited. Null if Φ is not finite there.
  Branch* visit(const Vector& x, bool gradient_follows = true);
  // The same at x or, if that is on a cusp, just beside it.
  Branch* visit_for_curvature(const Vector& x);
  const TapeHessian& hessian_of(Branch& branch) const;
  // The branch just beside x, on either side and inside the box. Null if Φ jumps on the way there.
  Branch* visit_beside(const Vector& x, double value, double share, double least, double side);
  // Empty unless the move changes the cusps, which are then replaced by those that are left.
  Vector gradient_beside(const Vector& x, double value, double share, double least, Cusps& cusps);
  void mend_gradient(const Vector& x, double value, const Cusps& cusps, Vector& gradient);
  double extrapolate(const Vector& x, Vector& gradient, double ceiling);

  std::shared_ptr<Branches> branches_;
  Recorder record_;
  long points_ = 0;
  Vector last_point_;
  // A tape that was found to give Φ at a point, although its guards fail there.
  std::weak_ptr<Tape> excused_;
  Vector excused_at_;
  Vector cusp_, beside_cusp_;  // The last point that was found to be one, and where it was left.
  mutable std::optional<Costs> costs_;
};

}  // namespace largestep
