#include "io/bag/mcap_records.hpp"

#include "io/bag/bag_reader.hpp"
#include "io/checksum.hpp"
#include "io/limits.hpp"

namespace tharsis::io {
namespace {

constexpr std::size_t kDataEndBytes = kMcapPrefixBytes + 4;

void find_summary(InputFile& file, Buffer& buffer, McapEnd& end) {
  const std::size_t tail_bytes = kFooterBytes + kMcapMagic.size();
  if (file.size() < kMcapMagic.size() + kDataEndBytes + tail_bytes) return;
  const std::uint64_t footer_position = file.size() - tail_bytes;
  file.seek(footer_position);
  ByteCursor footer(file.read(tail_bytes, buffer));
  if (!footer.rest().ends_with(kMcapMagic) || footer.read<McapOp>() != McapOp::kFooter) return;
  end.has_footer = true;
  footer.take(8);
  const auto summary_position = footer.read<std::uint64_t>();
  footer.take(8);
  const auto summary_crc = footer.read<std::uint32_t>();

  const std::uint64_t start = summary_position != 0 ? summary_position : footer_position;
  if (start < kDataEndBytes || start > footer_position) fail("it lies outside the file");
  end.data_end = start;
  file.seek(start - kDataEndBytes);
  ByteCursor data_end(file.read(kDataEndBytes, buffer));
  end.lacks_data_crc = data_end.read<McapOp>() == McapOp::kDataEnd && data_end.read<std::uint64_t>() == 4 &&
                       data_end.read<std::uint32_t>() == 0;

  const std::uint64_t covered = footer_position - start + kFooterBytes - 4;
  check_limit(covered, kMaxBlockBytes, "it");
  const std::string_view summary = file.read(covered, buffer);
  if (summary_position != 0 && summary_crc != 0 && crc_of(summary) != summary_crc) fail("its checksum is wrong");
  end.summary = summary.substr(0, footer_position - start);
}

}  // namespace

McapEnd read_mcap_end(InputFile& file, Buffer& buffer) {
  McapEnd end;
  try {
    find_summary(file, buffer, end);
  } catch (const InputError& error) {
    end.damage = error.what();
  }
  return end;
}

McapStatistics parse_statistics(std::string_view body) {
  ByteCursor fields(body);
  McapStatistics statistics{fields.read<std::uint64_t>()};
  // The counts of schemas, channels, attachments, metadata and chunks.
  fields.take(2 + 4 * 4);
  statistics.start_ns = fields.read<std::uint64_t>();
  statistics.end_ns = fields.read<std::uint64_t>();
  for (ByteCursor counts(fields.counted()); !counts.empty();) {
    const auto channel = counts.read<std::uint16_t>();
    statistics.messages_by_channel.emplace_back(channel, counts.read<std::uint64_t>());
    check_limit(statistics.messages_by_channel.size(), kMaxNames, "it", "channels");
  }
  return statistics;
}

bool starts_chunk(std::string_view bytes) {
  // Two times, the unpacked size and the checksum come before the name of the compression.
  constexpr std::size_t kNameAt = kMcapPrefixBytes + 28 + 4;
  if (bytes.size() < kNameAt || load<McapOp>(bytes.data()) != McapOp::kChunk) return false;
  const std::size_t name_bytes = load<std::uint32_t>(&bytes[kNameAt - 4]);
  const std::size_t header_bytes = kNameAt + name_bytes + 8;
  if (name_bytes > 32 || bytes.size() < header_bytes) return false;
  return load<std::uint64_t>(&bytes[1]) ==
         header_bytes - kMcapPrefixBytes + load<std::uint64_t>(&bytes[header_bytes - 8]);
}

McapChunk unpack_chunk(std::string_view body, bool is_cut, Buffer& buffer) {
  ByteCursor fields(body);
  std::uint64_t size = 0;
  std::uint32_t crc = 0;
  std::string_view compression;
  std::string_view records;
  try {
    fields.take(16);
    size = fields.read<std::uint64_t>();
    crc = fields.read<std::uint32_t>();
    compression = fields.counted();
    const auto stored = fields.read<std::uint64_t>();
    records = is_cut ? fields.rest().substr(0, stored) : fields.take(stored);
  } catch (const InputError&) {
    return {.damage = "is damaged"};
  }
  check_limit(size, kMaxBlockBytes, "a chunk");
  if (compression == "zstd" || compression == "lz4") {
    const Unpacked unpacked = unpack(compression == "lz4" ? Codec::kLz4 : Codec::kZstd, records, size, buffer);
    if (unpacked.damaged) return {.damage = "is damaged: it fails the checksum or the rules of its compression"};
    records = unpacked.bytes;
  } else if (!compression.empty()) {
    fail("the compression {} is unknown; run 'mcap compress --compression zstd' on it", excerpt(compression));
  }
  if (!is_cut && crc != 0 && crc_of(records) != crc) return {.damage = "is damaged: its checksum is wrong"};
  if (is_cut ? records.size() > size : records.size() != size) return {.damage = "is damaged: its size is wrong"};
  return {.records = records, .has_crc = crc != 0};
}

}  // namespace tharsis::io
