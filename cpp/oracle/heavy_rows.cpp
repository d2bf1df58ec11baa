#include "oracle/heavy_rows.hpp"

#include <utility>

namespace largestep {
namespace {

// Woodbury's identity cancels as many digits as this share of the full diagonal has.
constexpr double kLeastDiagonalShare = 1e-6;
// A row is heavy if it adds this much to the Hessian, as scaled by the diagonal.
constexpr double kHeavy = 0.5;
// The factorisation is dense, and its matrix may cost so many passes over the data.
constexpr std::size_t kMostRows = 1000;
constexpr double kMostPasses = 2;

std::vector<Index> heaviest_first(const Vector& leverages) {
  std::vector<Index> rows;
  for (Index i = 0; i < leverages.size(); ++i) {
    if (leverages[i] > kHeavy) rows.push_back(i);
  }
  const auto end = rows.begin() + std::min(rows.size(), kMostRows);
  std::partial_sort(rows.begin(), end, rows.end(),
                    [&](Index a, Index b) { return leverages[a] > leverages[b]; });
  rows.erase(end, rows.end());
  return rows;
}

}  // namespace

BlockMaker heavy_rows(const Design& design, const Vector& weights, const Vector& column_squares,
                      const Vector& ridge) {
  const Vector guess = ridge + weights.mean() * column_squares;
  const Vector scores = design.times(guess.cwiseMax(kTiny).cwiseInverse(), Entries::squared);
  const std::vector<Index> candidates = heaviest_first(weights.cwiseProduct(scores));

  auto rows = std::make_shared<SparseRows>(candidates.size() + 1, design.width());
  Vector light = weights, heavy_squares = Vector::Zero(design.width()), counts = heavy_squares;
  Index count = 0;
  double pairs = 0;
  for (const Index i : candidates) {
    if (pairs > kMostPasses * design.costs().pass) break;
    rows->startVec(count);
    design.read_row(i, [&, root = std::sqrt(weights[i])](Index j, double x) {
      rows->insertBack(count, j) = root * x;
      heavy_squares[j] += weights[i] * x * x;
      pairs += ++counts[j];
    });
    light[i] = 0;
    ++count;
  }
  const Vector squares = design.transpose_times(light, Entries::squared);
  const Vector mean = design.transpose_times(light) / std::sqrt(light.sum() + kTiny);
  rows->startVec(count);
  for (Index j = 0; j < mean.size(); ++j) rows->insertBack(count, j) = mean[j];
  rows->finalize();
  rows->conservativeResize(count + 1, design.width());
  rows->makeCompressed();

  const Vector spread =
      (squares - mean.cwiseAbs2()).cwiseMax(kLeastDiagonalShare * (squares + heavy_squares));
  return [rows, spread, ridge](double lambda) {
    return low_rank_hessian((lambda * spread + ridge).cwiseMax(kTiny), rows, lambda);
  };
}

}  // namespace largestep
