// Finds which entries of the Hessian can be other than zero. Each slot depends on a set of
// variables, and a nonlinear operation couples the sets of its operands.
#pragma once

#include <utility>

#include "tape/node.hpp"

namespace largestep {

// The columns of each row of a symmetric pattern.
struct Pattern {
  std::vector<Index> starts;
  std::vector<std::int32_t> columns;

  Index size() const { return static_cast<Index>(starts.size()) - 1; }
  Index degree(Index row) const { return starts[row + 1] - starts[row]; }
};

class Sparsity {
 public:
  // A number below the count of variables stands for that variable alone.
  using Set = std::int32_t;
  static constexpr Set kEmpty = -1;
  // Thrown when the search has cost more than it could save.
  struct TooDense {};

  // `variables` are slots, whatever writes them. The search may handle `budget` members of sets.
  // `to_outputs` finds the variables of each output, for a Jacobian, and no pattern.
  Sparsity(Index slots, const Slots& variables, double budget, bool to_outputs = false);

  // Whether the sets of such results are needed.
  bool follows(std::uint8_t use) const {
    return use & (to_outputs_ ? kSlopeIsUsed : kFeedsCurvature);
  }
  bool follows(const ArrayNode& node) const {
    return to_outputs_ ? node.has_slope() : node.feeds_curvature();
  }

  Set& of(Index slot) { return sets_[slot]; }
  Set unite(Set a, Set b) { return a == b || b == kEmpty ? a : a == kEmpty ? b : merge(a, b); }
  // Many sets are united by adding each, and then taking the union.
  void add(Set set);
  Set take_union();
  Set union_of(const Range& range);

  void couple(Set a, Set b);
  // For an elementwise operation on these sets.
  void couple(const Rule& rule, Set a, Set b) {
    if (rule.shape & kCurvedInFirst) couple(a, a);
    if (rule.shape & kCoupled) couple(a, b);
    if (rule.shape & kCurvedInSecond) couple(b, b);
  }

  Pattern pattern() const;
  bool has_curvature() const { return has_curvature_; }
  Indices variables_of(Slot slot) const;

 private:
  // `set` must outlive the result.
  std::pair<const Set*, const Set*> members(const Set& set) const;
  Set merge(Set a, Set b);
  Set store(const std::vector<Set>& sorted);
  void spend(double work);

  const Set variables_;
  const bool to_outputs_;
  bool has_curvature_ = false;
  double budget_;
  std::vector<Set> sets_;
  std::vector<Set> members_;  // Of the sets with several, one set after another.
  std::vector<std::size_t> starts_{0};
  std::vector<Set> pending_, scratch_;
  std::vector<bool> is_self_coupled_;
  std::vector<std::pair<Set, Set>> couples_;
};

}  // namespace largestep
