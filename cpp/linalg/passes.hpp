// Passes over vectors. On long ones they are bound by one core's path to memory, so threads share
// them.
#pragma once

#include <vector>

#include "linalg/runtime.hpp"

namespace largestep {

// The same entries of any vector.
struct Piece {
  Index first, count;

  template <class Entries>
  auto operator()(Entries& v) const {
    return v.segment(first, count).matrix().array();
  }
};

inline constexpr double kNanosecondsPerEntry = 0.5;  // Of a plain pass.

// The results of task(piece), joined in order. A piece stays in the first-level cache, so a task
// may go over it many times for the price of one pass.
template <class Task, class Join>
auto fold_pieces(Index size, Task task, Join join, double nanoseconds = kNanosecondsPerEntry) {
  constexpr Index kPiece = 512;
  using Result = decltype(task(Piece{}));
  const auto fold = [&](Index first, Index end) {
    Result result = task(Piece{first, std::min(kPiece, end - first)});
    while ((first += kPiece) < end) {
      result = join(result, task(Piece{first, std::min(kPiece, end - first)}));
    }
    return result;
  };
  const int parts = size > kPiece ? parts_for(nanoseconds * static_cast<double>(size)) : 1;
  if (parts == 1) return fold(0, size);
  std::vector<Result> results(parts);
  run_parts(parts, [&](int part) {
    results[part] = fold(part_start(size, part, parts), part_start(size, part + 1, parts));
  });
  for (int part = 1; part < parts; ++part) results[0] = join(results[0], results[part]);
  return results[0];
}

template <class Task>
auto sum_pieces(Index size, Task task, double nanoseconds = kNanosecondsPerEntry) {
  return fold_pieces(size, task, std::plus<>(), nanoseconds);
}

template <class Task>
void for_pieces(Index size, Task task) {
  sum_pieces(size, [&](Piece of) { return task(of), 0; });
}

// The rest take any expression of vectors.
template <class Entries>
void assign(Vector& to, const Entries& from) {
  to.resize(from.size());
  for_pieces(to.size(), [&](Piece of) { of(to) = of(from); });
}

template <class Entries>
Vector evaluated(const Entries& from) {
  Vector to;
  assign(to, from);
  return to;
}

template <class Entries>
double total(const Entries& v) {
  return sum_pieces(v.size(), [&](Piece of) { return of(v).sum(); });
}

inline double dot(const Vector& a, const Vector& b) { return total(a.cwiseProduct(b)); }

// ‖v‖∞
template <class Entries>
double largest(const Entries& v) {
  return fold_pieces(
      v.size(), [&](Piece of) { return of(v).abs().maxCoeff(); },
      [](double a, double b) { return std::max(a, b); });
}

}  // namespace largestep
