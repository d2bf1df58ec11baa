#include "termination/criteria.hpp"

#include "model/noise.hpp"

namespace largestep {
namespace {

// Among many variables some are small by chance, and the last errors reach them all alike. So the
// second share serves where digits are dear.
constexpr double kCoupledShare = 1e-3, kDearCoupledShare = 0.1;
// A variable this far below its start counts as zero.
constexpr double kZero = 1e-12;

}  // namespace

double Criteria::coupled_share(const Evaluator& evaluator, bool has_differenced_rows) const {
  const bool dear = all_coupled || has_differenced_rows || !evaluator.capabilities().gradient;
  return dear && evaluator.oracle().dim() > kFewVariables ? kDearCoupledShare : kCoupledShare;
}

Vector Criteria::size_floor(const Evaluator& evaluator, const Hessian& hessian, const Vector& x,
                            const Vector& least) const {
  const Vector magnitudes = x.cwiseAbs();
  Vector floor;
  if (hessian.direct()) {
    floor =
        all_coupled ? hessian.fully_coupled_times(magnitudes) : hessian.absolute_times(magnitudes);
    floor = floor.cwiseQuotient(hessian.diagonal().cwiseAbs().cwiseMax(kTiny));
    floor = Vector::Constant(x.size(), magnitudes.maxCoeff()).cwiseMin(floor);
  } else {  // An active variable may be huge, and yet not coupled to any.
    floor.setConstant(x.size(), cleared(magnitudes, hessian.active()).maxCoeff());
  }
  return (coupled_share(evaluator) * floor).cwiseMax(least).cwiseMax(kTiny);
}

Array start_sizes(const Vector& x0) {
  return (x0.array() == 0).select(1.0, x0.array().abs().min(1.0));
}

Vector least_sizes(const Vector& x0) { return kZero * start_sizes(x0); }

Vector slope_errors(Hessian& hessian, const Mask& active, const Vector& errors) {
  if (!active.any()) return Vector::Zero(errors.size());
  if (hessian.diagonal().size() == 0) {
    return hessian.apply(errors.cwiseProduct(generic_vector(errors.size()))).cwiseAbs();
  }
  return hessian.absolute_times(cleared(errors, active)) +
         hessian.diagonal().cwiseAbs().cwiseProduct(errors);
}

Mask strictly_active(Evaluator& evaluator, const Point& point, Vector slope_errors) {
  if (const Vector own = evaluator.oracle().gradient_errors(); own.size() > 0) {
    slope_errors += kNoiseBand * own;
  }
  const Array slack = evaluator.box_l1()->slack(point.x, point.smooth);
  return slack > slope_errors.array() || slack == kInfinity;
}

}  // namespace largestep
