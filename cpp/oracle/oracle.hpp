// The one view that the solver has of Φ, whether C++ or Python computes it.
#pragma once

#include <memory>

#include "linalg/hessian.hpp"
#include "linalg/types.hpp"
#include "oracle/box_l1.hpp"
#include "oracle/description.hpp"

namespace largestep {

// A rough Hessian only has to precondition: it may come from a sample of rows, or from updates.
enum class Accuracy { exact, rough };

class Function {
 public:
  virtual ~Function() = default;

  // The smooth part's value. The gradient may be left empty if that is not below `ceiling`.
  virtual double evaluate(const Vector& x, Vector& gradient, double ceiling) = 0;
  // The bounds and l1 that are added to it; null if there are none.
  virtual const BoxL1* box_l1() const { return nullptr; }
};

// Holds the scratch space of one run, so it serves one thread at a time.
class Oracle : public Function {
 public:
  virtual Index dim() const = 0;
  virtual Capabilities capabilities() const = 0;
  virtual Properties properties() const = 0;
  virtual Costs costs() const = 0;

  const BoxL1* box_l1() const final { return box_l1_.get(); }
  void set_box_l1(std::shared_ptr<const BoxL1> box_l1) { box_l1_ = std::move(box_l1); }

  // Where fewer variables mean less work: the size of each one's effect. Empty otherwise.
  virtual Vector effects() const { return {}; }
  // Φ of the wanted variables and maybe more, with the others at zero. Null if that gains little.
  struct Part {
    std::unique_ptr<Oracle> oracle;
    Indices variables;
    VectorMap
        outer_gradient;  // At a point of the part: the whole gradient, but for its own entries.
  };
  virtual Part part(const Mask& /*wanted*/) const { return {}; }

  // As evaluate(), at a point where no method would go. Leaving the domain there gives NaN.
  virtual double probe(const Vector& x, Vector& gradient, double ceiling) {
    return evaluate(x, gradient, ceiling);
  }

  // The next group concerns a gradient from differences of values. The errors of the last one:
  virtual Vector gradient_errors() { return {}; }
  // The error of such a value near that gradient's point.
  virtual double value_noise(double /*value*/) { return 0; }
  // The least relative error of x that the differences can confirm at a fair cost.
  virtual double finest_accuracy() { return 0; }
  // Whether that gradient, if it is at x, says too little along the step. The next is then better.
  virtual bool is_too_rough(const Vector& /*x*/, const Vector& /*step*/) { return false; }
  // The Hessian's diagonal near that point, if it costs nothing more. Unknown entries are zero.
  virtual Vector curvatures() { return {}; }
  // Whether the steps of the differences were chosen where Φ was too different to judge this point.
  virtual bool steps_are_stale() { return false; }
  // Chooses them again for x, and those of a differenced Hessian too if `curvature` is wanted. True
  // if that changed the derivatives.
  virtual bool refine(const Vector& /*x*/, bool /*curvature*/) { return false; }

  // h ↦ the vector D^order Φ(x)[h, ..., h], for order 2, 3 or 4.
  virtual VectorMap derivative(const Vector& x, int order) = 0;

  virtual std::unique_ptr<Hessian> matrix(const Vector& x, Accuracy accuracy) = 0;

  // The Hessian's products with, where it is cheap, its diagonal.
  struct Products {
    VectorMap product;
    Vector diagonal;
  };
  virtual Products products(const Vector& x, Accuracy /*accuracy*/) {
    return {derivative(x, 2), Vector()};
  }
  // The exact product alone, for a solve: directions that no gradient has may get some curvature.
  virtual VectorMap solvable_product(const Vector& x) { return derivative(x, 2); }

 private:
  std::shared_ptr<const BoxL1> box_l1_;
};

}  // namespace largestep
