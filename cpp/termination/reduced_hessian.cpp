#include "termination/reduced_hessian.hpp"

#include <Eigen/Eigenvalues>

#include "model/noise.hpp"

namespace largestep {
namespace {

// The most directions: with exact Hessians, with differences of gradients, each of which costs a
// gradient, and with differences of values, whose cost grows as the square.
constexpr Index kMostExactAxes = 30, kMostGradientAxes = 12, kMostValueAxes = 4;
// A product of a large problem costs a solve with the active rows.
constexpr Index kMostLargeAxes = 4;
// A direction adds nothing if only this share of it is new.
constexpr double kNewShare = 1e-6;
// The relative error of an exact product.
constexpr double kProductRounding = 1e-13;
// Beside the sizes. Over a longer step, a second difference says little of the point.
constexpr double kLongestCurvatureStep = 1e-2;

class Subspace {
 public:
  Subspace(const TangentSpace& tangents, Index size, Index most)
      : tangents_(tangents), basis_(size, most) {}

  Index count() const { return count_; }
  bool is_full() const { return count_ == basis_.cols(); }
  auto basis() const { return basis_.leftCols(count_); }

  bool add(const Vector& direction) {
    if (is_full() || direction.size() == 0 || !all_finite(direction)) return false;
    const double length = norm(direction);
    if (length == 0) return false;
    Vector v = tangents_.project(direction / length);
    orthogonalise(v, basis());
    if (!(v.norm() > kNewShare)) return false;
    basis_.col(count_++) = v.normalized();
    return true;
  }
  bool add_generic() { return add(generic_vector(basis_.rows(), static_cast<int>(count_))); }

 private:
  const TangentSpace& tangents_;
  Matrix basis_;
  Index count_ = 0;
};

// A block Krylov space, which soon holds the extreme eigenvectors. Gives VᵀHV.
Matrix from_products(Subspace& space, const VectorMap& product) {
  std::vector<Vector> images;
  while (static_cast<Index>(images.size()) < space.count() || space.add_generic()) {
    images.push_back(product(space.basis().col(static_cast<Index>(images.size()))));
    space.add(images.back());
  }
  Matrix reduced(space.count(), space.count());
  for (Index k = 0; k < space.count(); ++k) reduced.col(k) = space.basis().transpose() * images[k];
  return reduced;
}

Matrix from_second_differences(Subspace& space, const std::function<double(const Vector&)>& along) {
  while (space.add_generic()) continue;
  Matrix reduced(space.count(), space.count());
  for (Index i = 0; i < space.count(); ++i) {
    reduced(i, i) = along(space.basis().col(i));
    for (Index j = 0; j < i; ++j) {
      const double both = along(space.basis().col(i) + space.basis().col(j));
      reduced(i, j) = reduced(j, i) = (both - reduced(i, i) - reduced(j, j)) / 2;
    }
  }
  return reduced;
}

}  // namespace

ReducedHessian measure_reduced_hessian(ConstrainedProblem& problem, const Linearisation& at,
                                       const Vector& weights, const TangentSpace& tangents,
                                       const std::vector<Vector>& wanted) {
  const Index n = at.sizes.size();
  SymmetricMatrix hessian(n);
  if (!problem.lacks_hessian().any()) problem.add_hessians(at.x(), weights, hessian);
  const bool is_exact = !problem.lacks_hessian().any() && hessian.finite();
  const Index most = n > kLargestSmallProgram   ? kMostLargeAxes
                     : is_exact                 ? kMostExactAxes
                     : problem.is_differenced() ? kMostValueAxes
                                                : kMostGradientAxes;
  Subspace space(tangents, n, tangents.is_known() ? std::min(most, tangents.dimension()) : most);
  for (const Vector& direction : wanted) space.add(direction);
  space.add_generic();
  if (space.count() == 0) return {Matrix(n, 0), Vector()};

  const BoxL1* const box = problem.limits().box_l1();
  const auto values_at = [&](const Vector& centre, const Vector& move) {
    const Vector y = centre + move.cwiseProduct(at.sizes);
    return problem.values(box ? box->project(y) : y, ConstrainedProblem::for_probe);
  };
  const double noise = weights.cwiseAbs().dot(at.noise);
  Matrix reduced;
  double error = 0;
  if (is_exact) {
    hessian.scale(at.sizes);
    reduced = from_products(space, [&](const Vector& v) { return hessian.times(v); });
    error = kProductRounding *
            (space.basis().cwiseAbs2().transpose() * hessian.diagonal().cwiseAbs()).maxCoeff();
  } else if (problem.is_differenced()) {
    // A large constant in Φ adds to the noise, and not to the curvature.
    const double noisier = noise / std::max(weights.cwiseAbs().dot(at.norms), kTiny);
    const double precision = std::max(problem.precision(at), noisier);
    const double step = std::min(std::pow(precision, 0.25), kLongestCurvatureStep);
    const Vector centre = problem.clear_of_limits(at, 2 * step);
    const Vector middle = centre == at.x() ? at.values : values_at(centre, Vector::Zero(n));
    reduced = from_second_differences(space, [&](const Vector& v) {
      const Vector bend =
          (values_at(centre, step * v) - middle) + (values_at(centre, -step * v) - middle);
      return weights.head(at.functions()).dot(bend.head(at.functions())) / step / step;
    });
    error = kNoiseBand * noise / step / step + step * step * reduced.norm();
  } else {
    const double step = std::sqrt(problem.precision(at));
    const Vector centre = problem.clear_of_limits(at, step);
    const auto gradient_at = [&](const Vector& move) -> Vector {
      const auto there = problem.linearise(values_at(centre, move));
      return there ? there->gradient(weights) : Vector::Constant(n, kNaN);
    };
    const Vector middle = centre == at.x() ? at.gradient(weights) : gradient_at(Vector::Zero(n));
    reduced = from_products(space, [&](const Vector& v) -> Vector {
      return (gradient_at(step * v) - middle).cwiseProduct(at.sizes) / step;
    });
    error = (reduced - reduced.transpose()).norm() + step * reduced.norm() +
            2 * norm(at.gradient_errors(weights).cwiseProduct(at.sizes)) / step;
  }
  if (!reduced.allFinite()) return {space.basis(), Vector::Zero(space.count())};
  const Eigen::SelfAdjointEigenSolver<Matrix> solver((reduced + reduced.transpose()) / 2);
  return {space.basis() * solver.eigenvectors(), solver.eigenvalues(), error};
}

TangentStep::TangentStep(const ReducedHessian& hessian, const Vector& gradient,
                         const Vector& errors)
    : step(Vector::Zero(gradient.size())), doubt(step), unresolved(step), flat(step) {
  const auto& [axes, curvatures, curvature_error] = hessian;
  if (curvatures.size() == 0) return;
  const Vector slopes = axes.transpose() * gradient, mixture = generic_vector(slopes.size());
  const Vector slope_errors = (axes.cwiseAbs2().transpose() * errors.cwiseAbs2()).cwiseSqrt();
  for (Index k = 0; k < slopes.size(); ++k) {
    const bool is_real =
        std::abs(slopes[k]) > kNoiseBand * (slope_errors[k] + kEpsilon * norm(errors));
    if (curvatures[k] > curvature_error) {
      doubt += axes.col(k).cwiseAbs() * (std::abs(slopes[k]) + slope_errors[k]) / curvatures[k];
      if (is_real) step -= slopes[k] / curvatures[k] * axes.col(k);
    } else if (is_real) {
      unresolved -= slopes[k] * axes.col(k);
    } else {
      flat += mixture[k] * axes.col(k);
    }
  }
  least_curvature = curvatures[0], largest_curvature = curvatures.cwiseAbs().maxCoeff();
  if (least_curvature < -curvature_error) falling = axes.col(0);
}

}  // namespace largestep
