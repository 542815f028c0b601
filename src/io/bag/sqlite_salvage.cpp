// SQLite finds rows through a tree whose upper pages are written last, so a cut can hide all that came before it.
// This reads the leaves directly, after sections 1.6, 1.7 and 2.1 of "Database File Format".
#include <algorithm>

#include "io/bag/bag_reader.hpp"
#include "io/bag/sqlite_header.hpp"
#include "io/input_file.hpp"
#include "io/limits.hpp"

namespace tharsis::io {
namespace {

// No other kind of page starts with this byte, in a file of under 200 million pages.
constexpr char kTableLeaf = 0x0D;

std::uint64_t read_varint(ByteCursor& cursor) {
  std::uint64_t value = 0;
  for (int i = 0; i < 8; ++i) {
    const auto byte = cursor.read<std::uint8_t>();
    value = value << 7 | (byte & 0x7F);
    if (byte < 0x80) return value;
  }
  return value << 8 | cursor.read<std::uint8_t>();
}

/// A value's serial type.
struct ColumnType {
  std::uint64_t code = 0;

  bool is_integer() const { return (code >= 1 && code <= 6) || code == 8 || code == 9; }
  bool is_blob() const { return code >= 12 && code % 2 == 0; }
  bool is_text() const { return code >= 13 && code % 2 == 1; }
  std::uint64_t bytes() const {
    return code >= 12 ? (code - 12) / 2 : std::array{0, 1, 2, 3, 4, 6, 8, 8, 0, 0, 0, 0}[code];
  }
};

/// The first four columns of a row. In both of rosbag2's tables the first is the row's number, stored as NULL.
class SqliteRow {
 public:
  explicit SqliteRow(std::string_view payload) {
    ByteCursor header(payload);
    const std::uint64_t header_bytes = read_varint(header);
    values_ = ByteCursor(payload);
    header = ByteCursor(values_.take(header_bytes));
    read_varint(header);
    for (std::size_t i = 0; i < types_.size() && !header.empty(); ++i) types_[i].code = read_varint(header);
  }

  bool is_message() const {
    return types_[0].code == 0 && types_[1].is_integer() && types_[2].is_integer() && types_[3].is_blob();
  }
  bool has_texts() const {
    return types_[0].code == 0 && types_[1].is_text() && types_[2].is_text() && types_[3].is_text();
  }

  /// Each moves on by one column.
  std::string_view next_bytes() { return values_.take(types_.at(++column_).bytes()); }
  std::uint64_t next_integer() {
    std::uint64_t value = types_.at(column_ + 1).code == 9 ? 1 : 0;
    for (const unsigned char byte : next_bytes()) value = value << 8 | byte;
    return value;
  }

 private:
  std::array<ColumnType, 4> types_{};
  ByteCursor values_;
  std::size_t column_ = 0;
};

class SalvagedBag : public BagReader {
 public:
  SalvagedBag(const std::filesystem::path& path, const std::filesystem::path& name, Warnings& warnings)
      : BagReader(name, warnings), file_(path), header_(file_.read(SqliteHeader::kBytes, page_buffer_)) {
    file_.drop_zero_tail(header_.page_bytes);
    const std::uint64_t pages = std::min<std::uint64_t>(file_.size() / header_.page_bytes, UINT32_MAX - 1);
    for (std::uint32_t number = 2; number <= pages; ++number) {
      try {
        collect_rows(number);
      } catch (const InputError&) {
        continue;
      }
    }
    // A page that was being split holds its rows twice.
    std::stable_sort(cells_.begin(), cells_.end(), [](const Cell& a, const Cell& b) { return a.row < b.row; });
    const auto same_row = [](const Cell& a, const Cell& b) { return a.row == b.row; };
    cells_.erase(std::unique(cells_.begin(), cells_.end(), same_row), cells_.end());
    // Rows are numbered without gaps.
    const std::uint64_t lost = cells_.empty() ? 0 : cells_.back().row - cells_.front().row + 1 - cells_.size();
    warn(fmt::format("the database is cut off or damaged; all that is whole is read{}",
                     lost > 0 ? fmt::format(", and {} messages in its middle are lost", lost) : ""));
  }

  bool next() override {
    while (next_ < cells_.size()) {
      try {
        if (read_row(next_++)) return true;
      } catch (const InputError&) {
        continue;
      }
    }
    return false;
  }

  std::string_view data() override { return data_; }
  MessagePlace place() const override { return {next_ - 1}; }
  double progress() const override { return static_cast<double>(next_) / static_cast<double>(cells_.size() + 1); }
  std::string_view format() const override { return "rosbag2 SQLite"; }

 private:
  struct Cell {
    std::uint64_t row = 0;
    std::uint32_t page = 0;
    std::uint16_t offset = 0;
  };

  struct Payload {
    std::uint64_t row = 0;
    std::uint64_t bytes = 0;
    /// The part on the leaf itself.
    std::string_view local;
    std::uint32_t overflow_page = 0;
  };

  std::string_view jump_to(MessagePlace place) override {
    if (place.block >= cells_.size()) fail("the file has changed while it was read");
    // The reader that found this row has bounded the work.
    overflow_bytes_ = 0;
    read_row(place.block);
    return data_;
  }

  bool read_row(std::size_t index) {
    SqliteRow row(whole_payload(parse_cell(read_page(cells_[index].page), cells_[index].offset)));
    const auto topic_id = static_cast<std::int64_t>(row.next_integer());
    const std::uint64_t log_ns = row.next_integer();
    data_ = row.next_bytes();
    return arrive(topic_id, log_ns);
  }

  std::string_view read_page(std::uint32_t number) {
    if (number == 0) fail("a chain of pages ends early");
    const std::uint64_t position = std::uint64_t{number - 1} * header_.page_bytes;
    if (position != file_.position()) file_.seek(position);
    return ByteCursor(file_.read(header_.page_bytes, page_buffer_)).take(header_.usable_bytes);
  }

  Payload parse_cell(std::string_view page, std::size_t offset) const {
    ByteCursor cell(page, true);
    cell.take(offset);
    Payload payload;
    payload.bytes = read_varint(cell);
    payload.row = read_varint(cell);
    const std::size_t most = header_.usable_bytes - 35;
    if (payload.bytes <= most) {
      payload.local = cell.take(payload.bytes);
      return payload;
    }
    const std::size_t least = (header_.usable_bytes - 12) * 32 / 255 - 23;
    const std::size_t to_fill_pages = least + (payload.bytes - least) % (header_.usable_bytes - 4);
    payload.local = cell.take(to_fill_pages <= most ? to_fill_pages : least);
    payload.overflow_page = cell.read<std::uint32_t>();
    return payload;
  }

  std::string_view whole_payload(const Payload& payload) {
    if (payload.bytes > std::min<std::uint64_t>(kMaxBlockBytes, file_.size())) fail("a row is too large");
    payload_ = payload.local;
    for (std::uint32_t number = payload.overflow_page; payload_.size() < payload.bytes;) {
      // Rows do not share pages, so this bounds the work.
      overflow_bytes_ += header_.usable_bytes;
      if (overflow_bytes_ > 2 * file_.size()) fail("rows share their pages");
      ByteCursor page(read_page(number), true);
      number = page.read<std::uint32_t>();
      payload_ += page.rest().substr(0, payload.bytes - payload_.size());
    }
    return payload_;
  }

  void collect_rows(std::uint32_t number) {
    const std::string_view page = read_page(number);
    if (page[0] != kTableLeaf) return;
    ByteCursor pointers(page.substr(8), true);
    for (int left = load<std::uint16_t>(&page[3], true); left > 0; --left) {
      const auto offset = pointers.read<std::uint16_t>();
      const Payload payload = parse_cell(page, offset);
      SqliteRow row(payload.local);
      if (row.is_message()) cells_.push_back({payload.row, number, offset});
      if (!row.has_texts()) continue;
      const std::string_view name = row.next_bytes();
      const std::string_view type = row.next_bytes();
      // The table of message definitions has the same shape, with "ros2msg" in this place.
      if (type.find('/') == std::string_view::npos) continue;
      add_topic(static_cast<std::int64_t>(payload.row), name, type, row.next_bytes());
    }
  }

  InputFile file_;
  Buffer page_buffer_;
  SqliteHeader header_;
  std::vector<Cell> cells_;
  std::size_t next_ = 0;
  std::string payload_;
  std::uint64_t overflow_bytes_ = 0;
  std::string_view data_;
};

}  // namespace

std::unique_ptr<BagReader> salvage_sqlite_bag(const std::filesystem::path& path, const std::filesystem::path& name,
                                              Warnings& warnings) {
  return std::make_unique<SalvagedBag>(path, name, warnings);
}

}  // namespace tharsis::io
