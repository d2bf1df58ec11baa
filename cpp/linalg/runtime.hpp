// Threads, the time limit and interrupts for one call into the core.
#pragma once

#include <chrono>
#include <exception>
#include <functional>

#include "linalg/types.hpp"

namespace largestep {

using Clock = std::chrono::steady_clock;

struct Limits {
  int threads = 1;
  Clock::time_point deadline = Clock::time_point::max();
  void (*interrupt)() = nullptr;  // Throws when the user has asked to stop.
};

// A limit on time, or on calls of the user's function.
struct LimitReached : std::exception {
  const char* what() const noexcept override { return "a limit was reached"; }
};

// Applies the limits to this thread. Scopes nest, since a callback may start another solve.
class LimitScope {
 public:
  explicit LimitScope(const Limits& limits);
  ~LimitScope();
  LimitScope(const LimitScope&) = delete;
  LimitScope& operator=(const LimitScope&) = delete;

 private:
  const Limits* outer_;
};

// Every long loop calls this. It throws to end the call.
void checkpoint();

// Into how many parts to split work that takes one core about this long; 1 inside a part.
int parts_for(double nanoseconds);

// Runs task(0), ..., task(parts - 1). Which thread runs a part never affects the result.
void run_parts(int parts, const std::function<void(int)>& task);

// Where part `part` of `count` items starts.
inline Index part_start(Index count, int part, int parts) { return count * part / parts; }

// Runs task(0), ..., task(count - 1), which together take one core about this long.
template <class Task>
void share_out(Index count, double nanoseconds, Task task) {
  const int parts = parts_for(nanoseconds);
  run_parts(parts, [&](int part) {
    const Index end = part_start(count, part + 1, parts);
    for (Index i = part_start(count, part, parts); i < end; ++i) task(i);
  });
}

}  // namespace largestep
