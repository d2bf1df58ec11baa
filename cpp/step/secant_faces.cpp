#include "step/secant_faces.hpp"

#include <utility>

#include "step/face_search.hpp"

namespace largestep {
namespace {

// A stopped direction must keep this share of its slope for each unit of length.
constexpr double kKeptSlope = 0.1;
constexpr double kShortening = 0.25;
constexpr int kMostShortenings = 30;  // These cross all the digits of a double.
// Up to this size the memory's matrix is formed, to choose the face as a Hessian would.
constexpr Index kLargestSecantMatrix = 100;

}  // namespace

Vector stopped(const Separable* term, const Point& point, Vector direction) {
  if (!term) return direction;
  const Vector zero = Vector::Zero(direction.size());
  const Vector room = term->stops(point.x, point.gradient, direction) - point.x;
  const double rate = dot(point.gradient, direction) / norm(direction);
  Vector way;
  double t = 1;
  for (int count = 0; count < kMostShortenings; ++count, t *= kShortening) {
    way = advance(zero, t, direction, room);
    if (!(dot(point.gradient, way) > kKeptSlope * rate * norm(way))) break;
  }
  return way;
}

Vector secant_step(SecantMemory& memory, const Separable* term, const Point& point, bool cheap) {
  if (!term) return memory.direction();
  const Vector &x = point.x, &w = point.gradient;
  const Mask held = term->held(x, w);
  memory.hold(held, w);
  Vector direction = memory.direction(), stops = term->stops(x, w, direction);
  if (const Mask blocked = stops.array() == x.array() && direction.array() != 0; blocked.any()) {
    memory.hold(held || blocked, w);
    direction = memory.direction();
    stops = term->stops(x, w, direction);
  }
  if ((direction.array().abs() <= (stops - x).array().abs()).all()) return direction;
  const auto [matrix, scale] = memory.model(cheap ? 0 : kLargestSecantMatrix);
  if (matrix) {
    // The model is matrix/scale, and so plain in u = h/√scale.
    const Vector root = Vector::Constant(x.size(), std::sqrt(scale));
    const FaceStep found =
        search_faces(*matrix, point.smooth.cwiseProduct(root), term->from(x).scaled(root));
    Vector way = found.h.cwiseProduct(root);
    if (slope_along(term, point, way) < 0) return way;
  }
  return stopped(term, point, std::move(direction));
}

void learn_step(SecantMemory& memory, const Separable* term, const Point& from, const Point& to,
                Vector step, double excess) {
  if (term) {
    const Mask held = term->held(to.x, to.gradient);
    if ((held && step.array() != 0).any()) excess = 0;
    clear(step, held);
    // The pair takes the change of the smooth gradient.
    memory.hold(held, to.gradient - (to.smooth - from.smooth));
  }
  memory.update(std::move(step), to.gradient, excess);
}

}  // namespace largestep
