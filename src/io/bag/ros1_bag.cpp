// The ROS 1 bag format, version 2.0.
#include "io/bag/bag_reader.hpp"
#include "io/bag/resume.hpp"
#include "io/input_file.hpp"
#include "io/limits.hpp"

namespace tharsis::io {
namespace {

enum class Ros1Op : std::uint8_t { kMessage = 2, kBagHeader = 3, kChunk = 5, kChunkInfo = 6, kConnection = 7 };

/// A list of name=value fields.
class Ros1Header {
 public:
  explicit Ros1Header(std::string_view bytes = {}) : bytes_(bytes) {}

  std::optional<std::string_view> find(std::string_view name) const {
    for (ByteCursor cursor(bytes_); !cursor.empty();) {
      const std::string_view field = cursor.counted();
      if (field.starts_with(name) && field.substr(name.size()).starts_with('=')) return field.substr(name.size() + 1);
    }
    return std::nullopt;
  }

  std::string_view text(std::string_view name) const {
    const auto value = find(name);
    if (!value) fail("a record has no field '{}'", name);
    return *value;
  }

  template <class Number>
  Number number(std::string_view name) const {
    return ByteCursor(text(name)).read<Number>();
  }

  std::uint64_t time_ns(std::string_view name) const {
    const auto both = number<std::uint64_t>(name);
    return (both & 0xFFFFFFFF) * 1'000'000'000 + (both >> 32);
  }

  Ros1Op op() const { return number<Ros1Op>("op"); }

 private:
  std::string_view bytes_;
};

/// The kind of record that these bytes start, if they hold a header whose fields fill it exactly.
std::optional<Ros1Op> op_of_record(std::string_view bytes) {
  if (bytes.size() < 4 || load<std::uint32_t>(bytes.data()) > bytes.size() - 4) return std::nullopt;
  std::optional<Ros1Op> op;
  for (bytes = bytes.substr(4, load<std::uint32_t>(bytes.data())); !bytes.empty();) {
    if (bytes.size() < 4 || load<std::uint32_t>(bytes.data()) > bytes.size() - 4) return std::nullopt;
    const std::string_view field = bytes.substr(4, load<std::uint32_t>(bytes.data()));
    if (field.find('=') == std::string_view::npos) return std::nullopt;
    if (field.size() == 4 && field.starts_with("op=")) op = load<Ros1Op>(&field[3]);
    bytes.remove_prefix(4 + field.size());
  }
  return op;
}

class Ros1Bag : public BagReader {
 public:
  Ros1Bag(const std::filesystem::path& path, Warnings& warnings) : BagReader(path, warnings), file_(path) {
    file_.drop_zero_tail();
    file_.skip(kRos1Magic.size());
    if (!next_record() || header_.op() != Ros1Op::kBagHeader) fail("the file ends before its first message");
    if (const auto encryptor = header_.find("encryptor"); encryptor && !encryptor->ends_with("NoEncryptor")) {
      fail("the bag is encrypted; run 'rosbag decrypt' on it");
    }
    index_position_ = header_.number<std::uint64_t>("index_pos");
    const auto connections = header_.number<std::uint32_t>("conn_count");
    const auto chunks = header_.number<std::uint32_t>("chunk_count");
    const std::uint64_t first_record = file_.position() + unread_;
    try {
      read_index(connections, chunks, first_record);
    } catch (const InputError&) {
      forget_index();
    }
    seek(first_record);
    unchecked_from_ = first_record;
  }

  bool next() override {
    while (!ended_) {
      if (!chunk_.empty() ? next_in_chunk() : next_in_file()) return true;
    }
    return false;
  }

  std::string_view data() override {
    if (unread_ > 0) data_ = read_body("a message");
    return data_;
  }

  /// The offset counts from 1, and is 0 for a message that is not packed.
  MessagePlace place() const override { return place_; }

  double progress() const override {
    return static_cast<double>(file_.bytes_passed()) / static_cast<double>(file_.size());
  }

  std::string_view format() const override { return "ROS 1 bag"; }

 private:
  std::string_view jump_to(MessagePlace place) override {
    if (place.offset == 0 || place.block != chunk_position_ || records_.empty()) {
      seek(place.block);
      if (next_in_file() && place.offset == 0) return data();
    }
    chunk_ = ByteCursor(records_);
    chunk_.take(place.offset - 1);
    if (!next_in_chunk()) fail("the file has changed while it was read");
    return data_;
  }

  void seek(std::uint64_t position) {
    file_.seek(position);
    unread_ = 0;
  }

  // Reads a record up to its body. False if the file ends first, or if this is no record.
  bool next_record() {
    if (!file_.skip(std::exchange(unread_, 0))) return false;
    const std::string_view length = file_.read(4, header_buffer_);
    if (length.size() < 4) return false;
    const std::size_t size = load<std::uint32_t>(length.data());
    if (size == 0 || !file_.may_hold(size)) return false;
    if (size > kMaxHeaderBytes && unchecked_from_ > 0) return false;
    check_limit(size, kMaxHeaderBytes, "a record's header");
    const std::string_view bytes = file_.read(size + 4, header_buffer_);
    if (bytes.size() < size + 4) return false;
    header_ = Ros1Header(bytes.substr(0, size));
    unread_ = load<std::uint32_t>(bytes.data() + size);
    return true;
  }

  std::string_view read_body(std::string_view what) {
    check_limit(unread_, kMaxBlockBytes, what);
    return file_.read(std::exchange(unread_, 0), body_buffer_);
  }

  void add_connection(const Ros1Header& header, std::string_view body) {
    add_topic(header.number<std::uint32_t>("conn"), header.text("topic"), Ros1Header(body).text("type"), "ros1");
  }

  void read_index(std::uint64_t connections, std::uint64_t chunks, std::uint64_t first_record) {
    if (index_position_ < first_record || index_position_ > file_.size()) fail("there is no index");
    seek(index_position_);
    std::vector<ChunkSpan> spans;
    for (std::uint64_t i = 0; i < connections + chunks; ++i) {
      if (!next_record() || !file_.may_hold(unread_)) fail("the index is cut off");
      const std::string_view body = read_body("a record");
      if (header_.op() == Ros1Op::kConnection) {
        add_connection(header_, body);
        continue;
      }
      const std::uint64_t start_ns = header_.time_ns("start_time");
      spans.push_back({header_.number<std::uint64_t>("chunk_pos"), start_ns, header_.time_ns("end_time")});
      for (ByteCursor counts(body); !counts.empty();) {
        const auto connection = counts.read<std::uint32_t>();
        count(connection, counts.read<std::uint32_t>(), start_ns);
      }
    }
    note_chunks(std::move(spans));
    indexed_ = true;
  }

  // No record could be read at `position`. Goes on from the next, or ends.
  void recover(std::uint64_t position) {
    const std::uint64_t end = indexed_ ? index_position_ : file_.size();
    // LZ4 holds some of a chunk's records as they are, so those count only where chunks are plain.
    const auto next = find_record(file_, unchecked_from_, end, [&](std::string_view bytes, std::uint64_t at) {
      const std::optional<Ros1Op> op = at != position ? op_of_record(bytes) : std::nullopt;
      return op == Ros1Op::kChunk || (is_plain_ && (op == Ros1Op::kMessage || op == Ros1Op::kConnection));
    });
    ended_ = !next;
    if (next || indexed_) {
      warn_of_damage(position, next.value_or(end));
      seek(next.value_or(end));
      unchecked_from_ = file_.position() + 1;
      chunk_took_rest_ = false;
      return;
    }
    if (chunk_took_rest_) position = chunk_position_;
    warn_of_cut(position, file_.size() - std::min(position, file_.size()));
  }

  bool next_in_file() {
    const std::uint64_t position = file_.position() + unread_;
    if (indexed_ && position == index_position_) {
      ended_ = true;
      return false;
    }
    if (!next_record()) {
      recover(position);
      return false;
    }

    // If its length is wrong, the next record may start anywhere from here on.
    unchecked_from_ = std::max(unchecked_from_, position + 1);
    place_ = {position, 0};
    std::optional<std::pair<std::uint32_t, std::uint64_t>> message;
    std::string_view compression;
    std::uint32_t chunk_size = 0;
    Ros1Op op{};
    try {
      op = header_.op();
      if (op == Ros1Op::kMessage) message = {header_.number<std::uint32_t>("conn"), header_.time_ns("time")};
      if (op == Ros1Op::kChunk) compression = header_.text("compression");
      if (op == Ros1Op::kChunk) chunk_size = header_.number<std::uint32_t>("size");
      if (op == Ros1Op::kConnection) add_connection(header_, read_body("a record"));
    } catch (const InputError&) {
      recover(position);
      return false;
    }
    if (op == Ros1Op::kChunk) {
      try_chunk(compression, chunk_size, position);
      return false;
    }
    data_ = {};
    if (!file_.may_hold(unread_) || (indexed_ && file_.position() + unread_ > index_position_)) {
      recover(position);
      return false;
    }
    return message && arrive(message->first, message->second);
  }

  // What is wrong with the first chunk is likely to be wrong with all.
  void try_chunk(std::string_view compression, std::uint32_t size, std::uint64_t position) {
    try {
      open_chunk(compression, size, position);
    } catch (const InputError&) {
      if (!has_arrived()) throw;
      recover(position);
    }
  }

  void open_chunk(std::string_view compression, std::uint32_t size, std::uint64_t position) {
    records_ = {};
    is_plain_ = compression == "none";
    if (is_plain_) {
      // Its records are read like those of the file, so that unwanted ones can be jumped over.
      unread_ = 0;
      return;
    }
    if (compression != "bz2" && compression != "lz4") fail("the compression {} is unknown", excerpt(compression));
    check_limit(size, kMaxBlockBytes, "a chunk");
    // A recorder writes a chunk's sizes only on closing it.
    const bool is_open = unread_ == 0 && size == 0 && !indexed_;
    if (is_open) unread_ = kMaxBlockBytes;
    if (!file_.may_hold(unread_) && indexed_) return recover(position);
    chunk_took_rest_ = !file_.may_hold(unread_);
    if (chunk_took_rest_) unread_ = file_.size() - file_.position();

    const std::size_t most = is_open ? kMaxBlockBytes : size;
    const Unpacked chunk =
        unpack(compression == "lz4" ? Codec::kLz4 : Codec::kBzip2, read_body("a chunk"), most, chunk_buffer_);
    const bool is_sound = chunk.whole ? is_open || chunk.bytes.size() == size : !indexed_ && chunk.bytes.size() <= most;
    chunk_position_ = position;
    chunk_is_cut_ = !chunk.whole;
    if (is_sound && !chunk.damaged) {
      records_ = chunk.bytes;
      chunk_ = ByteCursor(records_);
    } else {
      warn_of_chunk();
    }
  }

  bool next_in_chunk() {
    place_ = {chunk_position_, static_cast<std::uint32_t>(records_.size() - chunk_.rest().size() + 1)};
    try {
      const Ros1Header header(chunk_.counted());
      data_ = chunk_.counted();
      if (header.op() == Ros1Op::kConnection) add_connection(header, data_);
      return header.op() == Ros1Op::kMessage && arrive(header.number<std::uint32_t>("conn"), header.time_ns("time"));
    } catch (const InputError&) {
      chunk_ = ByteCursor();
      if (!chunk_is_cut_) warn_of_chunk();
      return false;
    }
  }

  void warn_of_chunk() { warn_of_loss(fmt::format("leaving out the damaged chunk at byte {}", chunk_position_)); }

  InputFile file_;
  Buffer header_buffer_;
  Buffer body_buffer_;
  Buffer chunk_buffer_;
  Ros1Header header_;
  /// Bytes of the current record that are still in the file.
  std::uint64_t unread_ = 0;
  std::string_view data_;
  MessagePlace place_;
  std::string_view records_;
  ByteCursor chunk_;
  bool is_plain_ = false;
  /// Zero until the bag's header has been read.
  std::uint64_t unchecked_from_ = 0;
  std::uint64_t chunk_position_ = 0;
  bool chunk_is_cut_ = false;
  /// The chunk's length reaches past the file's end.
  bool chunk_took_rest_ = false;
  std::uint64_t index_position_ = 0;
  bool ended_ = false;
};

}  // namespace

std::unique_ptr<BagReader> open_ros1_bag(const std::filesystem::path& path, Warnings& warnings) {
  return std::make_unique<Ros1Bag>(path, warnings);
}

}  // namespace tharsis::io
