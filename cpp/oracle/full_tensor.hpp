#pragma once

#include <utility>

#include "linalg/types.hpp"

namespace largestep {

// h ↦ T[h, ..., h] for a symmetric array of d^order entries, leaving one index free.
inline VectorMap contract_tensor(Vector entries, int order) {
  return [tensor = std::move(entries), order](const Vector& h) {
    const auto contract = [&h](const Vector& t) -> Vector {
      return Matrix::Map(t.data(), h.size(), t.size() / h.size()).transpose() * h;
    };
    Vector rest = contract(tensor);
    for (int k = 2; k < order; ++k) rest = contract(rest);
    return rest;
  };
}

}  // namespace largestep
