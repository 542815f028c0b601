#pragma once

#include <cstddef>
#include <memory>

namespace tharsis {

/// A capped pool of threads. Each task writes only its own result, and callers add results up in a fixed order, so
/// the thread count changes no bit.
class Workers {
 public:
  /// A scan is about a millisecond of work, which more threads than this only spend on waking up.
  static constexpr int kMostUseful = 4;

  /// 0 takes as many as are useful; 1 runs everything inline.
  explicit Workers(int threads);
  ~Workers();
  Workers(const Workers&) = delete;
  Workers& operator=(const Workers&) = delete;

  template <class Task>
  void for_each(std::size_t count, const Task& task) const {
    run(count, &task, [](const void* context, std::size_t i) { (*static_cast<const Task*>(context))(i); });
  }

 private:
  void run(std::size_t count, const void* context, void (*call)(const void*, std::size_t)) const;

  struct Arena;
  std::unique_ptr<Arena> arena_;
};

}  // namespace tharsis
