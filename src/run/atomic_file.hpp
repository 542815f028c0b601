#pragma once

#include <cstdio>
#include <filesystem>
#include <string_view>

namespace tharsis {

/// Writes beside its path under a hidden name, and takes that path only when whole. Every failure is an OutputError.
class AtomicFile {
 public:
  explicit AtomicFile(const std::filesystem::path& path);
  ~AtomicFile();
  AtomicFile(const AtomicFile&) = delete;
  AtomicFile& operator=(const AtomicFile&) = delete;

  void write(std::string_view bytes);
  /// Returns once the bytes are on the disk, so that `commit` needs no more space.
  void close();
  void commit();

  const std::filesystem::path& path() const { return path_; }

 private:
  [[noreturn]] void fail(std::error_code cause) const;

  std::filesystem::path path_;
  /// With links followed.
  std::filesystem::path target_;
  std::filesystem::path hidden_;
  std::FILE* file_ = nullptr;
};

/// Throws OutputError if a file is there that lacks the mark near its start. `kind` is such as "cloud".
void refuse_foreign_file(const std::filesystem::path& path, std::string_view mark, const std::string& kind);

}  // namespace tharsis
