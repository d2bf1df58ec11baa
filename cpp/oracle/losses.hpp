// Scalar losses of a predictor z and a target y. Each gives its value with its first derivative,
// and its derivatives of order 2, 3 and 4, for a block of rows.
#pragma once

#include "oracle/vector_math.hpp"

namespace largestep {

// log(1 + exp(−y z)), for y = ±1. Everything is written in e = exp(−|z|), which cannot overflow.
struct LogisticLoss {
  void evaluate(const Block& z, BlockView y, Block& value, Block& slope) const {
    const Block e = exp_block(-z.abs());
    const Block inverse = ((1 + e) * (2 + e)).inverse();  // One division serves both.
    value = tabulate(z.size(), [&](Index i) {
      return std::max(-y[i] * z[i], 0.0) + log1p_from_ratio(e[i] * (1 + e[i]) * inverse[i]);
    });
    slope = tabulate(z.size(), [&](Index i) {
      const double small = e[i];
      return -y[i] * (y[i] * z[i] > 0 ? small : 1.0) * (2 + small) * inverse[i];
    });
  }

  Block derivative(int order, const Block& z, BlockView /*y*/) const {
    const Block e = exp_block(-z.abs());
    const Block second = e / (1 + e).square();
    if (order == 2) return second;
    if (order == 4) return second * (1 - 6 * second);
    const Block sign = tabulate(z.size(), [&](Index i) { return z[i] > 0 ? 1.0 : -1.0; });
    return sign * second * (e - 1) / (1 + e);
  }
};

// exp(z) − y z
struct PoissonLoss {
  void evaluate(const Block& z, BlockView y, Block& value, Block& slope) const {
    const Block mean = exp_block(z);
    value = mean - y * z;
    slope = mean - y;
  }

  Block derivative(int /*order*/, const Block& z, BlockView /*y*/) const { return exp_block(z); }
};

// exp(az)/a − y·exp(bz)/b with a = 2 − power and b = 1 − power, for 1 < power ≤ 2. At a = 0 the
// first term is z.
struct TweedieLoss {
  double power;

  void evaluate(const Block& z, BlockView y, Block& value, Block& slope) const {
    const Block falling = falling_term(z, y);
    if (power == 2) {
      value = z + falling;
      slope = 1 - falling;
      return;
    }
    const Block rising = exp_block((2 - power) * z);
    value = rising * (1 / (2 - power)) + falling * (1 / (power - 1));
    slope = rising - falling;
  }

  Block derivative(int order, const Block& z, BlockView y) const {
    const Block part = -largestep::power(1 - power, order - 1) * falling_term(z, y);
    if (power == 2) return part;
    return part + largestep::power(2 - power, order - 1) * exp_block((2 - power) * z);
  }

  Block falling_term(const Block& z, BlockView y) const {
    return weigh(y, exp_block((1 - power) * z));
  }
};

// |z − y|^q / q, for q ≥ 2. At z = y, a derivative that does not exist counts as zero.
struct PowerLoss {
  double q;

  void evaluate(const Block& z, BlockView y, Block& value, Block& slope) const {
    const Block r = z - y;
    slope = r * magnitude(r, q - 2);
    value = r * slope / q;
  }

  Block derivative(int order, const Block& z, BlockView y) const {
    const Block r = z - y;
    double factor = 1;
    for (int k = 1; k < order; ++k) factor *= q - k;
    if (factor == 0) return Block::Zero(z.size());
    const Block even = factor * magnitude(r, q - order);
    return order == 3 ? Block(even * r.sign()) : even;
  }

  // |r|^exponent
  static Block magnitude(const Block& r, double exponent) {
    if (exponent >= 0 && exponent <= 16 && exponent == std::floor(exponent)) {
      Block result = Block::Ones(r.size());
      for (int k = 0; k < exponent; ++k) result *= r.abs();
      return result;
    }
    const Block result = exp_block(exponent * r.abs().log());
    return tabulate(r.size(), [&](Index i) { return r[i] == 0 ? 0.0 : result[i]; });
  }
};

}  // namespace largestep
