// The moves that keep some rows as they are, to first order, in variables measured by their sizes.
#pragma once

#include "constraints/linearisation.hpp"

namespace largestep {

class TangentSpace {
 public:
  TangentSpace(const Linearisation& at, const Mask& held);

  // The rank of the rows of a large problem is not found.
  bool is_known() const { return !system_; }
  Index dimension() const { return dimension_; }
  Vector project(Vector v) const;

 private:
  Mask fixed_;
  Index dimension_;
  Matrix normals_;  // Orthonormal, for a small problem.
  const SymmetricMatrix zero_;
  std::unique_ptr<SaddleSystem> system_;  // For a large one,
  Index equations_ = 0;                   // with so many.
};

// Takes from v its parts along these orthonormal columns. Twice is enough for full accuracy.
inline void orthogonalise(Vector& v, ConstMatrixRef columns) {
  for (int pass = 0; pass < 2; ++pass) v -= columns * (columns.transpose() * v);
}

}  // namespace largestep
