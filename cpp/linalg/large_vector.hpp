// A vector that may take tens of megabytes, and lives for a single solve.
#pragma once

#include <cstddef>
#include <vector>

#include "linalg/types.hpp"

namespace largestep {

// Asks the system to back a large allocation with huge pages, as NumPy does. With small ones, the
// faults of the first writes cost more than the writing itself.
void prefer_huge_pages(void* start, std::size_t bytes);

// It also aligns, since the order in which Eigen adds up entries depends on their addresses.
template <class Entry>
struct HugePageAllocator {
  using value_type = Entry;

  HugePageAllocator() = default;
  template <class Other>
  HugePageAllocator(const HugePageAllocator<Other>&) {}

  Entry* allocate(std::size_t count) {
    Entry* const start = Eigen::aligned_allocator<Entry>().allocate(count);
    prefer_huge_pages(start, count * sizeof(Entry));
    return start;
  }
  void deallocate(Entry* start, std::size_t count) {
    Eigen::aligned_allocator<Entry>().deallocate(start, count);
  }
  bool operator==(const HugePageAllocator&) const { return true; }
  bool operator!=(const HugePageAllocator&) const { return false; }
};

template <class Entry>
using LargeVector = std::vector<Entry, HugePageAllocator<Entry>>;

}  // namespace largestep
