#include "base/workers.hpp"

#include <tbb/info.h>
#include <tbb/parallel_for.h>
#include <tbb/task_arena.h>

#include <algorithm>

namespace tharsis {

struct Workers::Arena : tbb::task_arena {
  using tbb::task_arena::task_arena;
};

Workers::Workers(int threads) {
  if (threads == 1) return;
  const int count = std::min({threads > 0 ? threads : kMostUseful, kMostUseful, tbb::info::default_concurrency()});
  if (count > 1) arena_ = std::make_unique<Arena>(count);
}

Workers::~Workers() = default;

void Workers::run(std::size_t count, const void* context, void (*call)(const void*, std::size_t)) const {
  if (arena_) {
    arena_->execute([&] { tbb::parallel_for(std::size_t{0}, count, [&](std::size_t i) { call(context, i); }); });
  } else {
    for (std::size_t i = 0; i < count; ++i) call(context, i);
  }
}

}  // namespace tharsis
