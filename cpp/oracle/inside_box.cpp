#include "oracle/inside_box.hpp"

namespace largestep {

Stencil extrapolation(const BoxL1& box, const Vector& x, int degree) {
  const Vector edge = box.project(x), widths = box.upper() - box.lower();
  const Vector inward = cleared(edge - x, widths.array() == 0);
  if (inward.isZero(0)) return {{edge}, {1}};
  // In a narrow box the nodes move together. x is then this many of their spacings away.
  const double far =
      std::max(1.0, degree * inward.cwiseAbs().cwiseQuotient(widths.cwiseMax(kTiny)).maxCoeff());
  Stencil stencil;
  for (int k = 0; k <= degree; ++k) {
    double weight = 1;
    for (int j = 0; j <= degree; ++j) weight *= j == k ? 1 : (far + j) / (j - k);
    stencil.nodes.push_back(box.project(edge + k / far * inward));
    stencil.weights.push_back(weight);
  }
  return stencil;
}

Vector off_edge(const BoxL1& box, const Vector& x, double share, double least) {
  return Vector::NullaryExpr(x.size(), [&](Index i) {
    const double low = box.lower()[i], high = box.upper()[i], width = high - low;
    const double step =
        std::min(std::max(share * std::abs(x[i]), least * std::min(width, 1.0)), width / 2);
    return x[i] == low ? low + step : x[i] == high ? high - step : x[i];
  });
}

}  // namespace largestep
