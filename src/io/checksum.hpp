#pragma once

#include <cstdint>
#include <string_view>

namespace tharsis::io {

/// The CRC-32 of zlib and MCAP, going on from that of the bytes `before`.
std::uint32_t crc_of(std::string_view bytes, std::uint32_t before = 0);

}  // namespace tharsis::io
