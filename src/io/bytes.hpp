#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <memory>
#include <span>
#include <string_view>

#include "io/problems.hpp"

namespace tharsis::io {

static_assert(std::endian::native == std::endian::little, "the readers assume a little-endian processor");

/// Memory that is reused from one read to the next. Unlike a vector it is not cleared, and grows without a second copy.
class Buffer {
 public:
  /// The first `size` bytes, which keep what they held.
  std::span<char> first(std::size_t size) {
    if (size > capacity_) {
      char* old = bytes_.release();
      void* grown = std::realloc(old, size);
      bytes_.reset(grown != nullptr ? static_cast<char*>(grown) : old);
      if (grown == nullptr) throw std::bad_alloc();
      capacity_ = size;
    }
    return {bytes_.get(), size};
  }

  std::string_view view(std::size_t size) const { return {bytes_.get(), size}; }

 private:
  std::unique_ptr<char, void (*)(void*)> bytes_{nullptr, std::free};
  std::size_t capacity_ = 0;
};

/// A number at any alignment.
template <class Number>
Number load(const char* bytes, bool big_endian = false) {
  std::array<char, sizeof(Number)> copy{};
  std::memcpy(copy.data(), bytes, sizeof(Number));
  if (big_endian) std::reverse(copy.begin(), copy.end());
  return std::bit_cast<Number>(copy);
}

/// Reads through memory, and fails instead of passing its end.
class ByteCursor {
 public:
  ByteCursor() = default;
  explicit ByteCursor(std::string_view bytes, bool big_endian = false) : rest_(bytes), big_endian_(big_endian) {}

  std::string_view take(std::uint64_t count) {
    if (count > rest_.size()) fail("it is cut short or damaged: {} bytes are due and {} are left", count, rest_.size());
    const std::string_view taken = rest_.substr(0, count);
    rest_.remove_prefix(count);
    return taken;
  }

  template <class Number>
  Number read() {
    return load<Number>(take(sizeof(Number)).data(), big_endian_);
  }

  /// Bytes that follow their 32-bit count.
  std::string_view counted() { return take(read<std::uint32_t>()); }

  std::string_view rest() const { return rest_; }
  bool empty() const { return rest_.empty(); }
  bool big_endian() const { return big_endian_; }

 private:
  std::string_view rest_;
  bool big_endian_ = false;
};

}  // namespace tharsis::io
