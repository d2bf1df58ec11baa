#include "step/secant_memory.hpp"

#include <utility>
#include <vector>

namespace largestep {
namespace {

// The values may lower a pair's curvature by this share of it, and raise it by that.
constexpr double kMostLowered = 0.5, kMostRaised = 1;
// Two pairs come from one quadratic if s₁·y₂ and s₂·y₁ agree to this share of their curvatures.
constexpr double kSymmetric = 0.1;
// A step that is nearly the last one again leaves too little of itself to be trusted.
constexpr double kLeastLeft = 1e-2;

// q += factor·added, and then q·other, in pieces that stay in the first-level cache.
double add_and_dot(Vector& q, double factor, const Vector& added, const Vector& other) {
  constexpr Index kPiece = 512;
  double product = 0;
  for (Index first = 0; first < q.size(); first += kPiece) {
    const Index count = std::min(kPiece, q.size() - first);
    q.segment(first, count) += factor * added.segment(first, count);
    product += q.segment(first, count).dot(other.segment(first, count));
  }
  return product;
}

}  // namespace

void SecantMemory::restart(std::shared_ptr<Hessian> preconditioner, const Vector& gradient,
                           double scale, const Vector& curvatures) {
  preconditioner_ = std::move(preconditioner);
  if (preconditioner_ && preconditioner_->diagonal().size() == 0) preconditioner_.reset();
  diagonal_.restart(curvatures);
  pairs_.clear();
  scale_ = scale;
  set_gradient(gradient);
}

void SecantMemory::set_gradient(const Vector& gradient) {
  gradient_ = gradient;
  solved_gradient_ = precondition(gradient);
}

Vector SecantMemory::precondition(const Vector& b) const {
  if (!preconditioner_) return {};
  Vector solved = b;
  preconditioner_->solve(solved);
  return solved;
}

void SecantMemory::update(Vector step, const Vector& gradient, double excess) {
  Pair pair{std::move(step), gradient - gradient_, -solved_gradient_, 0};
  set_gradient(gradient);
  pair.solved_change += solved_gradient_;
  pair.curvature = pair.step.dot(pair.change);
  concave_ |= pair.curvature < 0;
  if (!(pair.curvature > kTiny && pair.curvature < kInfinity)) return;
  if (excess != 0) {
    const double factor = 1 + std::clamp(excess / pair.curvature, -kMostLowered, kMostRaised);
    pair.change *= factor;
    pair.solved_change *= factor;
    pair.curvature *= factor;
  }
  make_conjugate(pair);
  if (!preconditioner_) diagonal_.observe(pair.step, pair.change, pair.curvature);
  const double scale = fitting_scale(pair);
  if (!(scale > 0 && scale < kInfinity)) return;
  scale_ = scale;
  keep(std::move(pair));
}

// On a quadratic this is the pair that an exact line search in the last step would have given, so
// the method converges like conjugate gradients with one evaluation a step.
void SecantMemory::make_conjugate(Pair& pair) const {
  if (pairs_.empty()) return;
  const Pair& last = pairs_.back();
  const double a = pair.step.dot(last.change) / last.curvature;
  const double b = pair.change.dot(last.step) / last.curvature;
  const double left = pair.curvature - a * b * last.curvature;
  if (!(a * b > 0 && left > kLeastLeft * pair.curvature &&
        std::abs(a - b) < kSymmetric * std::sqrt(left / last.curvature))) {
    return;
  }
  pair.step -= a * last.step;
  pair.change -= b * last.change;
  pair.solved_change -= b * last.solved_change;
  pair.curvature = left;
}

// The usual s·y/yᵀPy suits the stiffest directions. While every pair is remembered those are
// known, and the longer √(sᵀP⁻¹s/yᵀPy) suits the others better.
double SecantMemory::fitting_scale(const Pair& pair) const {
  if (preconditioner_) return pair.curvature / pair.change.dot(pair.solved_change);
  const auto inverse = diagonal_.inverse().array();
  const bool plain = inverse.size() == 0;
  const double change =
      plain ? norm(pair.change) : std::sqrt((pair.change.array().square() * inverse).sum());
  if (pairs_.size() >= capacity_) return pair.curvature / change / change;
  return (plain ? norm(pair.step) : std::sqrt((pair.step.array().square() / inverse).sum())) /
         change;
}

void SecantMemory::learn(Vector way, Vector product) {
  const double curvature = way.dot(product);
  Vector solved = precondition(product);
  keep({std::move(way), std::move(product), std::move(solved), curvature});
}

void SecantMemory::keep(Pair pair) {
  if (pairs_.size() == capacity_) pairs_.pop_front();
  pairs_.push_back(std::move(pair));
}

// Each pass over q also takes the product that the next one needs.
Vector SecantMemory::solve(Vector q, Vector solved) const {
  const std::size_t count = pairs_.size();
  std::vector<double> weights(count);
  double product = count > 0 ? pairs_.back().step.dot(q) : 0;
  for (std::size_t i = count; i-- > 0;) {
    weights[i] = product / pairs_[i].curvature;
    product = add_and_dot(q, -weights[i], pairs_[i].change, i > 0 ? pairs_[i - 1].step : q);
    solved -= weights[i] * pairs_[i].solved_change;
  }
  if (diagonal_.inverse().size() > 0) {
    q.array() *= scale_ * diagonal_.inverse().array();
  } else {
    q = scale_ * (preconditioner_ ? solved : q);
  }
  product = count > 0 ? pairs_.front().change.dot(q) : 0;
  for (std::size_t i = 0; i < count; ++i) {
    product = add_and_dot(q, weights[i] - product / pairs_[i].curvature, pairs_[i].step,
                          i + 1 < count ? pairs_[i + 1].change : q);
  }
  return q;
}

Vector SecantMemory::first_diagonal() const {
  if (preconditioner_) {
    return (preconditioner_->diagonal() + preconditioner_->added()).cwiseAbs() / scale_;
  }
  if (diagonal_.inverse().size() > 0) return (scale_ * diagonal_.inverse()).cwiseInverse();
  return Vector::Constant(gradient_.size(), 1 / scale_);
}

// B = B₀ + Σ (aₖaₖᵀ − bₖbₖᵀ), with a = y/√(s·y) and b = Bs/√(sᵀBs) for the B before each pair.
class SecantMemory::Matrix final : public Hessian {
 public:
  Matrix(const SecantMemory& memory, double share)
      : memory_(memory), share_(share), first_(memory.first_diagonal()) {
    diagonal_ = first_;
    for (const Pair& pair : memory_.pairs_) {
      Vector taken = times(pair.step);
      taken /= std::sqrt(taken.dot(pair.step));
      diagonal_ += pair.change.cwiseAbs2() / pair.curvature - taken.cwiseAbs2();
      taken_.push_back(std::move(taken));
    }
    diagonal_ *= share;
    norm_bound_ = diagonal_.sum();
  }

  Vector apply(const Vector& v) override { return share_ * times(v); }
  bool direct() const override { return true; }
  void solve(Vector& b) const override { b = memory_.solve(b) / share_; }

 private:
  Vector times(const Vector& v) const {
    Vector product = first_.cwiseProduct(v);
    if (Hessian* first = memory_.preconditioner_.get(); first && first->direct()) {
      product = (first->apply(v) + first->added().cwiseProduct(v)) / memory_.scale_;
    }
    for (std::size_t k = 0; k < taken_.size(); ++k) {
      const Pair& pair = memory_.pairs_[k];
      product += pair.change.dot(v) / pair.curvature * pair.change - taken_[k].dot(v) * taken_[k];
    }
    return product;
  }
  bool factor_with(const Vector& /*added*/) override { return diagonal_.minCoeff() > 0; }

  const SecantMemory memory_;
  const double share_;
  const Vector first_;
  std::vector<Vector> taken_;
};

std::unique_ptr<Hessian> SecantMemory::hessian(double share) const {
  return std::make_unique<Matrix>(*this, share);
}

}  // namespace largestep
