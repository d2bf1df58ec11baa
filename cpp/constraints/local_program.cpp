#include "constraints/local_program.hpp"

#include "model/noise.hpp"

namespace largestep {

LocalProgram::LocalProgram(const Linearisation& at, SymmetricMatrix hessian, const Vector& gradient,
                           double least_scale)
    : at_(at),
      gradient_(gradient.cwiseProduct(at.sizes)),
      program_(scaled(std::move(hessian), least_scale), at.unit_rows) {}

// By the median curvature, since a few may be huge, as that of x·log x is near zero.
SymmetricMatrix LocalProgram::scaled(SymmetricMatrix hessian, double least_scale) {
  Vector curvatures = hessian.diagonal().cwiseAbs().cwiseProduct(at_.sizes.cwiseAbs2());
  const auto middle = curvatures.begin() + (curvatures.size() - 1) / 2;
  std::nth_element(curvatures.begin(), middle, curvatures.end());
  scale_ = std::max({least_scale, gradient_.lpNorm<Eigen::Infinity>(), *middle});
  if (!(scale_ > kTiny)) scale_ = curvatures.maxCoeff() > kTiny ? curvatures.maxCoeff() : 1;
  gradient_ /= scale_;
  hessian.scale(at_.sizes / std::sqrt(scale_));
  return hessian;
}

double LocalProgram::curvature(const Vector& move) const {
  const Vector d = move.cwiseQuotient(at_.sizes);
  return scale_ * d.dot(program_.hessian().times(d));
}

LocalStep LocalProgram::solve(const Shift& shift, const Hinges& limits, const Vector& values,
                              const Vector& guess) {
  Hinges hinges = limits;
  Vector units(guess.size());  // Of the multipliers.
  for (Index k = 0; k < units.size(); ++k) {
    Hinge& hinge = hinges[k];
    const Index i = hinge.row;
    const double gap = hinge.offset - values[i];
    const double norm = at_.norms[i] > 0 ? at_.norms[i] : gap != 0 ? std::abs(gap) : 1;
    units[k] = scale_ / norm;
    hinge.offset = gap / norm;
    hinge.least /= units[k], hinge.most /= units[k];
    hinge.compliance *= units[k] / norm;
    hinge.tolerance = kNoiseBand * at_.noise[i] / norm;
    hinge.slope_error = at_.slope_errors[i];
  }
  Vector gradient = gradient_;
  if (shift.centre.size() > 0)
    gradient -= shift.weight / scale_ * shift.centre.cwiseQuotient(at_.sizes);
  QpSolution found =
      program_.solve(shift.weight / scale_, gradient, hinges, guess.cwiseQuotient(units));
  if (found.status != QpSolution::solved) return {found.status};
  for (Index k = 0; k < units.size(); ++k) {  // An end of its interval must stay exactly that.
    double& y = found.multipliers[k];
    y = y <= hinges[k].least  ? limits[k].least
        : y >= hinges[k].most ? limits[k].most
                              : y * units[k];
  }
  return {found.status, found.step.cwiseProduct(at_.sizes), std::move(found.multipliers),
          found.step.lpNorm<Eigen::Infinity>()};
}

}  // namespace largestep
