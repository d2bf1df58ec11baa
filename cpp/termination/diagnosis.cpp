#include "termination/diagnosis.hpp"

#include "model/noise.hpp"
#include "subproblem/regulariser.hpp"

namespace largestep {
namespace {

// A chord shorter than this share of the start shows only noise.
constexpr double kShortestChord = 1e-3;
// Before a tail is taken to show that there is no minimiser, a chord is cut into this many pieces.
constexpr int kThoroughPieces = 32;
// Beyond this multiple of max(|x₀|, 1), a slope of the start's size is lost beside the curvature.
// The ray from the start is tried each time that x grows, or the gradient shrinks, by its square.
constexpr double kFarOut = 1e10;
// Towards a pole like that of log σ, Φ falls about equally, within the second factor, each time
// that the gradient grows by the first.
constexpr double kSteeper = 1e3, kAlike = 30;
// Three central differences in a row that agree within this share are the true slope.
constexpr double kAgreeingSlopes = 0.01;
// A slope of this share of the run's mean slope is clearly not that of a minimiser.
constexpr double kClearSlope = 1e-3;

// Whether a steady difference along the direction contradicts the gradient by more than `slack`.
bool disagrees(Neighbourhood& here, Vector direction, double slack) {
  const double length = norm(direction);
  if (here.evaluator.properties().trusted_gradient || !(length > 0 && length < kInfinity)) {
    return false;
  }
  direction /= length;
  const Vector& x = here.point.x;
  const Rays rays = here.smooth_rays(0);
  const double unit = 1 / largest(direction.cwiseQuotient(typical_sizes(x, here.start.x)));
  const double claimed = here.point.smooth_gradient().dot(direction);
  // One short step that agrees spares the search for a steady difference.
  const double first = std::sqrt(kClearly * kEpsilon) * unit;
  if (std::abs(rays.rise(first * direction) / first - claimed) < slack) return false;

  double longer = kNaN, slope = kNaN;
  for (double t = unit / kClearly; t > kEpsilon * unit / 2; t /= 4) {
    const double shorter = (rays.rise(t * direction) - rays.rise(-t * direction)) / (2 * t);
    const double allowed = kAgreeingSlopes * std::abs(slope);
    if (std::abs(longer - slope) < allowed && std::abs(shorter - slope) < allowed) {
      const auto at = [&](double s) {
        return here.smooth_gradient(x + s * direction).dot(direction);
      };
      const Eigen::Array3d claims(at(-4 * t), claimed, at(4 * t));
      // The mean slope strays from the middle one by less than the slope varies.
      const double spread = claims.maxCoeff() - claims.minCoeff();
      if (claims.allFinite() && std::abs(slope - claimed) > 2 * (spread + allowed) + slack)
        return true;
    }
    longer = std::exchange(slope, shorter);
  }
  return false;
}

}  // namespace

bool is_not_convex(Neighbourhood& here, int pieces) {
  ConvexityWatch& convexity = here.evaluator.convexity();
  const Properties known = here.evaluator.properties();
  if (convexity.violated() || known.convex) return convexity.violated();
  if (const Vector back = -here.travelled();
      largest(back) > kShortestChord * largest(here.start.x)) {
    convexity.report(here.rays().exceeds_chord(back, pieces, known.precision));
  }
  return convexity.violated();
}

bool falls_for_ever(Neighbourhood& here) {
  if (const auto known = here.evaluator.properties().has_minimiser) return !*known;
  return here.rays().falls_for_ever(here.unbounded_part(here.travelled()));
}

bool has_run_away(const Neighbourhood& here) {
  return here.point.value < 0 && here.evaluator.properties().has_minimiser != true &&
         largest(here.unbounded_part(here.point.x)) >
             kFarOut * std::max(largest(here.start.x), 1.0);
}

Verdict find_tail(Neighbourhood& here, const std::vector<Vector>& directions,
                  const VectorMap& improve, bool indefinite) {
  const Properties known = here.evaluator.properties();
  if (known.has_minimiser == true) return {};
  const Array sizes = here.point.x.cwiseAbs().cwiseMax(here.travelled().cwiseAbs());
  for (const Vector& direction : directions) {
    const Vector unbounded = here.unbounded_part(direction);
    const Array shares = (unbounded.array() == 0).select(0, unbounded.array().abs() / sizes);
    const double most = shares.maxCoeff();
    if (!(most > 0 && shares.allFinite())) continue;
    const Vector ahead = unbounded / most;
    if (!here.rays().levels_off(ahead, improve)) continue;
    if (!indefinite && !is_not_convex(here, kThoroughPieces) &&
        !here.rays().exceeds_chord(-ahead, kThoroughPieces, known.precision)) {
      return {Reason::no_minimiser};
    }
    return {Reason::plateau, kNaN, kClearly * shares > most};
  }
  return {};
}

bool gradient_is_wrong(Neighbourhood& here) {
  return disagrees(here, here.point.gradient, 0) || gradient_is_wrong_along_path(here);
}

// A wrong gradient looks like a Φ that is not convex, so only that is worth the calls.
bool gradient_is_wrong_along_path(Neighbourhood& here) {
  if (!here.evaluator.convexity().violated()) return false;
  const Vector path = cleared(here.travelled(), here.active);
  const double mean_slope = std::abs(here.start.value - here.point.value) / norm(path);
  return disagrees(here, path, kClearSlope * mean_slope);
}

DivergenceWatch::DivergenceWatch(const Point& start)
    : next_size_(kFarOut * kFarOut * std::max(largest(start.x), 1.0)),
      next_norm_(start.gradient_norm / kFarOut / kFarOut),
      steepest_(start.gradient_norm) {
  values_[2] = start.value;
}

Reason DivergenceWatch::check(Evaluator& evaluator, const Point& point, const Point& start,
                              double accuracy) {
  if (evaluator.properties().has_minimiser == true) return Reason::none;
  if (point.value < -kNearOverflow && -kNearOverflow < start.value) return Reason::no_minimiser;
  Neighbourhood here(evaluator, point, start);
  if (const double size = largest(point.x); size > next_size_ || point.gradient_norm < next_norm_) {
    next_size_ = std::max(next_size_, kFarOut * kFarOut * size);
    next_norm_ = std::min(next_norm_, point.gradient_norm / kFarOut / kFarOut);
    if (falls_for_ever(here)) return Reason::no_minimiser;
  }
  if (point.gradient_norm > kSteeper * steepest_) {
    steepest_ = point.gradient_norm;
    values_[0] = std::exchange(values_[1], std::exchange(values_[2], point.value));
  }
  // A narrow well looks like a pole, so this waits until x has all the digits that are sought.
  const double earlier = values_[0] - values_[1], fall = values_[1] - values_[2];
  const bool pole =
      earlier / kAlike < fall && fall < kAlike * earlier &&
      accuracy * largest(point.gradient.cwiseProduct(point.x)) > fall / std::log(kSteeper);
  return pole && is_not_convex(here) ? Reason::pole : Reason::none;
}

}  // namespace largestep
