// A function with several outputs: the rows of a constraint.
#pragma once

#include "linalg/symmetric_matrix.hpp"

namespace largestep {

class VectorFunction {
 public:
  // What it can supply and what is known of it. Every default is the cautious one.
  struct Description {
    Index size;
    bool linear = false;
    bool jacobian = false;          // Otherwise that comes from differences of values.
    bool trusted_jacobian = false;  // It was not written by the user.
    double precision = kEpsilon;    // The relative error of a value.
    SparseRows pattern{};           // Of the Jacobian, for differences. Empty if it is not known.
  };

  virtual ~VectorFunction() = default;
  const Description& description() const { return description_; }

  virtual Vector values(const Vector& x) = 0;
  // The same at a point where no method would go. Leaving the domain there gives NaN.
  virtual Vector probe(const Vector& x) { return values(x); }
  virtual SparseRows jacobian(const Vector& x) = 0;
  // Adds Σ weightsᵢ·∇²cᵢ(x). False, then and ever after, if it has no Hessians.
  virtual bool add_hessian(const Vector& x, const Vector& weights, SymmetricMatrix& sum) = 0;

 protected:
  explicit VectorFunction(Description description) : description_(std::move(description)) {}

 private:
  Description description_;
};

class LinearRows final : public VectorFunction {
 public:
  explicit LinearRows(SparseRows matrix)
      : VectorFunction({matrix.rows(), true, true, true}), matrix_(std::move(matrix)) {}

  Vector values(const Vector& x) override { return matrix_ * x; }
  SparseRows jacobian(const Vector& /*x*/) override { return matrix_; }
  bool add_hessian(const Vector&, const Vector&, SymmetricMatrix&) override { return true; }

 private:
  const SparseRows matrix_;
};

// The nonzeros of a dense matrix. NaN counts as one.
template <class Dense>
SparseRows to_sparse_rows(const Dense& dense) {
  SparseRows rows(dense.rows(), dense.cols());
  rows.reserve((dense.array() != 0).count());
  for (Index i = 0; i < dense.rows(); ++i) {
    rows.startVec(i);
    for (Index j = 0; j < dense.cols(); ++j) {
      if (dense(i, j) != 0) rows.insertBack(i, j) = dense(i, j);
    }
  }
  rows.finalize();
  return rows;
}

}  // namespace largestep
