#include "step/secant_memory.hpp"

#include <utility>
#include <vector>

namespace largestep {

void SecantMemory::restart(std::shared_ptr<const Hessian> preconditioner, const Vector& gradient,
                           double scale) {
  preconditioner_ = std::move(preconditioner);
  if (preconditioner_ && preconditioner_->diagonal().size() == 0) preconditioner_.reset();
  pairs_.clear();
  scale_ = scale;
  gradient_ = gradient;
  if (!preconditioner_) return;
  solved_gradient_ = gradient;
  preconditioner_->solve(solved_gradient_);
}

void SecantMemory::update(Vector step, const Vector& gradient) {
  Pair pair{std::move(step), gradient - gradient_, Vector(), 0};
  gradient_ = gradient;
  if (preconditioner_) {
    pair.solved_change = -solved_gradient_;
    solved_gradient_ = gradient;
    preconditioner_->solve(solved_gradient_);
    pair.solved_change += solved_gradient_;
  }
  pair.curvature = pair.step.dot(pair.change);
  const double size = preconditioner_ ? pair.change.dot(pair.solved_change) : norm(pair.change);
  const double scale = preconditioner_ ? pair.curvature / size : pair.curvature / size / size;
  if (!(pair.curvature > kTiny && scale > 0 && scale < kInfinity)) return;
  scale_ = scale;
  if (pairs_.size() == capacity_) pairs_.pop_front();
  pairs_.push_back(std::move(pair));
}

Vector SecantMemory::direction() const {
  std::vector<double> weights(pairs_.size());
  Vector q = -gradient_, solved;
  if (preconditioner_) solved = -solved_gradient_;
  for (std::size_t i = pairs_.size(); i-- > 0;) {
    weights[i] = pairs_[i].step.dot(q) / pairs_[i].curvature;
    q -= weights[i] * pairs_[i].change;
    if (preconditioner_) solved -= weights[i] * pairs_[i].solved_change;
  }
  q = scale_ * (preconditioner_ ? solved : q);
  for (std::size_t i = 0; i < pairs_.size(); ++i) {
    q += (weights[i] - pairs_[i].change.dot(q) / pairs_[i].curvature) * pairs_[i].step;
  }
  return q;
}

}  // namespace largestep
