#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "io/input_file.hpp"

// The records of MCAP, major version 0, that can be understood one by one.
namespace tharsis::io {

enum class McapOp : std::uint8_t {
  kInvalid = 0x00,
  kFooter = 0x02,
  kSchema = 0x03,
  kChannel = 0x04,
  kMessage = 0x05,
  kChunk = 0x06,
  kChunkIndex = 0x08,
  kStatistics = 0x0B,
  kDataEnd = 0x0F,
};

/// An opcode and a length.
constexpr std::size_t kMcapPrefixBytes = 9;
constexpr std::size_t kFooterBytes = kMcapPrefixBytes + 20;
constexpr std::size_t kMessageHeaderBytes = 22;

/// What the end of a file tells.
struct McapEnd {
  bool has_footer = false;
  /// Where the summary starts.
  std::optional<std::uint64_t> data_end;
  /// If so, unwanted records need not be read.
  bool lacks_data_crc = false;
  /// Its records, or else what is wrong with it.
  std::string_view summary;
  std::string damage;
};

/// Leaves the file anywhere. The summary lies in `buffer`.
McapEnd read_mcap_end(InputFile& file, Buffer& buffer);

struct McapStatistics {
  std::uint64_t messages = 0;
  std::uint64_t start_ns = 0;
  std::uint64_t end_ns = 0;
  std::vector<std::pair<std::uint16_t, std::uint64_t>> messages_by_channel{};
};

McapStatistics parse_statistics(std::string_view body);

/// Whether these are the first bytes of a chunk whose lengths agree with each other.
bool starts_chunk(std::string_view bytes);

struct McapChunk {
  std::string_view records{};
  bool has_crc = false;
  /// If there are no records, words that follow "the chunk".
  std::string_view damage{};
};

/// Of a chunk that `is_cut`, as much as is there. Fails for an unknown compression, or a size past the limit.
McapChunk unpack_chunk(std::string_view body, bool is_cut, Buffer& buffer);

}  // namespace tharsis::io
