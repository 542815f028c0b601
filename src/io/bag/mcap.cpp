// The MCAP container, major version 0.
#include <zlib.h>

#include "io/bag/bag_reader.hpp"
#include "io/input_file.hpp"
#include "io/limits.hpp"

namespace tharsis::io {
namespace {

enum class McapOp : std::uint8_t {
  kInvalid = 0x00,
  kFooter = 0x02,
  kSchema = 0x03,
  kChannel = 0x04,
  kMessage = 0x05,
  kChunk = 0x06,
  kStatistics = 0x0B,
  kDataEnd = 0x0F,
};

// An opcode and a length.
constexpr std::size_t kMcapPrefixBytes = 9;
constexpr std::size_t kFooterBytes = kMcapPrefixBytes + 20;
constexpr std::size_t kDataEndBytes = kMcapPrefixBytes + 4;
constexpr std::size_t kMessageHeaderBytes = 22;

std::uint32_t crc_of(std::string_view bytes, std::uint32_t before = 0) {
  return bytes.empty() ? before : crc32_z(before, reinterpret_cast<const Bytef*>(bytes.data()), bytes.size());
}

class Mcap : public BagReader {
 public:
  Mcap(const std::filesystem::path& path, Warnings& warnings)
      : BagReader(path, warnings), file_(path, InputFile::Packing::kUnpackZstd) {
    if (!file_.packed()) {
      file_.drop_zero_tail();
      try {
        read_summary();
      } catch (const InputError& error) {
        forget_index();
        schemas_.clear();
        warn(fmt::format("the summary is not used, since {}", error.what()));
      }
      file_.seek(0);
    }
    read(kMcapMagic.size(), buffer_);
  }

  bool next() override {
    while (!ended_) {
      if (!chunk_.empty() ? next_in_chunk() : next_in_file()) return true;
    }
    return false;
  }

  std::string_view data() override {
    check_limit(unread_, kMaxBlockBytes, "a message");
    if (unread_ > 0) data_ = read(std::exchange(unread_, 0), buffer_);
    return data_;
  }

  double progress() const override {
    return static_cast<double>(file_.bytes_passed()) / static_cast<double>(file_.size());
  }

  std::string_view format() const override { return "MCAP"; }

 private:
  std::string_view read(std::uint64_t count, Buffer& buffer) {
    const std::string_view bytes = file_.read(count, buffer);
    if (data_crc_) data_crc_ = crc_of(bytes, *data_crc_);
    return bytes;
  }

  bool skip(std::uint64_t count) {
    constexpr std::uint64_t kPiece = 1 << 20;
    if (!data_crc_) return file_.skip(count);
    while (count > 0) {
      const std::size_t passed = read(std::min(count, kPiece), buffer_).size();
      if (passed == 0) return false;
      count -= passed;
    }
    return true;
  }

  void read_summary() {
    const std::size_t tail_bytes = kFooterBytes + kMcapMagic.size();
    if (file_.size() < kMcapMagic.size() + kDataEndBytes + tail_bytes) return;
    const std::uint64_t footer_position = file_.size() - tail_bytes;
    file_.seek(footer_position);
    ByteCursor footer(file_.read(tail_bytes, buffer_));
    if (!footer.rest().ends_with(kMcapMagic) || footer.read<McapOp>() != McapOp::kFooter) return;
    has_footer_ = true;
    footer.take(8);
    const auto summary_position = footer.read<std::uint64_t>();
    footer.take(8);
    const auto summary_crc = footer.read<std::uint32_t>();

    const std::uint64_t start = summary_position != 0 ? summary_position : footer_position;
    if (start < kDataEndBytes || start > footer_position) fail("it lies outside the file");
    // Where the writer left the data's checksum out, unwanted records need not be read.
    file_.seek(start - kDataEndBytes);
    ByteCursor data_end(file_.read(kDataEndBytes, buffer_));
    if (data_end.read<McapOp>() == McapOp::kDataEnd && data_end.read<std::uint64_t>() == 4 &&
        data_end.read<std::uint32_t>() == 0) {
      data_crc_.reset();
    }

    const std::uint64_t covered = footer_position - start + kFooterBytes - 4;
    check_limit(covered, kMaxBlockBytes, "it");
    Buffer summary_buffer;
    const std::string_view summary = file_.read(covered, summary_buffer);
    if (summary_position != 0 && summary_crc != 0 && crc_of(summary) != summary_crc) fail("its checksum is wrong");
    std::string_view statistics;
    for (ByteCursor records(summary.substr(0, footer_position - start)); !records.empty();) {
      const auto op = records.read<McapOp>();
      const std::string_view body = records.take(records.read<std::uint64_t>());
      if (op == McapOp::kStatistics) statistics = body;
      declare(op, body);
    }
    // A summary may repeat any part of the declarations, and is of use only with all of them.
    if (statistics.empty() || lacks_schema_ || !read_statistics(statistics)) forget_index();
  }

  bool read_statistics(std::string_view body) {
    ByteCursor statistics(body);
    const auto messages = statistics.read<std::uint64_t>();
    statistics.take(2 + 4 * 4);
    const auto start_ns = statistics.read<std::uint64_t>();
    statistics.take(8);
    std::uint64_t sum = 0;
    for (ByteCursor counts(statistics.counted()); !counts.empty();) {
      const auto channel = counts.read<std::uint16_t>();
      const auto of_channel = counts.read<std::uint64_t>();
      if (!topics().contains(channel) || of_channel > file_.size() * 1000) return false;
      count(channel, of_channel, start_ns);
      sum += of_channel;
    }
    indexed_ = sum == messages && sum > 0;
    return indexed_;
  }

  void declare(McapOp op, std::string_view body) {
    if (op != McapOp::kSchema && op != McapOp::kChannel) return;
    ByteCursor record(body);
    const auto id = record.read<std::uint16_t>();
    if (op == McapOp::kSchema) {
      schemas_.emplace(id, record.counted().substr(0, kMaxNameBytes));
      return;
    }
    const auto schema_id = record.read<std::uint16_t>();
    const auto schema = schemas_.find(schema_id);
    lacks_schema_ = lacks_schema_ || (schema_id != 0 && schema == schemas_.end());
    const std::string_view name = record.counted();
    add_topic(id, name, schema != schemas_.end() ? schema->second : "no type", record.counted());
  }

  bool arrive_with(std::string_view header) {
    ByteCursor fields(header);
    const auto channel = fields.read<std::uint16_t>();
    fields.take(4);
    return arrive(channel, fields.read<std::uint64_t>());
  }

  bool end_early(std::uint64_t position) {
    ended_ = true;
    if (has_footer_) fail("the record at byte {} is damaged; 'mcap recover' may save the rest", position);
    if (chunk_is_cut_) position = chunk_position_;
    // Only unpacking shows how much a packed file has left. Past a limit, the rest is counted as it is stored.
    file_.skip(kMaxBlockBytes);
    warn_of_cut(position,
                file_.position() - std::min(position, file_.position()) + file_.size() - file_.bytes_passed());
    return false;
  }

  bool next_in_file() {
    const std::uint64_t position = file_.position() + unread_;
    if (!skip(std::exchange(unread_, 0))) return end_early(position);
    const std::optional<std::uint32_t> crc_before = data_crc_;
    ByteCursor prefix(read(kMcapPrefixBytes, buffer_));
    if (prefix.rest().size() < kMcapPrefixBytes) return end_early(position);
    const auto op = prefix.read<McapOp>();
    const auto size = prefix.read<std::uint64_t>();
    const bool is_cut = !file_.may_hold(size);
    if (op == McapOp::kInvalid || (is_cut && (op != McapOp::kChunk || has_footer_))) return end_early(position);

    if (op == McapOp::kMessage) {
      const std::string header(read(kMessageHeaderBytes, buffer_));
      if (size < kMessageHeaderBytes || header.size() < kMessageHeaderBytes) return end_early(position);
      unread_ = size - kMessageHeaderBytes;
      data_ = {};
      // Only reading shows whether a packed file holds all of it.
      if (file_.packed() && data().size() < size - kMessageHeaderBytes) return end_early(position);
      has_unchecked_messages_ = true;
      return arrive_with(header);
    }
    if (op == McapOp::kFooter) {
      ended_ = true;
      if (!skip(size) || read(kMcapMagic.size(), buffer_) != kMcapMagic) warn_of_cut(position, 0);
    } else if (op == McapOp::kChunk || op == McapOp::kSchema || op == McapOp::kChannel || op == McapOp::kDataEnd) {
      check_limit(is_cut ? file_.size() - position : size, kMaxBlockBytes,
                  op == McapOp::kChunk ? "a chunk" : "a record");
      const std::string_view body = read(size, buffer_);
      if (op == McapOp::kChunk) {
        open_chunk(body, body.size() < size, position);
      } else if (body.size() < size) {
        return end_early(position);
      } else if (op == McapOp::kDataEnd) {
        check_data(ByteCursor(body).read<std::uint32_t>(), crc_before);
      } else {
        declare(op, body);
      }
    } else {
      if (file_.packed()) check_limit(size, kMaxBlockBytes, "a record");
      unread_ = size;
    }
    return false;
  }

  void check_data(std::uint32_t stated_crc, std::optional<std::uint32_t> crc) {
    ended_ = has_footer_;
    if (stated_crc == 0 || !crc || *crc == stated_crc) return;
    if (has_unchecked_messages_) fail("the checksum of the data is wrong, so the file is damaged; copy it again");
    warn("the checksum of the data is wrong, though not in a chunk that was used");
  }

  void open_chunk(std::string_view body, bool is_cut, std::uint64_t position) {
    chunk_position_ = position;
    chunk_is_cut_ = is_cut;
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
      return drop_chunk("is damaged");
    }
    check_limit(size, kMaxBlockBytes, "a chunk");
    if (compression == "zstd" || compression == "lz4") {
      const Unpacked unpacked = unpack(compression == "lz4" ? Codec::kLz4 : Codec::kZstd, records, size, chunk_buffer_);
      if (unpacked.damaged) return drop_chunk("is damaged: it fails the checksum or the rules of its compression");
      records = unpacked.bytes;
    } else if (!compression.empty()) {
      fail("the compression {} is unknown; run 'mcap compress --compression zstd' on it", excerpt(compression));
    }
    if (!is_cut && crc != 0 && crc_of(records) != crc) return drop_chunk("is damaged: its checksum is wrong");
    if (is_cut ? records.size() > size : records.size() != size) return drop_chunk("is damaged: its size is wrong");
    has_unchecked_messages_ = has_unchecked_messages_ || crc == 0;
    chunk_ = ByteCursor(records);
  }

  void drop_chunk(std::string_view reason) {
    chunk_ = ByteCursor();
    if (!chunk_is_cut_) warn(fmt::format("leaving out the chunk at byte {}, which {}", chunk_position_, reason));
  }

  bool next_in_chunk() {
    try {
      const auto op = chunk_.read<McapOp>();
      ByteCursor body(chunk_.take(chunk_.read<std::uint64_t>()));
      declare(op, body.rest());
      if (op != McapOp::kMessage) return false;
      const std::string_view header = body.take(kMessageHeaderBytes);
      data_ = body.rest();
      return arrive_with(header);
    } catch (const InputError&) {
      drop_chunk("is damaged");
      return false;
    }
  }

  InputFile file_;
  Buffer buffer_;
  Buffer chunk_buffer_;
  std::map<std::uint16_t, std::string> schemas_;
  /// Bytes of the current record that are still in the file.
  std::uint64_t unread_ = 0;
  std::string_view data_;
  ByteCursor chunk_;
  std::uint64_t chunk_position_ = 0;
  bool chunk_is_cut_ = false;
  /// Of all bytes so far, unless the file is known to state none.
  std::optional<std::uint32_t> data_crc_ = 0;
  bool has_unchecked_messages_ = false;
  bool has_footer_ = false;
  bool lacks_schema_ = false;
  bool ended_ = false;
};

}  // namespace

std::unique_ptr<BagReader> open_mcap(const std::filesystem::path& path, Warnings& warnings) {
  return std::make_unique<Mcap>(path, warnings);
}

}  // namespace tharsis::io
