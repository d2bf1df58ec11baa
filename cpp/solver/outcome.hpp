#pragma once

namespace largestep {

// Of an attempt at a step of method "auto".
enum class Outcome {
  progress,
  tie,          // The last step's gain was lost in noise.
  small_step,   // The next is too small to take, or this model has none.
  failed,       // Neither a fresh, exact model nor the gradient gave a lower point.
  bad_hessian,  // The first was not finite.
};

}  // namespace largestep
