#include "io/input_file.hpp"

#include <cerrno>
#include <system_error>

namespace tharsis::io {
namespace {

constexpr std::size_t kPieceBytes = 1 << 17;

[[noreturn]] void fail_to_read() { fail("cannot be read: {}", std::generic_category().message(errno)); }

}  // namespace

InputFile::InputFile(const std::filesystem::path& path, Packing packing) {
  std::error_code error;
  const auto status = std::filesystem::status(path, error);
  if (error) fail("cannot be read: {}", error.message());
  if (!std::filesystem::is_regular_file(status)) fail("is not a regular file");
  file_.reset(std::fopen(path.c_str(), "rb"));
  if (!file_) fail_to_read();
  size_ = std::filesystem::file_size(path);
  if (packing == Packing::kAsItIs) return;

  const bool is_zstd = read(kZstdMagic.size(), packed_buffer_) == kZstdMagic;
  seek(0);
  if (!is_zstd) return;
  drop_zero_tail();
  decompressor_ = Decompressor::make(Codec::kZstd);
}

void InputFile::drop_zero_tail(std::uint64_t fewest) {
  constexpr std::uint64_t kStepBytes = 4096;
  if (packed()) return;
  const std::uint64_t position = position_;
  std::uint64_t end = size_;
  Buffer buffer;
  for (std::size_t kept = 0; kept == 0 && end > 0; end += kept) {
    const std::uint64_t count = std::min(end, kStepBytes);
    end -= count;
    seek(end);
    kept = read(count, buffer).find_last_not_of('\0') + 1;
  }
  if (size_ - end >= fewest) size_ = end;
  seek(position);
}

std::size_t InputFile::read_stored(std::span<char> output) {
  if (output.empty()) return 0;
  const std::size_t count = std::fread(output.data(), 1, output.size(), file_.get());
  if (std::ferror(file_.get()) != 0) fail_to_read();
  return count;
}

std::size_t InputFile::read_packed(std::span<char> output) {
  std::size_t filled = 0;
  while (filled < output.size() && !decompressor_->damaged()) {
    if (packed_rest_.empty()) {
      const std::uint64_t due = std::min<std::uint64_t>(kPieceBytes, size_ - packed_position_);
      const std::size_t count = read_stored(packed_buffer_.first(due));
      packed_rest_ = packed_buffer_.view(count);
      packed_position_ += packed_rest_.size();
    }
    const std::size_t left = packed_rest_.size();
    const std::size_t produced = decompressor_->step(packed_rest_, output.subspan(filled));
    if (produced == 0 && packed_rest_.size() == left) break;
    filled += produced;
  }
  if (decompressor_->damaged()) fail("its zstd compression is damaged near byte {}", packed_position_);
  return filled;
}

std::string_view InputFile::read(std::uint64_t count, Buffer& buffer) {
  if (!packed()) count = std::min(count, size_ - position_);
  std::size_t filled = 0;
  while (filled < count) {
    const std::size_t goal = packed() ? std::min<std::uint64_t>(count, 2 * filled + kPieceBytes) : count;
    const std::span<char> piece = buffer.first(goal).subspan(filled);
    filled += packed() ? read_packed(piece) : read_stored(piece);
    if (filled < goal) break;
  }
  position_ += filled;
  return buffer.view(filled);
}

std::string_view InputFile::read_whole(Buffer& buffer) {
  // The kernel's copy takes five times as long on AMD's Zen 3 if it goes to just past a page's start, as malloc has it.
  constexpr std::size_t kAlignment = 64;
  std::span<char> room = buffer.first(size_ + kAlignment);
  room = room.subspan(-reinterpret_cast<std::uintptr_t>(room.data()) % kAlignment, size_);
  position_ = read_stored(room);
  if (position_ < size_) fail("was cut short while it was read; wait until it is written");
  return {room.data(), room.size()};
}

bool InputFile::skip(std::uint64_t count) {
  if (!packed()) {
    const bool is_there = may_hold(count);
    if (count > 0) seek(is_there ? position_ + count : size_);
    return is_there;
  }
  Buffer scratch;
  while (count > 0) {
    const std::size_t passed = read(std::min<std::uint64_t>(count, kPieceBytes), scratch).size();
    if (passed == 0) return false;
    count -= passed;
  }
  return true;
}

void InputFile::seek(std::uint64_t position) {
  if (packed()) {
    if (position < position_) {
      decompressor_ = Decompressor::make(Codec::kZstd);
      packed_rest_ = {};
      position_ = packed_position_ = 0;
      std::rewind(file_.get());
    }
    skip(position - position_);
    return;
  }
  position_ = std::min(position, size_);
  if (fseeko(file_.get(), static_cast<off_t>(position_), SEEK_SET) != 0) fail_to_read();
}

}  // namespace tharsis::io
