#pragma once

#include "linalg/types.hpp"

namespace largestep {

// The shape of a quasi-Newton method's first guess of the inverse Hessian, where there is no
// factorisation. The identity, a measured diagonal and one learnt from the secant pairs compete:
// each is scored on a new pair before it has seen it.
class LbfgsDiagonal {
 public:
  // `curvatures` may be empty, and has zeros where they are not known.
  void restart(const Vector& curvatures);
  void observe(const Vector& step, const Vector& change, double curvature);

  // Empty for the identity.
  const Vector& inverse() const { return inverses_[chosen_]; }

 private:
  enum { kIdentity, kMeasured, kLearnt, kCandidates };

  Vector inverses_[kCandidates];
  double misfits_[kCandidates] = {};  // Running means, against that of the identity.
  Eigen::ArrayXd steps_, changes_;    // Running sums of squares.
  int chosen_ = kIdentity;
};

}  // namespace largestep
