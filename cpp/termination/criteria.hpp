// What the user asks of an answer, and the sizes against which its error is measured.
#pragma once

#include "model/evaluator.hpp"

namespace largestep {

// Up to this size every digit that values can give is cheap.
inline constexpr Index kFewVariables = 10;
// Rounding moves a variable by about this share of its size.
inline constexpr double kRoundingMove = 1e-15;

struct Criteria {
  // A bound on the gradient norm. Without one, Newton's step may be this large beside the sizes.
  std::optional<double> tol;
  double asked_accuracy;
  // Whether every variable counts as coupled to all the others. A fit to few digits would otherwise
  // seek them for coefficients that change no prediction.
  bool all_coupled;

  double gradient_goal() const { return tol.value_or(0); }
  // Differences may allow less than was asked for.
  double accuracy(Evaluator& evaluator) const {
    return std::max(asked_accuracy, evaluator.oracle().finest_accuracy());
  }
  // A variable that is far smaller than those it is coupled to cannot have digits of its own. It is
  // measured against this share of them.
  double coupled_share(const Evaluator& evaluator, bool has_differenced_rows = false) const;
  // The least that each variable's size counts as, which is no less than `least`.
  Vector size_floor(const Evaluator& evaluator, const Hessian& hessian, const Vector& x,
                    const Vector& least) const;
};

// What the start says of each variable's scale: its size, or 1 if that is larger or zero.
Array start_sizes(const Vector& x0);
// A minimiser at zero has no digits, so a size is at least a tiny share of those.
Vector least_sizes(const Vector& x0);

// The most by which the slopes can be off if the variables that are not active are off by `errors`.
Vector slope_errors(Hessian& hessian, const Mask& active, const Vector& errors);

// The variables that would stay on their breakpoints if their slopes were off by so much. Any other
// could hide a long step, or a descent from a saddle.
Mask strictly_active(Evaluator& evaluator, const Point& point, Vector slope_errors);

}  // namespace largestep
