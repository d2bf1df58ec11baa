// A recorded function with several outputs, as the rows of a constraint.
#pragma once

#include "oracle/vector_function.hpp"
#include "tape/tape_oracle.hpp"

namespace largestep {

class TapeRows : public VectorFunction {
 public:
  TapeRows(std::shared_ptr<TapeOracle> oracle, Index size)
      : VectorFunction({size, false, true, true}), oracle_(std::move(oracle)) {}

  Vector values(const Vector& x) override;
  SparseRows jacobian(const Vector& x) override;
  bool add_hessian(const Vector& x, const Vector& weights, SymmetricMatrix& sum) override;

 private:
  const std::shared_ptr<TapeOracle> oracle_;
};

}  // namespace largestep
