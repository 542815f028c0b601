#pragma once

#include <bit>
#include <cstdint>
#include <string_view>

#include "io/bytes.hpp"

namespace tharsis::io {

/// The start of a SQLite file, as section 1.3 of "Database File Format" gives it.
struct SqliteHeader {
  static constexpr std::size_t kBytes = 100;

  explicit SqliteHeader(std::string_view bytes) {
    if (bytes.size() < kBytes) fail("the file ends before its first message");
    const std::size_t stated_page_bytes = load<std::uint16_t>(&bytes[16], true);
    page_bytes = stated_page_bytes == 1 ? 65536 : stated_page_bytes;
    usable_bytes = page_bytes - load<std::uint8_t>(&bytes[20]);
    if (page_bytes < 512 || !std::has_single_bit(page_bytes) || usable_bytes < 480) {
      fail("the database's header is damaged");
    }
    stated_bytes = std::uint64_t{load<std::uint32_t>(&bytes[28], true)} * page_bytes;
  }

  std::size_t page_bytes;
  /// Of a page, without what extensions reserve at its end.
  std::size_t usable_bytes;
  /// Of the whole file.
  std::uint64_t stated_bytes;
};

}  // namespace tharsis::io
