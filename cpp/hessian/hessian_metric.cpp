#include "hessian/hessian_metric.hpp"

#include <random>
#include <utility>

namespace largestep {
namespace {

// At order 1 a matrix may cost this many evaluations, which is about what a sequence takes.
constexpr double kDearestMetric = 100;
// This share of its diagonal is added to every matrix, so that the dual norm keeps half its digits.
constexpr double kLeastFloor = 1e-8;
// A first Hessian is singular if that floor holds it up, to this factor. The curvature that it
// lacks may be near, so it gets the larger share.
constexpr double kHeldUp = 10, kSingularFloor = 1e-3;
// A variable is flat if Newton's step in it alone is this many times max(‖x‖∞, 1).
constexpr double kFlatReach = 10;
// Slopes within this factor of the usual one are taken to be in the same units.
constexpr double kSameUnits = 100;
// Products with random signs give the rows' lengths. Each round measures the matrix as the last one
// scaled it, which halves the logarithm of the error.
constexpr int kScalingRounds = 3, kScalingProbes = 4;

Vector balancing_diagonal(Hessian& hessian, Index size) {
  std::minstd_rand signs;
  Vector diagonal = Vector::Ones(size);
  for (int round = 0; round < kScalingRounds; ++round) {
    const Vector scale = (diagonal.array() > 0).select(diagonal.array().rsqrt(), 0);
    Vector lengths = Vector::Zero(size);
    for (int probe = 0; probe < kScalingProbes; ++probe) {
      Vector z = scale;
      for (double& entry : z) entry *= signs() > signs.max() / 2 ? 1 : -1;
      lengths += hessian.apply(z).cwiseProduct(scale).cwiseAbs() / kScalingProbes;
    }
    diagonal.array() *= lengths.array();
  }
  return diagonal;
}

Vector diagonal_of(Hessian& hessian, Index size) {
  return hessian.diagonal().size() > 0 ? Vector(hessian.diagonal().cwiseAbs())
                                       : balancing_diagonal(hessian, size);
}

std::shared_ptr<Metric> diagonal_metric(Vector diagonal) {
  if (!all_finite(diagonal)) return nullptr;
  return std::make_shared<Metric>(diagonal.cwiseMax(kTiny));
}

// How many times smaller each variable's unit is than the common one. A slope shows that, if over
// the length of x it would move Φ far more than any variable does over its own size.
Eigen::ArrayXd smallness(const Point& point) {
  const Eigen::ArrayXd slopes = point.gradient.array().abs(), sizes = point.x.array().abs();
  const double usual = kSameUnits * (slopes * sizes).maxCoeff() / sizes.maxCoeff();
  return usual > 0 ? (slopes / usual).max(1.0).eval() : Eigen::ArrayXd::Ones(slopes.size());
}

// For the flat variables one entry, in their units, and zero for the others.
Vector filling(const Vector& diagonal, const Point& point) {
  const Eigen::ArrayXd factors = smallness(point), shape = factors.square();
  const double reach = kFlatReach * std::max(point.x.lpNorm<Eigen::Infinity>(), 1.0);
  const Eigen::ArrayXd needed = point.gradient.array().abs() / factors / reach;
  const Eigen::ArrayXd curvatures = diagonal.array() / shape;
  const Mask flat = curvatures <= needed.max(kTiny);
  double entry = flat.select(needed, 0).maxCoeff();
  if (!(entry > kTiny)) {
    const auto curved = static_cast<double>(std::max<Index>((!flat).count(), 1));
    entry = std::exp(flat.select(0, curvatures.log()).sum() / curved);
  }
  return flat.select(entry * shape, 0);
}

std::shared_ptr<Metric> first_metric(Hessian& hessian, const Point& point) {
  const Vector own = diagonal_of(hessian, point.x.size()), added = filling(own, point);
  const Vector diagonal = own + added;
  if (is_stored(hessian)) {
    for (const double floor : {kLeastFloor, kSingularFloor}) {
      auto metric = Metric::of(stored_copy(hessian, added + floor * diagonal));
      if (metric && (floor > kLeastFloor || metric->least() > kHeldUp * floor)) return metric;
    }
  }
  return diagonal_metric(diagonal);
}

std::shared_ptr<Metric> next_metric(Hessian& hessian, const Metric& last, double lambda) {
  const Vector damping = last.diagonal() / lambda;
  const Vector diagonal = diagonal_of(hessian, damping.size()) + damping;
  if (is_stored(hessian)) {
    const Vector floor = kLeastFloor * diagonal;
    auto metric = Metric::of(last.matrix() ? stored_sum(hessian, 1 / lambda, *last.matrix(), floor)
                                           : stored_copy(hessian, damping + floor));
    if (metric) return metric;
  }
  return diagonal_metric(diagonal);
}

}  // namespace

std::shared_ptr<Hessian> hessian_for_metric(Evaluator& evaluator, const Vector& x,
                                            Accuracy accuracy) {
  return evaluator.hessian(x, accuracy,
                           evaluator.order() == 1 && evaluator.costs().matrix <= kDearestMetric);
}

std::shared_ptr<Metric> metric_from(Hessian& hessian, const Point& point, const Metric& last,
                                    double lambda) {
  return lambda > 0 && !last.euclidean() ? next_metric(hessian, last, lambda)
                                         : first_metric(hessian, point);
}

}  // namespace largestep
