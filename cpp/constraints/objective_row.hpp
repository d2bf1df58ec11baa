// The smooth part of Φ as a function with one output, so that it is treated like any row.
#pragma once

#include "model/evaluator.hpp"
#include "oracle/vector_function.hpp"

namespace largestep {

class ObjectiveRow final : public VectorFunction {
 public:
  explicit ObjectiveRow(Evaluator& evaluator)
      : VectorFunction({1, false, evaluator.capabilities().gradient,
                        evaluator.properties().trusted_gradient, evaluator.properties().precision}),
        evaluator_(evaluator) {}

  Vector values(const Vector& x) override {
    Vector none;
    return Vector::Constant(1, evaluator_.evaluate(x, none, -kInfinity));
  }
  Vector probe(const Vector& x) override {
    Vector none;
    return Vector::Constant(1, evaluator_.probe(x, none, -kInfinity));
  }
  SparseRows jacobian(const Vector& x) override {
    Vector gradient;
    evaluator_.evaluate(x, gradient, kInfinity);
    if (gradient.size() == 0) gradient.setConstant(x.size(), kNaN);
    return to_sparse_rows(gradient.transpose());
  }
  bool add_hessian(const Vector& x, const Vector& weights, SymmetricMatrix& sum) override {
    if (!evaluator_.capabilities().hessian || evaluator_.order() == 1) return false;
    if (weights[0] == 0) return true;
    const bool fits = x.size() <= kLargestDense || evaluator_.costs().matrix < kInfinity;
    return fits && sum.add_stored(*evaluator_.hessian(x, Accuracy::exact, true), weights[0]);
  }

 private:
  Evaluator& evaluator_;
};

}  // namespace largestep
