#include "hessian/lbfgs.hpp"

#include <utility>
#include <vector>

#include "linalg/passes.hpp"
#include "linalg/simd.hpp"

namespace largestep {
namespace {

// The values may lower a pair's curvature by this share of it, and raise it by that.
constexpr double kMostLowered = 0.5, kMostRaised = 1;
// Two pairs come from one quadratic if s₁·y₂ and s₂·y₁ agree to this share of their curvatures.
constexpr double kSymmetric = 0.1;
// A step that is nearly the last one again leaves too little of itself to be trusted.
constexpr double kLeastLeft = 1e-2;
// A pair that loses more than this share of its curvature to active variables says little of the
// rest.
constexpr double kMostLost = 0.5;

// q += weight·v, and returns q·next, in one loop.
double add_and_dot(Piece of, Vector& q, double weight, const Vector& v, const Vector& next) {
  double* out = q.data() + of.first;
  const double *in = v.data() + of.first, *other = next.data() + of.first;
  Pack sums[4] = {};
  Index i = 0;
  for (; i + 4 * kLanes <= of.count; i += 4 * kLanes) {
    LARGESTEP_UNROLL(4)
    for (int k = 0; k < 4; ++k) {
      Pack entries = load(out + i + k * kLanes);
      add_product(entries, broadcast(weight), load(in + i + k * kLanes));
      store(out + i + k * kLanes, entries);
      add_product(sums[k], entries, load(other + i + k * kLanes));
    }
  }
  double product = i > 0 ? (sum(sums[0]) + sum(sums[1])) + (sum(sums[2]) + sum(sums[3])) : 0;
  for (; i < of.count; ++i) product += (out[i] += weight * in[i]) * other[i];
  return product;
}

}  // namespace

void Lbfgs::restart(std::shared_ptr<Hessian> preconditioner, const Vector& gradient, double scale,
                    const Vector& curvatures) {
  preconditioner_ = std::move(preconditioner);
  if (preconditioner_ && preconditioner_->diagonal().size() == 0) preconditioner_.reset();
  diagonal_.restart(curvatures);
  pairs_.clear();
  active_ = Mask();
  scale_ = scale;
  set_gradient(gradient);
}

void Lbfgs::set_gradient(const Vector& gradient) {
  gradient_ = gradient;
  solved_gradient_ = precondition(gradient);
}

void Lbfgs::set_active(const Mask& active, const Vector& gradient) {
  const bool moved = !same_mask(active, active_) ||
                     (preconditioner_ && !same_mask(active, preconditioner_->active()));
  // On booleans, `a > b` is `a && !b` without a branch.
  const bool both = active.size() == active_.size();
  const Indices stopped = moved ? where(both ? Mask(active > active_) : active) : Indices();
  active_ = active;
  const Vector on_face = cleared(gradient, active);
  if (!moved && on_face == gradient_ && (!preconditioner_ || preconditioner_->refactor())) return;
  if (preconditioner_) preconditioner_->set_active(active);
  if (preconditioner_ && !preconditioner_->refactor()) {
    diagonal_.restart(first_diagonal() * scale_);
    preconditioner_.reset();
  }
  for (auto pair = pairs_.begin(); moved && pair != pairs_.end();) {
    double lost = 0;
    for (const Index i : stopped)
      lost += std::exchange(pair->step[i], 0) * std::exchange(pair->change[i], 0);
    if (!(std::abs(lost) < kMostLost * pair->curvature)) {
      pair = pairs_.erase(pair);
      continue;
    }
    pair->curvature -= lost;
    pair->solved_change = precondition(pair->change);
    ++pair;
  }
  set_gradient(on_face);
}

Vector Lbfgs::precondition(const Vector& b) const {
  if (!preconditioner_) return {};
  Vector solved = evaluated(b);
  preconditioner_->solve(solved);
  return solved;
}

void Lbfgs::update(Vector step, const Vector& gradient, double excess) {
  const Index size = step.size();
  // The old gradients turn into their changes.
  Pair pair{std::move(step), std::exchange(gradient_, Vector(size)),
            std::exchange(solved_gradient_, precondition(gradient)), 0};
  const Pair* last = pairs_.empty() ? nullptr : &pairs_.back();
  const Eigen::Array3d products = sum_pieces(size, [&](Piece of) {
    of(gradient_) = of(gradient);
    of(pair.change) = of(gradient) - of(pair.change);
    if (preconditioner_) of(pair.solved_change) = of(solved_gradient_) - of(pair.solved_change);
    return Eigen::Array3d((of(pair.step) * of(pair.change)).sum(),
                          last ? (of(pair.step) * of(last->change)).sum() : 0,
                          last ? (of(pair.change) * of(last->step)).sum() : 0);
  });
  concave_ |= products[0] < 0;
  if (!(products[0] > kTiny && products[0] < kInfinity)) return;
  const double factor = 1 + std::clamp(excess / products[0], -kMostLowered, kMostRaised);
  pair.curvature = factor * products[0];

  // On a quadratic, taking off a and b times the last pair leaves the one that an exact line search
  // in the last step would have given. So the method converges like conjugate gradients, with one
  // evaluation a step.
  const double before = last ? last->curvature : 1;
  const double a = products[1] / before, b = factor * products[2] / before;
  const double left = pair.curvature - a * b * before;
  const bool conjugate = a * b > 0 && left > kLeastLeft * pair.curvature &&
                         std::abs(a - b) < kSymmetric * std::sqrt(left / before);
  if (conjugate) pair.curvature = left;
  if (conjugate || factor != 1) {
    for_pieces(size, [&](Piece of) {
      of(pair.change) *= factor;
      if (preconditioner_) of(pair.solved_change) *= factor;
      if (!conjugate) return;
      of(pair.step) -= a * of(last->step);
      of(pair.change) -= b * of(last->change);
      if (preconditioner_) of(pair.solved_change) -= b * of(last->solved_change);
    });
  }
  add(std::move(pair));
}

void Lbfgs::add(Pair pair) {
  if (!preconditioner_) diagonal_.observe(pair.step, pair.change, pair.curvature);
  const double scale = fitting_scale(pair);
  if (!(scale > 0 && scale < kInfinity)) return;
  // On a singular face P is 1/kJitter in some directions. A trace of those in y would shrink every
  // step to nothing.
  const bool on_face = preconditioner_ && active_.size() > 0;
  if (!on_face || scale > std::sqrt(kJitter) * scale_) scale_ = scale;
  keep(std::move(pair));
}

// The usual s·y/yᵀPy suits the stiffest directions. While every pair is remembered those are
// known, and the longer √(sᵀP⁻¹s/yᵀPy) suits the others better.
double Lbfgs::fitting_scale(const Pair& pair) const {
  if (preconditioner_) return pair.curvature / dot(pair.change, pair.solved_change);
  const auto inverse = diagonal_.inverse().array();
  const bool plain = inverse.size() == 0;
  const double change =
      plain ? norm(pair.change) : std::sqrt(total(pair.change.array().square() * inverse));
  if (pairs_.size() >= capacity_) return pair.curvature / change / change;
  return (plain ? norm(pair.step) : std::sqrt(total(pair.step.array().square() / inverse))) /
         change;
}

void Lbfgs::learn(Vector direction, Vector product) {
  const double curvature = direction.dot(product);
  Vector solved = precondition(product);
  keep({std::move(direction), std::move(product), std::move(solved), curvature});
}

void Lbfgs::learn_pair(Vector step, Vector change) {
  const double curvature = dot(step, change);
  if (!(curvature > kTiny && curvature < kInfinity)) return;
  Vector solved = precondition(change);
  add({std::move(step), std::move(change), std::move(solved), curvature});
}

void Lbfgs::keep(Pair pair) {
  if (pairs_.size() == capacity_) pairs_.pop_front();
  pairs_.push_back(std::move(pair));
}

// Each pass over q also takes the product that the next one needs.
Vector Lbfgs::solve(double sign, const Vector& b, const Vector& solved) const {
  const std::size_t count = pairs_.size();
  const Index size = b.size();
  std::vector<double> weights(count);
  Vector q(size);
  const auto pass = [&](const Vector* next, auto change) {
    return sum_pieces(size, [&](Piece of) {
      change(of);
      return next ? (of(q) * of(*next)).sum() : 0;
    });
  };
  const auto add = [&](double weight, const Vector& v, const Vector& next) {
    return sum_pieces(size, [&](Piece of) { return add_and_dot(of, q, weight, v, next); });
  };
  double product =
      pass(count > 0 ? &pairs_.back().step : nullptr, [&](Piece of) { of(q) = sign * of(b); });
  for (std::size_t i = count; i-- > 0;) {
    weights[i] = product / pairs_[i].curvature;
    if (i == 0) break;
    product = add(-weights[i], pairs_[i].change, pairs_[i - 1].step);
  }
  product = pass(count > 0 ? &pairs_.front().change : nullptr, [&](Piece of) {
    if (preconditioner_) {
      of(q) = sign * of(solved);
      for (std::size_t i = count; i-- > 0;) of(q) -= weights[i] * of(pairs_[i].solved_change);
    } else if (count > 0) {
      of(q) -= weights[0] * of(pairs_[0].change);
    }
    of(q) *= scale_;
    if (diagonal_.inverse().size() > 0) of(q) *= of(diagonal_.inverse());
  });
  for (std::size_t i = 0; i < count; ++i) {
    const double weight = weights[i] - product / pairs_[i].curvature;
    product = add(weight, pairs_[i].step, i + 1 < count ? pairs_[i + 1].change : pairs_[i].step);
  }
  return q;
}

Vector Lbfgs::first_diagonal() const {
  if (preconditioner_) {
    return (preconditioner_->diagonal() + preconditioner_->added()).cwiseAbs() / scale_;
  }
  if (diagonal_.inverse().size() > 0) return (scale_ * diagonal_.inverse()).cwiseInverse();
  return Vector::Constant(gradient_.size(), 1 / scale_);
}

// B = B₀ + Σ (aₖaₖᵀ − bₖbₖᵀ), with a = y/√(s·y) and b = Bs/√(sᵀBs) for the B before each pair.
class Lbfgs::Matrix final : public Hessian {
 public:
  Matrix(const Lbfgs& lbfgs, double share)
      : lbfgs_(lbfgs), share_(share), first_(lbfgs.first_diagonal()) {
    diagonal_ = first_;
    set_active(lbfgs.active_);
    for (const Pair& pair : lbfgs_.pairs_) {
      Vector taken = times(pair.step);
      const double unit = 1 / std::sqrt(dot(taken, pair.step)), inverse = 1 / pair.curvature;
      for_pieces(taken.size(), [&](Piece of) {
        of(taken) *= unit;
        of(diagonal_) += of(pair.change).square() * inverse - of(taken).square();
      });
      taken_.push_back(std::move(taken));
    }
    diagonal_ *= share;
    norm_bound_ = diagonal_.sum();
  }

  Vector apply(const Vector& v) override { return share_ * times(v); }
  bool direct() const override { return true; }
  void solve(Vector& b) const override { b = lbfgs_.solve(cleared(b, active())) / share_; }

 private:
  Vector times(const Vector& v) const {
    Hessian* first = lbfgs_.preconditioner_.get();
    Vector product =
        first && first->direct()
            ? Vector((first->apply(v) + first->added().cwiseProduct(v)) / lbfgs_.scale_)
            : evaluated(first_.cwiseProduct(v));
    for (std::size_t k = 0; k < taken_.size(); ++k) {
      const Pair& pair = lbfgs_.pairs_[k];
      const double given = dot(pair.change, v) / pair.curvature, taken = dot(taken_[k], v);
      for_pieces(v.size(),
                 [&](Piece of) { of(product) += given * of(pair.change) - taken * of(taken_[k]); });
    }
    return product;
  }
  bool factor_with(const Vector& /*added*/) override { return diagonal_.minCoeff() > 0; }

  const Lbfgs lbfgs_;
  const double share_;
  const Vector first_;
  std::vector<Vector> taken_;
};

Lbfgs::Model Lbfgs::model(Index largest) const {
  const bool direct = preconditioner_ && preconditioner_->direct();
  const bool small = gradient_.size() <= largest;
  if (direct && !(small && !pairs_.empty() && preconditioner_->entries()))
    return {preconditioner_, scale_};
  if (!small) return {nullptr, 1};
  largestep::Matrix guess = first_diagonal().asDiagonal();
  if (direct) {
    guess = *preconditioner_->entries() / scale_;
    guess.diagonal() += preconditioner_->added() / scale_;
  }
  for (const Pair& pair : pairs_) {
    const Vector taken = guess * pair.step;
    guess.noalias() -= taken / taken.dot(pair.step) * taken.transpose();
    guess.noalias() += pair.change / pair.curvature * pair.change.transpose();
  }
  std::shared_ptr<Hessian> matrix = dense_hessian(std::move(guess));
  matrix->set_active(active_);
  return {matrix->factor(0) ? matrix : nullptr, 1};
}

std::unique_ptr<Hessian> Lbfgs::hessian(double share) const {
  return std::make_unique<Matrix>(*this, share);
}

}  // namespace largestep
