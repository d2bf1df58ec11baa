// Forms the Jacobian of a tape's outputs from as few sweeps as its structure allows.
#pragma once

#include "linalg/hessian.hpp"
#include "tape/tape.hpp"

namespace largestep {

// Gives the tape's outputs other weights for as long as it lives.
class OtherWeights {
 public:
  OtherWeights(Tape& tape, Vector weights) : tape_(tape), usual_(tape.weights()) {
    tape.set_weights(std::move(weights));
  }
  OtherWeights(const OtherWeights&) = delete;
  ~OtherWeights() { tape_.set_weights(std::move(usual_)); }

 private:
  Tape& tape_;
  Vector usual_;
};

// A long row takes a reverse sweep. The others share forward sweeps, one for each group of columns.
class TapeJacobian {
 public:
  explicit TapeJacobian(const Tape& tape);

  // At the tape's last point.
  SparseRows form(Tape& tape) const;
  // False if the outputs are known to have no Hessians.
  bool has_curvature() const { return has_curvature_; }

 private:
  Indices long_rows_;
  SparseMatrix short_rows_;  // Their pattern.
  std::vector<Indices> groups_;
  bool has_curvature_ = true;
};

}  // namespace largestep
