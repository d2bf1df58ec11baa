#include "constraints/linearisation.hpp"

#include "model/noise.hpp"

namespace largestep {
namespace {

// A gradient whose error is a larger share of it has no direction that could be relied on.
constexpr double kWorstSlopeError = 1e-4;

}  // namespace

Linearisation::Linearisation(Vector values_, Slopes slopes, Vector sizes_, const Vector& measured,
                             const Vector& precision)
    : values(std::move(values_)), errors(std::move(slopes.errors)), sizes(std::move(sizes_)) {
  jacobian.swap(slopes.matrix);
  const Index count = functions(), *const starts = jacobian.outerIndexPtr(),
              *const columns = jacobian.innerIndexPtr();
  const double* const entries = jacobian.valuePtr();
  noise.setZero(values.size());
  slope_errors.setZero(values.size());
  norms.resize(values.size());
  norms.tail(sizes.size()) = sizes;
  unit_rows.resize(count, sizes.size());
  unit_rows.reserve(jacobian.nonZeros());
  for (Index i = 0; i < count; ++i) {
    double terms = std::abs(values[i]), largest = 0, squares = 0, error_squares = 0;
    for (Index k = starts[i]; k < starts[i + 1]; ++k) {
      terms += std::abs(entries[k] * values[count + columns[k]]);
      largest = std::max(largest, std::abs(entries[k]) * sizes[columns[k]]);
    }
    for (Index k = starts[i]; k < starts[i + 1] && largest > 0; ++k) {
      squares += power(entries[k] * sizes[columns[k]] / largest, 2);
      error_squares += power(errors[k] * sizes[columns[k]] / largest, 2);
    }
    noise[i] = std::max(measured[i], precision[i] * terms);
    norms[i] = largest * std::sqrt(squares);
    if (largest > 0)
      slope_errors[i] = std::min(std::sqrt(error_squares / squares), kWorstSlopeError);
    unit_rows.startVec(i);
    for (Index k = starts[i]; k < starts[i + 1] && i > 0 && largest > 0; ++k) {
      unit_rows.insertBack(i, columns[k]) = entries[k] * sizes[columns[k]] / norms[i];
    }
  }
  unit_rows.finalize();
}

Vector Linearisation::free_errors(const Vector& weights) const {
  const Array all = gradient_errors(weights);
  return (weights.tail(sizes.size()).array().abs() > kNoiseBand * all)
      .select(0, all * sizes.array());
}

Vector Linearisation::gradient_errors(const Vector& weights) const {
  Vector sum = kEpsilon * weights.tail(sizes.size()).cwiseAbs();
  for (Index i = 0; i < functions(); ++i) {
    for (Index k = jacobian.outerIndexPtr()[i]; k < jacobian.outerIndexPtr()[i + 1]; ++k) {
      sum[jacobian.innerIndexPtr()[k]] += std::abs(weights[i]) * errors[k];
    }
  }
  return sum;
}

}  // namespace largestep
