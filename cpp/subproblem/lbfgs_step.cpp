#include "subproblem/lbfgs_step.hpp"

#include <utility>

#include "subproblem/active_set.hpp"

namespace largestep {

namespace {

// Adds the variables that the direction cannot move at all. Eigen's && and || would branch on each
// entry, which takes over twenty times as long where the mask has no pattern.
Mask with_blocked(Mask active, const Vector& x, const Vector& direction, const Vector& stops) {
  unsigned char* __restrict marks = bytes(active);
  const double *at = x.data(), *d = direction.data(), *stop = stops.data();
  for (Index i = 0, size = x.size(); i < size; ++i) marks[i] |= (stop[i] == at[i]) & (d[i] != 0);
  return active;
}

}  // namespace

Vector stopped(const BoxL1* box_l1, const Point& point, Vector direction) {
  if (!box_l1) return direction;
  const Vector zero = Vector::Zero(direction.size());
  const Vector room = box_l1->stops(point.x, point.gradient, direction) - point.x;
  // The variables that are stopped may be the ones that made the direction descend.
  Vector step = advance(zero, 1, direction, room);
  for (double t = 0.5; t > kEpsilon && dot(point.gradient, step) >= 0; t /= 2) {
    step = advance(zero, t, direction, room);
  }
  return step;
}

Vector lbfgs_step(Lbfgs& lbfgs, const BoxL1* box_l1, const Point& point, bool cheap) {
  if (!box_l1) return lbfgs.direction();
  const Vector &x = point.x, &w = point.gradient;
  const Mask active = box_l1->active(x, w);
  lbfgs.set_active(active, w);
  Vector direction = lbfgs.direction(), stops = box_l1->stops(x, w, direction);
  if (const Mask more = with_blocked(active, x, direction, stops); !same_mask(more, active)) {
    lbfgs.set_active(more, w);
    direction = lbfgs.direction();
    stops = box_l1->stops(x, w, direction);
  }
  if ((direction.array().abs() <= (stops - x).array().abs()).all()) return direction;
  // A small L-BFGS matrix is formed, to choose the face as a Hessian would.
  const auto [matrix, scale] = lbfgs.model(cheap ? 0 : kSmallProblem);
  if (matrix) {
    // The model is matrix/scale, and so plain in u = h/√scale.
    const Vector root = Vector::Constant(x.size(), std::sqrt(scale));
    const ActiveSetStep found =
        solve_by_active_set(*matrix, point.smooth.cwiseProduct(root), box_l1->from(x).scaled(root));
    Vector step = found.h.cwiseProduct(root);
    if (slope_along(box_l1, point, step) < 0) return step;
  }
  return stopped(box_l1, point, std::move(direction));
}

void learn_step(Lbfgs& lbfgs, const BoxL1* box_l1, const Point& from, const Point& to, Vector step,
                double excess) {
  if (box_l1) {
    const Mask active = box_l1->active(to.x, to.gradient);
    const Vector whole = step;  // To copy and compare is faster than to branch on the mask.
    clear(step, active);
    if (step != whole) excess = 0;
    // The pair takes the change of the smooth gradient.
    lbfgs.set_active(active, to.gradient - (to.smooth - from.smooth));
  }
  lbfgs.update(std::move(step), to.gradient, excess);
}

}  // namespace largestep
