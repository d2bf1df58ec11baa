// The Cholesky factor of a sparse matrix that is given by its upper triangle, in the order given.
#pragma once

#include <memory>

#include "linalg/hessian.hpp"

namespace largestep {

// Column j of the factor has counts[j] entries, and the first below the diagonal is in row
// parents[j], or −1.
struct EliminationTree {
  // It stops, with infinite work, once the factor has more than `most_entries` below the diagonal.
  explicit EliminationTree(const SparseMatrix& upper, double most_entries = kInfinity);

  // Whether column j has the rows of the column before it, and so can share its panel.
  bool continues(Index j) const {
    return j > 0 && parents[j - 1] == j && counts[j - 1] == counts[j] + 1;
  }

  Indices parents, counts;
  double work = kInfinity;  // Σ counts², about the nanoseconds of a factorisation by columns.
};

class SparseCholesky {
 public:
  virtual ~SparseCholesky() = default;
  virtual void analyse(const SparseMatrix& upper) = 0;
  // For a matrix with that pattern. False unless it is positive definite.
  virtual bool factor(const SparseMatrix& upper) = 0;
  virtual void solve(Vector& b) const = 0;
};

// The kind that is faster on such a tree.
std::unique_ptr<SparseCholesky> sparse_cholesky(const EliminationTree& tree);

}  // namespace largestep
