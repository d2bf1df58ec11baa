// What an oracle tells the solver about itself. Every default is the cautious one.
#pragma once

#include <optional>

#include "linalg/types.hpp"

namespace largestep {

// What it can supply.
struct Capabilities {
  bool gradient = false;  // Otherwise that comes from differences of values.
  // Otherwise a Hessian would come from differences, and a method may do without it.
  bool hessian = false;
  bool only_exact_hessian = false;    // A request for a rough Hessian gets the exact one.
  bool matrix_from_products = false;  // On request, even where Costs::matrix is infinite.
};

// What is known of Φ.
struct Properties {
  bool convex = false;            // And finite everywhere, so that a long step does no harm.
  bool scaled = false;            // The variables live on like scales.
  bool trusted_gradient = false;  // It was not written by the user.
  bool penalised = false;         // No curvature can fade away.
  double strong_convexity = 0;    // A lower bound on the Hessian's eigenvalues.
  std::optional<bool> has_minimiser;
  double precision = kEpsilon;  // The relative error of a value.
  // Relative to ‖H‖. Less negative curvature than this is no evidence.
  double hessian_error = 1e-8;
};

// What its derivatives cost, in evaluations of the value and the gradient. A form that is not on
// offer is infinitely dear.
struct Costs {
  double matrix = kInfinity;  // Forming and factorising a rough Hessian.
  double product = kInfinity;
  // Whether that rough Hessian is a structured approximation, and what the exact one then costs.
  bool structured = false;
  double exact_matrix = kInfinity;
  double nanoseconds_per_unknown = 0;  // Of an evaluation, if known.
};

}  // namespace largestep
