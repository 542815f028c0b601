#pragma once

#include <cstdint>
#include <cstdio>
#include <filesystem>
#include <memory>
#include <span>
#include <string_view>

#include "io/bytes.hpp"
#include "io/decompress.hpp"

namespace tharsis::io {

/// A regular file, read front to back. Errors do not name it: see `naming`.
class InputFile {
 public:
  enum class Packing { kAsItIs, kUnpackZstd };

  explicit InputFile(const std::filesystem::path& path, Packing packing = Packing::kAsItIs);

  /// The next `count` bytes, or fewer at the end. The buffer grows only by what the file really holds.
  std::string_view read(std::uint64_t count, Buffer& buffer);
  /// All of a file that has just been opened as it is. Fails if it has become shorter since.
  std::string_view read_whole(Buffer& buffer);
  /// False if the file ends first.
  bool skip(std::uint64_t count);

  /// A power loss can leave zeros where data was due. If the file ends in at least `fewest` zeros, it counts as cut off
  /// before them. Fewer may well be the end of a whole message.
  void drop_zero_tail(std::uint64_t fewest = 64);

  /// A packed file seeks only by unpacking, from its start if need be, and the size of its content is unknown.
  bool packed() const { return decompressor_ != nullptr; }
  void seek(std::uint64_t position);
  /// Whether `count` more bytes are there, as far as is known.
  bool may_hold(std::uint64_t count) const { return packed() || count <= size_ - position_; }

  /// In the content.
  std::uint64_t position() const { return position_; }
  /// On the disk, less a tail that was dropped.
  std::uint64_t size() const { return size_; }
  std::uint64_t bytes_passed() const { return packed() ? packed_position_ : position_; }

 private:
  std::size_t read_stored(std::span<char> output);
  std::size_t read_packed(std::span<char> output);

  std::unique_ptr<std::FILE, int (*)(std::FILE*)> file_{nullptr, std::fclose};
  std::uint64_t size_ = 0;
  std::uint64_t position_ = 0;
  std::unique_ptr<Decompressor> decompressor_;
  Buffer packed_buffer_;
  std::string_view packed_rest_;
  std::uint64_t packed_position_ = 0;
};

}  // namespace tharsis::io
