#include "tape/sparsity.hpp"

#include <numeric>

namespace largestep {

Sparsity::Sparsity(Index slots, const Slots& variables, double budget, bool to_outputs)
    : variables_(static_cast<Set>(variables.size())),
      to_outputs_(to_outputs),
      budget_(budget),
      sets_(slots, kEmpty),
      is_self_coupled_(variables.size()) {
  for (Set v = 0; v < variables_; ++v) sets_[variables[v]] = v;
}

void Sparsity::spend(double work) {
  if ((budget_ -= work) < 0) throw TooDense{};
}

std::pair<const Sparsity::Set*, const Sparsity::Set*> Sparsity::members(const Set& set) const {
  if (set < variables_) return {&set, &set + 1};
  const Set* const all = members_.data();
  return {all + starts_[set - variables_], all + starts_[set - variables_ + 1]};
}

Sparsity::Set Sparsity::store(const std::vector<Set>& sorted) {
  if (sorted.size() < 2) return sorted.empty() ? kEmpty : sorted[0];
  members_.insert(members_.end(), sorted.begin(), sorted.end());
  starts_.push_back(members_.size());
  is_self_coupled_.push_back(false);
  return static_cast<Set>(is_self_coupled_.size()) - 1;
}

Sparsity::Set Sparsity::merge(Set a, Set b) {
  const auto [a_begin, a_end] = members(a);
  const auto [b_begin, b_end] = members(b);
  scratch_.clear();
  std::set_union(a_begin, a_end, b_begin, b_end, std::back_inserter(scratch_));
  const auto size = static_cast<Index>(scratch_.size());
  spend(static_cast<double>(size));
  return size == a_end - a_begin ? a : size == b_end - b_begin ? b : store(scratch_);
}

void Sparsity::add(Set set) {
  if (set != kEmpty && (pending_.empty() || pending_.back() != set)) pending_.push_back(set);
}

Sparsity::Set Sparsity::take_union() {
  scratch_.clear();
  for (const Set& set : pending_) {
    const auto [begin, end] = members(set);
    spend(static_cast<double>(end - begin));
    scratch_.insert(scratch_.end(), begin, end);
  }
  pending_.clear();
  std::sort(scratch_.begin(), scratch_.end());
  scratch_.erase(std::unique(scratch_.begin(), scratch_.end()), scratch_.end());
  return store(scratch_);
}

Sparsity::Set Sparsity::union_of(const Range& range) {
  for (Index i = 0; i < range.size; ++i) add(of(range.first + i));
  return take_union();
}

void Sparsity::couple(Set a, Set b) {
  if (a == kEmpty || b == kEmpty || (a == b && is_self_coupled_[a])) return;
  has_curvature_ = true;
  if (to_outputs_) return;
  if (a == b) is_self_coupled_[a] = true;
  if (!couples_.empty() && couples_.back() == std::pair(a, b)) return;
  const auto [a_begin, a_end] = members(a);
  const auto [b_begin, b_end] = members(b);
  spend(static_cast<double>(a_end - a_begin) * static_cast<double>(b_end - b_begin));
  couples_.emplace_back(a, b);
}

Indices Sparsity::variables_of(Slot slot) const {
  if (sets_[slot] == kEmpty) return {};
  const auto [begin, end] = members(sets_[slot]);
  return Indices(begin, end);
}

Pattern Sparsity::pattern() const {
  // First the sets that each variable is coupled with, then their members without repeats.
  const auto for_each_link = [this](auto visit) {
    for (const auto& [a, b] : couples_) {
      for (auto [v, end] = members(a); v != end; ++v) visit(*v, b);
      for (auto [v, end] = members(b); v != end && a != b; ++v) visit(*v, a);
    }
  };
  std::vector<Index> ends(variables_ + 1, 0);
  for_each_link([&](Set v, Set) { ++ends[v + 1]; });
  std::partial_sum(ends.begin(), ends.end(), ends.begin());
  std::vector<Set> links(ends.back());
  for_each_link([&](Set v, Set set) { links[ends[v]++] = set; });

  Pattern found{{0}, {}};
  std::vector<Set> last_row(variables_, kEmpty);
  Index link = 0;
  for (Set row = 0; row < variables_; ++row) {
    for (; link < ends[row]; ++link) {
      for (auto [v, end] = members(links[link]); v != end; ++v) {
        if (std::exchange(last_row[*v], row) != row) found.columns.push_back(*v);
      }
    }
    found.starts.push_back(static_cast<Index>(found.columns.size()));
  }
  return found;
}

}  // namespace largestep
