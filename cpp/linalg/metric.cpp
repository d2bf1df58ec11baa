#include "linalg/metric.hpp"

#include <utility>

#include "linalg/passes.hpp"

namespace largestep {
namespace {

// So many steps of inverse iteration seldom overstate the least eigenvalue by this factor.
constexpr int kInverseIterations = 2;
constexpr double kEigenvalueDoubt = 100;

// √form(v) for a quadratic form, also where its products overflow or underflow.
template <class Form>
double root_of_form(const Vector& v, Form form) {
  if (const double root = std::sqrt(std::abs(form(v))); is_safe_to_square(root)) return root;
  const double size = largest(v);
  if (!(size > 0 && size < kInfinity)) return norm(v);
  return size * std::sqrt(std::abs(form(v / size)));
}

}  // namespace

std::shared_ptr<Metric> Metric::of(std::shared_ptr<Hessian> matrix) {
  const Index size = matrix->diagonal().size();
  if (!is_stored(*matrix) || !matrix->factor_plus(Vector::Zero(size))) return nullptr;
  auto metric = std::make_shared<Metric>(matrix->diagonal());
  metric->matrix_ = std::move(matrix);
  const Vector roots = metric->diagonal_.cwiseSqrt();
  Vector z = generic_vector(size);
  for (int iteration = 0; iteration < kInverseIterations; ++iteration) {
    z = metric->solve(z.normalized().cwiseProduct(roots)).cwiseProduct(roots);
  }
  metric->least_ = 1 / z.norm();
  return metric->least_ > 0 ? metric : nullptr;
}

const Metric& Metric::identity() {
  static const Metric metric;
  return metric;
}

const std::shared_ptr<Hessian>& Metric::preconditioner() const {
  if (!preconditioner_ && !euclidean()) {
    preconditioner_ = matrix_ ? stored_copy(*matrix_) : operator_hessian({}, diagonal_);
    preconditioner_->factor(0);
  }
  return preconditioner_;
}

Vector Metric::times(Vector h) const {
  if (matrix_) return matrix_->apply(h);
  if (!euclidean()) assign(h, h.cwiseProduct(diagonal_));
  return h;
}

Vector Metric::solve(Vector w) const {
  if (matrix_) {
    matrix_->solve(w);
  } else if (!euclidean()) {
    assign(w, w.cwiseQuotient(diagonal_));
  }
  return w;
}

double Metric::norm(const Vector& h) const {
  if (euclidean()) return largestep::norm(h);
  return root_of_form(h, [&](const Vector& u) {
    return matrix_ ? dot(u, matrix_->apply(u)) : total(u.array() * (u.array() * diagonal_.array()));
  });
}

double Metric::dual_norm(const Vector& w) const {
  if (euclidean()) return largestep::norm(w);
  return root_of_form(w, [&](const Vector& u) {
    return matrix_ ? dot(u, solve(u)) : total(u.array() * (u.array() / diagonal_.array()));
  });
}

double Metric::norm_bound() const {
  return matrix_ ? matrix_->norm_bound() : euclidean() ? 1 : diagonal_.maxCoeff();
}

double Metric::bound_of(const Hessian& hessian) const {
  if (euclidean()) return hessian.norm_bound();
  const Vector scale = diagonal_.cwiseSqrt().cwiseInverse();
  const double bound = hessian.absolute_times(scale).cwiseProduct(scale).maxCoeff();
  return matrix_ ? kEigenvalueDoubt * bound / least_ : bound;
}

}  // namespace largestep
