#include "linalg/pencil.hpp"

#include <utility>

namespace largestep {
namespace {

// H + μM by its products, with M as the preconditioner: Krylov iteration in the metric's variables.
class SumOfProducts final : public Hessian {
 public:
  SumOfProducts(std::shared_ptr<Hessian> hessian, double mu, Metric metric)
      : hessian_(std::move(hessian)), mu_(mu), metric_(std::move(metric)) {
    diagonal_ = metric_.diagonal();
  }

  Vector apply(const Vector& v) override { return hessian_->apply(v) + mu_ * metric_.times(v); }
  bool direct() const override { return false; }
  void solve(Vector& b) const override {
    b = cleared(metric_.solve(cleared(b, active())), active());
  }

 private:
  bool factor_with(const Vector& /*added*/) override { return true; }

  std::shared_ptr<Hessian> hessian_;
  double mu_;
  Metric metric_;
};

}  // namespace

Pencil::Pencil(std::shared_ptr<Hessian> hessian, const Metric& metric)
    : hessian_(std::move(hessian)),
      metric_(metric),
      sums_(metric.matrix() || (!metric.euclidean() && hessian_->diagonal().size() == 0)) {}

bool Pencil::direct() const {
  return sum_ ? sum_->direct() : sums_ ? is_stored(*hessian_) : hessian_->direct();
}

double Pencil::norm_bound() const {
  if (std::isnan(norm_bound_)) norm_bound_ = metric_.bound_of(*hessian_);
  return norm_bound_;
}

const std::shared_ptr<Hessian>& Pencil::matrix(double mu) {
  if (sums_ && mu != summed_) {
    sum_.reset();
    if (is_stored(*hessian_)) {
      sum_ = stored_sum(*hessian_, mu, *metric_.matrix());
    } else {
      sum_ = std::make_shared<SumOfProducts>(hessian_, mu, metric_);
    }
    summed_ = mu;
    shift_ = kNaN;
  }
  return factorised();
}

Vector Pencil::added(double mu, Index size) const {
  if (sums_ || metric_.euclidean()) return Vector::Constant(size, sums_ ? 0 : mu);
  return mu * metric_.diagonal();
}

bool Pencil::factor(double mu) {
  if (metric_.euclidean()) return hessian_->factor(mu);
  Hessian& sum = *matrix(mu);
  sum.set_active(hessian_->active());
  const bool done = (mu == shift_ && sum.refactor()) ||
                    (sums_ ? sum.factor(0) : sum.factor(mu, metric_.diagonal()));
  shift_ = done ? mu : kNaN;
  return done;
}

}  // namespace largestep
