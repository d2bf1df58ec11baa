// Stands in for the core's header, so that any processor can run the tiles for AVX-512.
#pragma once

#include "linalg/compiler.hpp"

namespace largestep {
namespace {

constexpr int kLanes = 8;

struct Pack {
  double lanes[kLanes];
};

inline Pack broadcast(double x) { return {{x, x, x, x, x, x, x, x}}; }

template <class Scalar>
Pack load(const Scalar* from) {
  Pack a;
  for (int i = 0; i < kLanes; ++i) a.lanes[i] = from[i];
  return a;
}

inline void store(double* to, Pack a) {
  for (int i = 0; i < kLanes; ++i) to[i] = a.lanes[i];
}

inline void add_product(Pack& total, Pack a, Pack b) {
  for (int i = 0; i < kLanes; ++i) total.lanes[i] += a.lanes[i] * b.lanes[i];
}

inline double sum(Pack a) {
  double total = 0;
  for (const double lane : a.lanes) total += lane;
  return total;
}

}  // namespace
}  // namespace largestep
