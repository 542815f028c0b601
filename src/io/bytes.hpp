#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>
#include <cstring>
#include <string_view>
#include <vector>

#include "io/problems.hpp"

namespace tharsis::io {

static_assert(std::endian::native == std::endian::little, "the readers assume a little-endian processor");

/// Memory that is reused from one read to the next. Its size is the most that it has held.
using Buffer = std::vector<char>;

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
