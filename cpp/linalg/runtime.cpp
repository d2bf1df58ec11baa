// The pool is ours, not OpenMP's, because libgomp hangs in a forked child and its idle threads
// spin long enough to stall NumPy's and SciPy's BLAS.
#include "linalg/runtime.hpp"

// Threads are standard C++. These serve fork(), and Linux's placing of threads.
#ifndef _WIN32
#include <pthread.h>
#include <sched.h>
#endif

#include <atomic>
#include <condition_variable>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

namespace largestep {
namespace {

constexpr auto kInterruptPeriod = std::chrono::milliseconds(50);
// Bridges the serial work between two passes over the data; after that a worker sleeps.
constexpr auto kSpinTime = std::chrono::microseconds(300);
// A shorter part does not repay handing it to another core.
constexpr double kLeastPartNanoseconds = 10e3;

struct Cancelled {};

struct Job {
  const std::function<void(int)>& task;
  const int parts;
  std::atomic<int> unfinished;
  std::atomic<bool> failed{false};
  std::exception_ptr error{};
};

thread_local const Limits* current_limits = nullptr;
thread_local const Job* current_job = nullptr;
thread_local Clock::time_point next_interrupt_check;

// The first exception cancels the other parts, and is thrown again when all have ended.
template <class Task>
void guard(Job& job, Task task) {
  try {
    task();
  } catch (...) {
    if (!job.failed.exchange(true)) job.error = std::current_exception();
  }
}

void run_part(Job& job, int part) {
  current_job = &job;
  guard(job, [&] { job.task(part); });
  current_job = nullptr;
  --job.unfinished;
}

class Pool {
 public:
  // False when another thread is using the pool.
  bool try_run(Job& job) {
    if (busy_.exchange(true)) return false;
    grow(job.parts - 1);
    keep_workers_off_this_core();
    job_ = &job;
    unclaimed_ = job.parts - 1;
    if (sleepers_ > 0) {
      const std::lock_guard<std::mutex> lock(mutex_);
      for (int i = 1; i < job.parts; ++i) wake_.notify_one();
    }
    run_part(job, 0);
    while (run_unclaimed()) {
    }
    while (job.unfinished > 0) {
      if (!job.failed) guard(job, checkpoint);
      std::this_thread::yield();
    }
    busy_ = false;
    return true;
  }

 private:
  // Linux often wakes a worker on its waker's core, above all in a virtual machine, and leaves it
  // there for longer than a whole solve takes.
  void keep_workers_off_this_core() {
#ifdef __linux__
    const int core = sched_getcpu();
    if (core == avoided_core_ || core < 0) return;
    avoided_core_ = core;
    cpu_set_t others;
    if (sched_getaffinity(0, sizeof others, &others) != 0) return;
    if (CPU_COUNT(&others) > 1) CPU_CLR(core, &others);
    for (auto& worker : workers_) {
      pthread_setaffinity_np(worker.native_handle(), sizeof others, &others);
    }
#endif
  }

  void grow(std::size_t workers) {
    try {
      for (; workers_.size() < workers; avoided_core_ = -1)
        workers_.emplace_back([this] { serve(); });
    } catch (const std::system_error&) {
      // The caller runs whatever no worker claims.
    }
  }

  // job_ outlives every claim, because its owner waits for all parts.
  bool run_unclaimed() {
    int left = unclaimed_;
    while (left > 0 && !unclaimed_.compare_exchange_weak(left, left - 1)) {
    }
    if (left <= 0) return false;
    run_part(*job_, job_->parts - left);
    return true;
  }

  void serve() {
    for (;;) {
      for (auto until = Clock::now() + kSpinTime; Clock::now() < until;) {
        if (run_unclaimed()) until = Clock::now() + kSpinTime;
        std::this_thread::yield();
      }
      std::unique_lock<std::mutex> lock(mutex_);
      ++sleepers_;
      if (unclaimed_ <= 0) wake_.wait_for(lock, std::chrono::hours(1));
      --sleepers_;
    }
  }

  std::atomic<bool> busy_{false};
  std::atomic<int> unclaimed_{0};
  std::atomic<int> sleepers_{0};
  Job* job_ = nullptr;
  std::vector<std::thread> workers_;
  int avoided_core_ = -1;
  std::mutex mutex_;
  std::condition_variable wake_;
};

// Never destroyed: the workers outlive static destructors. A forked child has none of them, and
// starts with a new pool.
Pool* pool = [] {
#ifndef _WIN32
  pthread_atfork(nullptr, nullptr, [] { pool = new Pool; });
#endif
  return new Pool;
}();

}  // namespace

LimitScope::LimitScope(const Limits& limits) : outer_(current_limits) { current_limits = &limits; }

LimitScope::~LimitScope() { current_limits = outer_; }

void checkpoint() {
  if (current_job && current_job->failed) throw Cancelled{};
  if (!current_limits) return;
  const auto now = Clock::now();
  if (now > current_limits->deadline) throw LimitReached{};
  if (now > next_interrupt_check && current_limits->interrupt) {
    next_interrupt_check = now + kInterruptPeriod;
    current_limits->interrupt();
  }
}

int parts_for(double nanoseconds) {
  if (!current_limits || current_job) return 1;
  const double most = current_limits->threads;
  return static_cast<int>(std::clamp(nanoseconds / kLeastPartNanoseconds, 1.0, most));
}

void run_parts(int parts, const std::function<void(int)>& task) {
  if (parts == 1) return task(0);
  Job job{task, parts, {parts}};
  if (!pool->try_run(job)) {
    for (int part = 0; part < parts; ++part) run_part(job, part);
  }
  if (job.failed) std::rethrow_exception(job.error);
}

}  // namespace largestep
