#include "run/staging.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/file.h>
#include <unistd.h>

#include <cerrno>
#include <chrono>
#include <thread>
#include <utility>

#include "tharsis/errors.hpp"

namespace tharsis {
namespace {

namespace fs = std::filesystem;

/// Where a file system has no locks, it is neither held nor busy.
class FolderLock {
 public:
  explicit FolderLock(const fs::path& folder) : descriptor_(open(folder.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC)) {
    retry();
  }
  ~FolderLock() {
    if (descriptor_ >= 0) close(descriptor_);
  }
  FolderLock(const FolderLock&) = delete;
  FolderLock& operator=(const FolderLock&) = delete;

  void retry() { busy_ = descriptor_ >= 0 && flock(descriptor_, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK; }
  bool busy() const { return busy_; }
  int release() { return std::exchange(descriptor_, -1); }

 private:
  int descriptor_;
  bool busy_ = false;
};

bool has_busy_folder(const fs::path& place, std::string_view prefix) {
  std::error_code unreadable;
  for (fs::directory_iterator entry(place, unreadable); !unreadable && entry != fs::end(entry);
       entry.increment(unreadable)) {
    if (entry->path().filename().string().starts_with(prefix) && FolderLock(entry->path()).busy()) return true;
  }
  return false;
}

}  // namespace

Staging::Staging(const fs::path& result) {
  const fs::path real = fs::weakly_canonical(fs::absolute(result));
  fs::create_directories(real.parent_path());
  // Looking for another run and showing this one must be one step. Others need it for an instant, unless it is a
  // program that has locked the folder for reasons of its own.
  FolderLock turn(real.parent_path());
  for (int tries = 0; turn.busy() && tries < 200; ++tries, turn.retry()) {
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
  }
  const std::string prefix = fmt::format(".unfinished-{:x}-", std::hash<std::string>()(real.filename()));
  if (has_busy_folder(real.parent_path(), prefix) || has_busy_folder(real, prefix)) {
    throw OutputError(result.string() +
                      ": another run is writing to it: wait for that, or choose another result folder");
  }
  for (int attempt = 0; path_.empty(); ++attempt) {
    const fs::path path =
        (fs::exists(real) ? real : real.parent_path()) / fmt::format("{}{}-{}", prefix, getpid(), attempt);
    if (fs::create_directory(path)) path_ = path;
  }
  lock_ = FolderLock(path_).release();
}

Staging::~Staging() {
  std::error_code ignored;
  fs::remove_all(path_, ignored);
  if (lock_ >= 0) close(lock_);
}

}  // namespace tharsis
