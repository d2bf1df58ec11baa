#include "linalg/band_ordering.hpp"

#include "linalg/runtime.hpp"

namespace largestep {

Indices band_ordering(const SparseMatrix& lower) {
  const SparseMatrix whole = lower.selfadjointView<Eigen::Lower>();
  const Index size = whole.cols();
  Indices visited, places(size, -1);
  // Breadth first. The last variable that it reaches is about the farthest from the start.
  const auto search = [&](Index start) {
    std::size_t next = visited.size();
    visited.push_back(start);
    for (places[start] = 0; next < visited.size(); ++next) {
      if (next % 65536 == 0) checkpoint();
      for (SparseMatrix::InnerIterator it(whole, visited[next]); it; ++it) {
        if (places[it.index()] < 0) places[it.index()] = 0, visited.push_back(it.index());
      }
    }
  };
  for (Index j = 0; j < size; ++j) {
    if (places[j] == 0) continue;
    const std::size_t before = visited.size();
    search(j);
    const Index farthest = visited.back();
    for (; visited.size() > before; visited.pop_back()) places[visited.back()] = -1;
    search(farthest);
  }
  for (Index k = 0; k < size; ++k) places[visited[k]] = size - 1 - k;
  return places;
}

Index reordered_bandwidth(const SparseMatrix& lower) {
  const auto places = band_ordering(lower);
  Index widest = 0;
  for (Index j = 0; j < lower.cols(); ++j) {
    for (SparseMatrix::InnerIterator entry(lower, j); entry; ++entry) {
      widest = std::max(widest, std::abs(places[entry.row()] - places[j]));
    }
  }
  return widest + 1;
}

}  // namespace largestep
