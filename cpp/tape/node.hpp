// One operation of a tape, and the numbers that it works on.
#pragma once

#include <cstdint>
#include <vector>

#include "linalg/large_vector.hpp"
#include "tape/cusps.hpp"

namespace largestep {

// The place of one number of the program. Each is written by one operation and never again, so an
// array of the user's is only a list of slots. Slot 0 holds zero, and x follows it.
using Slot = std::int32_t;
using Slots = std::vector<Slot>;
inline constexpr Slot kZeroSlot = 0, kFirstVariable = 1;

// Along the line x + t·h, value[k] has the coefficient of tᵏ in each slot, and adjoint[k] that in
// the derivative of Φ by the slot. So adjoint[k] at the variables is Dᵏ⁺¹Φ[h, ..., h]/k!.
struct Workspace {
  LargeVector<double> value[kMostDegree + 1], adjoint[kMostDegree + 1];
  bool gradient_follows = false;  // Whether the values that are being found will need it.
  Cusps cusps;                    // Those that a sweep has met.
};

// What a slot is used for.
enum Use : std::uint8_t {
  kValueIsUsed = 1,
  kSlopeIsUsed = 2,
  kFeedsCurvature = 4,  // It reaches a nonlinear operation whose slope is used.
};
using Uses = std::vector<std::uint8_t>;

// The use of an operand, from that of the result.
inline std::uint8_t operand_use(std::uint8_t result, bool has_slope, bool curved) {
  if (!has_slope || !(result & kSlopeIsUsed)) return result & kValueIsUsed;
  return curved ? result | kFeedsCurvature : result;
}

// Slots in a row. `active` says that some have a slope in x.
struct Range {
  Slot first = kZeroSlot;
  Index size = 1;
  bool active = false;

  bool is(const Range& other) const { return first == other.first && size == other.size; }
  bool overlaps(const Range& other) const {
    return first < other.first + other.size && other.first < first + size;
  }
  std::uint8_t use(const Uses& uses) const {
    std::uint8_t all = 0;
    for (Index i = 0; i < size; ++i) all |= uses[first + i];
    return all;
  }
  void add_use(Uses& uses, std::uint8_t use) const {
    std::uint8_t* const at = uses.data() + first;
    for (Index i = 0, count = size; i < count; ++i) at[i] |= use;
  }
};

// Estimated times on one core. They steer choices, so they are formulas and never measurements.
struct Work {
  double gradient = 0;  // With the value.
  double curvature = 0;
  double product = 0;  // With the Hessian, once the curvatures are known.

  Work& operator+=(const Work& other) {
    gradient += other.gradient, curvature += other.curvature, product += other.product;
    return *this;
  }
};

class Sparsity;

class Node {
 public:
  virtual ~Node() = default;

  // Writes the results' coefficients of this degree. The lower ones are known, and so are the
  // gradient and the curvatures if the degree is not zero.
  virtual void forward(Workspace& space, int degree) = 0;
  // Adds to the operands' adjoints of this degree. The lower ones are known.
  virtual void reverse(Workspace& space, int degree) = 0;
  // Keeps what every direction at this point needs.
  virtual void find_curvatures(Workspace& /*space*/) {}

  // Passes the results' uses on to the operands, and drops unused work. False if none is left.
  virtual bool pass_uses(Uses& uses) = 0;
  // Passes on which variables each slot depends on, and reports those that this node couples.
  virtual void pass_dependence(Sparsity& sparsity) const = 0;
  virtual Work work() const = 0;
};

// A node with one range of results, which are all treated alike.
class ArrayNode : public Node {
 public:
  explicit ArrayNode(Range results) : results_(results) {}
  const Range& results() const { return results_; }

  void forward(Workspace& space, int degree) final {
    if (degree == 0 || has_slope()) find_results(space, degree);
  }
  void reverse(Workspace& space, int degree) final {
    if (has_slope()) add_adjoints(space, degree);
  }
  bool pass_uses(Uses& uses) final {
    use_ = results_.use(uses);
    mark_operands(uses);
    return use_ != 0;
  }
  bool has_slope() const { return results_.active && (use_ & kSlopeIsUsed); }
  bool feeds_curvature() const { return results_.active && (use_ & kFeedsCurvature); }

 protected:
  virtual void find_results(Workspace& space, int degree) = 0;
  virtual void add_adjoints(Workspace& space, int degree) = 0;
  virtual void mark_operands(Uses& uses) const = 0;

  const Range results_;
  std::uint8_t use_ = 0;
};

}  // namespace largestep
