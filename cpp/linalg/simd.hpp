// Vectors of doubles: Eigen's packets for the instruction set that a file is compiled for.
#pragma once

#include <Eigen/Core>

#include "linalg/compiler.hpp"

namespace largestep {
namespace {  // The files of one module may differ in their instruction set.

constexpr int kLanes = Eigen::internal::packet_traits<double>::size;

struct Pack {
  using Packet = Eigen::internal::packet_traits<double>::type;
  Packet lanes;
};

LARGESTEP_INLINE Pack broadcast(double x) { return {Eigen::internal::pset1<Pack::Packet>(x)}; }

LARGESTEP_INLINE Pack load(const double* from) {
  return {Eigen::internal::ploadu<Pack::Packet>(from)};
}

// Eigen 3.4 widens only some packets. Compilers make one instruction of this.
LARGESTEP_INLINE Pack load(const float* from) {
  double wide[kLanes];
  for (int lane = 0; lane < kLanes; ++lane) wide[lane] = from[lane];
  return load(wide);
}

LARGESTEP_INLINE void store(double* to, Pack a) { Eigen::internal::pstoreu(to, a.lanes); }

LARGESTEP_INLINE Pack operator*(Pack a, Pack b) {
  return {Eigen::internal::pmul(a.lanes, b.lanes)};
}

// total += a·b
LARGESTEP_INLINE void add_product(Pack& total, Pack a, Pack b) {
  total.lanes = Eigen::internal::pmadd(a.lanes, b.lanes, total.lanes);
}

LARGESTEP_INLINE double sum(Pack a) { return Eigen::internal::predux(a.lanes); }

}  // namespace
}  // namespace largestep
