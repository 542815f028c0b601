#pragma once

#include <filesystem>

namespace tharsis {

/// The hidden folder in which a run gathers its files. While it lives, no other run can start on the same result
/// folder. The system drops the lock when a process dies, so a run that was killed blocks nobody.
class Staging {
 public:
  /// It lies in `result` if that exists, and else beside it. Throws OutputError or std::filesystem::filesystem_error.
  explicit Staging(const std::filesystem::path& result);
  /// Removes the folder, unless it has been renamed.
  ~Staging();
  Staging(const Staging&) = delete;
  Staging& operator=(const Staging&) = delete;

  const std::filesystem::path& path() const { return path_; }

 private:
  std::filesystem::path path_;
  int lock_ = -1;
};

}  // namespace tharsis
