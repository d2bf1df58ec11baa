#include "oracle/heavy_rows.hpp"

#include <utility>

#include "linalg/passes.hpp"

namespace largestep {
namespace {

// Woodbury's identity cancels as many digits as this share of the full diagonal has.
constexpr double kLeastDiagonalShare = 1e-6;
// A row's leverage is what it adds to the Hessian, as scaled by the diagonal. It matters above the
// first number. Rows of like leverage form one cluster of eigenvalues, which does no harm, so a
// heavy row also has the second number times the usual leverage of those that matter.
constexpr double kLeastLeverage = 0.5, kOutlier = 2;
// The factorisation is dense, and its matrix may cost so many passes over the data.
constexpr std::size_t kMostRows = 1000;
constexpr double kMostPasses = 2;

std::vector<Index> heaviest_first(const Vector& leverages) {
  const Array counted = leverages(where(leverages.array() > kLeastLeverage));
  if (counted.size() == 0) return {};
  std::vector<Index> rows = where(leverages.array() > kOutlier * std::exp(counted.log().mean()));
  const auto end = rows.begin() + std::min(rows.size(), kMostRows);
  std::partial_sort(rows.begin(), end, rows.end(),
                    [&](Index a, Index b) { return leverages[a] > leverages[b]; });
  rows.erase(end, rows.end());
  return rows;
}

}  // namespace

BlockMaker heavy_rows(const Design& design, const Vector& weights, const Vector& column_squares,
                      const Vector& ridge) {
  const Vector inverse =
      evaluated((ridge + weights.mean() * column_squares).cwiseMax(kTiny).cwiseInverse());
  const Vector leverages = weights.cwiseProduct(design.times(inverse, Entries::squared));
  const std::vector<Index> candidates = heaviest_first(leverages);

  auto parts = std::make_shared<LowRank>();
  SparseRows& rows = parts->rows;
  rows.resize(static_cast<Index>(candidates.size()), design.width());
  // The diagonal stands for 1/(H⁻¹)ⱼⱼ, the curvature that is left when the other variables may
  // adjust. They absorb all but 1/(1 + leverage) of a row's.
  Vector light = weights.array() / (1 + leverages.array());
  Vector heavy_squares = Vector::Zero(design.width()), counts = heavy_squares;
  Index count = 0;
  double pairs = 0;
  for (const Index i : candidates) {
    if (pairs > kMostPasses * design.costs().pass) break;
    rows.startVec(count);
    design.read_row(i, [&, root = std::sqrt(weights[i])](Index j, double x) {
      rows.insertBack(count, j) = root * x;
      heavy_squares[j] += weights[i] * x * x;
      pairs += ++counts[j];
    });
    light[i] = 0;
    ++count;
  }
  rows.finalize();
  rows.conservativeResize(count, design.width());
  const Vector squares = design.transpose_times(light, Entries::squared);
  const Vector& mean = parts->dense_row =
      design.transpose_times(light / std::sqrt(light.sum() + kTiny));
  assign(parts->squares, heavy_squares + mean.cwiseAbs2());
  Vector spread = evaluated(
      (squares - mean.cwiseAbs2()).cwiseMax(kLeastDiagonalShare * (squares + heavy_squares)));
  return [parts, spread = std::move(spread), ridge](double lambda) {
    return low_rank_hessian(evaluated((lambda * spread + ridge).cwiseMax(kTiny)), parts, lambda);
  };
}

}  // namespace largestep
