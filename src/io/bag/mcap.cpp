// An MCAP file as a stream of messages, with the recovery from cuts and damage.
#include "io/bag/bag_reader.hpp"
#include "io/bag/mcap_records.hpp"
#include "io/bag/resume.hpp"
#include "io/checksum.hpp"
#include "io/limits.hpp"

namespace tharsis::io {
namespace {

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

  /// The offset counts from 1, and is 0 for a message outside a chunk.
  MessagePlace place() const override { return place_; }

  double progress() const override {
    return static_cast<double>(file_.bytes_passed()) / static_cast<double>(file_.size());
  }

  std::string_view format() const override { return "MCAP"; }

 private:
  std::string_view jump_to(MessagePlace place) override {
    if (place.offset == 0 || place.block != chunk_position_ || records_.empty()) {
      data_crc_.reset();
      file_.seek(place.block);
      unread_ = 0;
      if (next_in_file() && place.offset == 0) return data();
    }
    chunk_ = ByteCursor(records_);
    chunk_.take(place.offset - 1);
    if (!next_in_chunk()) fail("the file has changed while it was read");
    return data_;
  }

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
    const McapEnd end = read_mcap_end(file_, buffer_);
    has_footer_ = end.has_footer;
    data_end_ = end.data_end;
    if (end.lacks_data_crc) data_crc_.reset();
    if (!end.damage.empty()) fail("{}", end.damage);
    std::string_view statistics;
    std::vector<ChunkSpan> chunks;
    for (ByteCursor records(end.summary); !records.empty();) {
      const auto op = records.read<McapOp>();
      const std::string_view body = records.take(records.read<std::uint64_t>());
      if (op == McapOp::kStatistics) statistics = body;
      if (op == McapOp::kChunkIndex) {
        const char* const fields = ByteCursor(body).take(24).data();
        chunks.push_back(
            {load<std::uint64_t>(fields + 16), load<std::uint64_t>(fields), load<std::uint64_t>(fields + 8)});
      }
      declare(op, body);
    }
    has_chunks_ = !chunks.empty();
    // A summary may repeat any part of the declarations, and is of use only with all of them.
    if (statistics.empty() || lacks_schema_ || !use_statistics(parse_statistics(statistics), std::move(chunks)))
      forget_index();
  }

  bool use_statistics(const McapStatistics& statistics, std::vector<ChunkSpan> chunks) {
    if (chunks.empty()) chunks.push_back({0, statistics.start_ns, statistics.end_ns});
    note_chunks(std::move(chunks));
    std::uint64_t sum = 0;
    for (const auto& [channel, of_channel] : statistics.messages_by_channel) {
      if (!topics().contains(channel) || of_channel > file_.size() * 1000) return false;
      count(channel, of_channel, statistics.start_ns);
      sum += of_channel;
    }
    indexed_ = sum == statistics.messages && sum > 0;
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

  // Compressed chunks hold some of their messages as they are, so those count only in a file with no chunks.
  bool starts_record(std::string_view bytes, std::uint64_t position) const {
    constexpr std::uint64_t kDayNs = 86'400'000'000'000;
    if (starts_chunk(bytes)) return true;
    if (has_chunks_ || bytes.size() < kMcapPrefixBytes + kMessageHeaderBytes ||
        load<McapOp>(bytes.data()) != McapOp::kMessage)
      return false;
    const auto size = load<std::uint64_t>(&bytes[1]);
    const bool is_near = !has_arrived() || load<std::uint64_t>(&bytes[15]) + kDayNs - log_ns() < 2 * kDayNs;
    return size >= kMessageHeaderBytes && size <= file_.size() - position && is_near &&
           topics().contains(load<std::uint16_t>(&bytes[kMcapPrefixBytes]));
  }

  // No record could be read at `position`. Goes on from the next, or ends.
  bool recover(std::uint64_t position) {
    const std::uint64_t end = data_end_.value_or(file_.size());
    const auto next =
        find_record(file_, unchecked_from_, end, [this](auto... place) { return starts_record(place...); });
    if (!file_.packed()) data_crc_.reset();
    ended_ = !next;
    if (next || has_footer_) {
      warn_of_damage(position, next.value_or(end));
      file_.seek(next.value_or(end));
      unread_ = 0;
      unchecked_from_ = file_.position() + 1;
      return false;
    }
    if (!file_.packed()) file_.seek(file_.size());
    if (chunk_is_cut_) position = chunk_position_;
    // Only unpacking shows how much a packed file has left. Past a limit, the rest is counted as it is stored.
    file_.skip(kMaxBlockBytes);
    warn_of_cut(position,
                file_.position() - std::min(position, file_.position()) + file_.size() - file_.bytes_passed());
    return false;
  }

  bool next_in_file() {
    const std::uint64_t position = file_.position() + unread_;
    if (!skip(std::exchange(unread_, 0))) return recover(position);
    const std::optional<std::uint32_t> crc_before = data_crc_;
    ByteCursor prefix(read(kMcapPrefixBytes, buffer_));
    if (prefix.rest().size() < kMcapPrefixBytes) return recover(position);
    const auto op = prefix.read<McapOp>();
    const auto size = prefix.read<std::uint64_t>();
    const bool is_cut = !file_.may_hold(size);
    if (op == McapOp::kInvalid || (is_cut && (op != McapOp::kChunk || has_footer_))) return recover(position);
    if (!file_.packed() && !has_sound_length(op, size, position)) return recover(position);
    // If this length is wrong, the next record may start anywhere from here on.
    unchecked_from_ = std::max(unchecked_from_, file_.position());

    if (op == McapOp::kMessage) {
      const std::string header(read(kMessageHeaderBytes, buffer_));
      if (size < kMessageHeaderBytes || header.size() < kMessageHeaderBytes) return recover(position);
      unread_ = size - kMessageHeaderBytes;
      data_ = {};
      // Only reading shows whether a packed file holds all of it.
      if (file_.packed() && data().size() < size - kMessageHeaderBytes) return recover(position);
      has_unchecked_messages_ = true;
      place_ = {position, 0};
      records_ = {};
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
      } else if (body.size() < size || (op == McapOp::kDataEnd ? size < 4 : !try_declare(op, body))) {
        return recover(position);
      } else if (op == McapOp::kDataEnd) {
        check_data(ByteCursor(body).read<std::uint32_t>(), crc_before);
      }
    } else {
      if (file_.packed()) check_limit(size, kMaxBlockBytes, "a record");
      unread_ = size;
    }
    return false;
  }

  bool has_sound_length(McapOp op, std::uint64_t size, std::uint64_t position) {
    if (op == McapOp::kFooter) return size == kFooterBytes - kMcapPrefixBytes;
    if (op == McapOp::kDataEnd && data_end_) return position + kMcapPrefixBytes + size == *data_end_;
    if (op != McapOp::kChunk || (file_.may_hold(size) && size <= kMaxBlockBytes)) return true;
    file_.seek(position);
    const bool is_chunk = starts_chunk(file_.read(128, buffer_));
    file_.seek(position + kMcapPrefixBytes);
    return is_chunk;
  }

  bool try_declare(McapOp op, std::string_view body) {
    try {
      declare(op, body);
      return true;
    } catch (const InputError&) {
      if (!has_arrived()) throw;
      return false;
    }
  }

  // What is wrong with the first chunk is likely to be wrong with all.
  void open_chunk(std::string_view body, bool is_cut, std::uint64_t position) {
    has_chunks_ = true;
    chunk_position_ = position;
    chunk_is_cut_ = is_cut;
    records_ = {};
    try {
      const McapChunk chunk = unpack_chunk(body, is_cut, chunk_buffer_);
      if (!chunk.damage.empty()) return drop_chunk(chunk.damage);
      has_unchecked_messages_ = has_unchecked_messages_ || !chunk.has_crc;
      records_ = chunk.records;
      chunk_ = ByteCursor(records_);
    } catch (const InputError& error) {
      if (!has_arrived()) throw;
      drop_chunk(fmt::format("is damaged: {}", error.what()));
    }
  }

  void check_data(std::uint32_t stated_crc, std::optional<std::uint32_t> crc) {
    ended_ = has_footer_;
    if (stated_crc == 0 || !crc || *crc == stated_crc) return;
    if (has_unchecked_messages_) fail("the checksum of the data is wrong, so the file is damaged; copy it again");
    warn("the checksum of the data is wrong, though not in a chunk that was used");
  }

  void drop_chunk(std::string_view reason) {
    chunk_ = ByteCursor();
    if (!chunk_is_cut_)
      warn_of_loss(fmt::format("leaving out the chunk at byte {}, which {}", chunk_position_, reason));
  }

  bool next_in_chunk() {
    place_ = {chunk_position_, static_cast<std::uint32_t>(records_.size() - chunk_.rest().size() + 1)};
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
  MessagePlace place_;
  std::string_view records_;
  ByteCursor chunk_;
  std::uint64_t chunk_position_ = 0;
  bool chunk_is_cut_ = false;
  /// Of all bytes so far, unless the file is known to state none.
  std::optional<std::uint32_t> data_crc_ = 0;
  bool has_unchecked_messages_ = false;
  bool has_footer_ = false;
  bool has_chunks_ = false;
  std::optional<std::uint64_t> data_end_;
  std::uint64_t unchecked_from_ = kMcapMagic.size();
  bool lacks_schema_ = false;
  bool ended_ = false;
};

}  // namespace

std::unique_ptr<BagReader> open_mcap(const std::filesystem::path& path, Warnings& warnings) {
  return std::make_unique<Mcap>(path, warnings);
}

}  // namespace tharsis::io
