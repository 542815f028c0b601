#pragma once

#include <filesystem>
#include <string_view>

#include "io/bytes.hpp"

namespace tharsis::io {

/// All bytes of a file, where the system keeps them anyway. Errors do not name the file.
class MappedFile {
 public:
  /// Fails for more than `most_bytes`. A file that cannot be mapped is read into `buffer`.
  MappedFile(const std::filesystem::path& path, std::uint64_t most_bytes, Buffer& buffer);
  ~MappedFile();
  MappedFile(const MappedFile&) = delete;
  MappedFile& operator=(const MappedFile&) = delete;

  std::string_view bytes() const { return bytes_; }

 private:
  std::string_view bytes_;
  void* mapping_ = nullptr;
};

}  // namespace tharsis::io
