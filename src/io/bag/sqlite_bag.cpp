// rosbag2's SQLite storage.
#include <sqlite3.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <system_error>

#include "io/bag/bag_reader.hpp"
#include "io/bag/sqlite_header.hpp"
#include "io/input_file.hpp"
#include "io/limits.hpp"

namespace tharsis::io {
namespace {

namespace fs = std::filesystem;

/// SQLite needs to seek, so a packed database is unpacked to disk. Readers keep their file open after it is removed.
class UnpackedCopy {
 public:
  explicit UnpackedCopy(const fs::path& packed) {
    InputFile input(packed, InputFile::Packing::kUnpackZstd);
    const fs::path folder = fs::temp_directory_path();
    Buffer buffer;
    std::string_view piece = input.read(SqliteHeader::kBytes, buffer);
    std::uint64_t left = SqliteHeader(piece).stated_bytes;
    check_limit(left, kMaxUnpackedFileBytes, "the unpacked database");
    if (left > fs::space(folder).available) {
      fail("unpacks to {} bytes, more than {} has free; set TMPDIR to a larger disk", left, folder.string());
    }
    std::string name = folder / "tharsis-XXXXXX";
    const std::unique_ptr<std::FILE, int (*)(std::FILE*)> output(fdopen(mkstemp(name.data()), "wb"), std::fclose);
    if (!output) fail_to_write(folder);
    removal_.path = name;
    for (; !piece.empty(); piece = input.read(std::min<std::uint64_t>(left, 1 << 20), buffer)) {
      if (std::fwrite(piece.data(), 1, piece.size(), output.get()) != piece.size()) fail_to_write(folder);
      left -= std::min<std::uint64_t>(left, piece.size());
    }
    if (std::fflush(output.get()) != 0) fail_to_write(folder);
    // This also makes zstd check its checksum.
    if (!input.read(1, buffer).empty()) fail("unpacks to more than its header states; unpack it with 'zstd -d'");
  }

  const fs::path& path() const { return removal_.path; }

 private:
  struct Removal {
    fs::path path;
    ~Removal() { unlink(path.c_str()); }
  };

  [[noreturn]] static void fail_to_write(const fs::path& folder) {
    fail("cannot be unpacked in {}: {}; set TMPDIR to another disk", folder.string(),
         std::generic_category().message(errno));
  }

  Removal removal_;
};

bool has_write_ahead_log(const fs::path& path) {
  std::error_code error;
  return fs::file_size(path.string() + "-wal", error) > 0 && !error;
}

class SqliteBag : public BagReader {
 public:
  SqliteBag(const fs::path& path, const fs::path& name, Warnings& warnings) : BagReader(name, warnings) {
    std::string uri = "file:";
    for (const unsigned char letter : path.string()) uri += fmt::format("%{:02X}", letter);
    // Unless it is immutable, SQLite leaves files beside a database that it only reads.
    if (!has_write_ahead_log(path)) uri += "?immutable=1";
    sqlite3* database = nullptr;
    const int result = sqlite3_open_v2(uri.c_str(), &database, SQLITE_OPEN_READONLY | SQLITE_OPEN_URI, nullptr);
    database_.reset(database);
    check(result);
    // The file is data: it must not bring queries of its own.
    sqlite3_db_config(database, SQLITE_DBCONFIG_ENABLE_VIEW, 0, nullptr);
    sqlite3_db_config(database, SQLITE_DBCONFIG_TRUSTED_SCHEMA, 0, nullptr);
    sqlite3_limit(database, SQLITE_LIMIT_LENGTH, kMaxBlockBytes);
    check(sqlite3_exec(database, "PRAGMA cell_size_check = ON", nullptr, nullptr, nullptr));

    prepare("SELECT id, name, type, serialization_format FROM topics");
    while (step()) add_topic(integer(0), text(1), text(2), text(3));
    prepare("SELECT topic_id, timestamp, rowid FROM messages ORDER BY rowid");
    // Pages that point at each other could repeat rows without end.
    for (std::optional<std::int64_t> last_row; step(); ++rows_) {
      if (last_row && integer(2) <= *last_row) fail("its rows are out of order");
      last_row = integer(2);
      arrive(integer(0), integer(1));
    }
    indexed_ = true;
    start_again();
    sqlite3_reset(statement_.get());
  }

  bool next() override {
    while (row_ < rows_ && step()) {
      ++row_;
      if (arrive(integer(0), integer(1))) return true;
    }
    return false;
  }

  std::string_view data() override { return jump_to(place()); }
  MessagePlace place() const override { return {static_cast<std::uint64_t>(integer(2))}; }
  double progress() const override { return static_cast<double>(row_) / static_cast<double>(rows_ + 1); }
  std::string_view format() const override { return "rosbag2 SQLite"; }

 private:
  std::string_view jump_to(MessagePlace place) override {
    const auto row = static_cast<std::int64_t>(place.block);
    // A handle that has met a damaged row is of no more use.
    if (!blob_ || sqlite3_blob_reopen(blob_.get(), row) != SQLITE_OK) {
      sqlite3_blob* blob = nullptr;
      blob_.reset();
      check(sqlite3_blob_open(database_.get(), "main", "messages", "data", row, 0, &blob));
      blob_.reset(blob);
    }
    const int size = sqlite3_blob_bytes(blob_.get());
    check_limit(size, kMaxBlockBytes, "a message");
    if (size > 0) check(sqlite3_blob_read(blob_.get(), buffer_.first(size).data(), size, 0));
    return buffer_.view(size);
  }

  void check(int result) const {
    if (result != SQLITE_OK) fail("the database cannot be read: {}", sqlite3_errmsg(database_.get()));
  }

  void prepare(const char* query) {
    sqlite3_stmt* statement = nullptr;
    check(sqlite3_prepare_v2(database_.get(), query, -1, &statement, nullptr));
    statement_.reset(statement);
  }

  bool step() {
    const int result = sqlite3_step(statement_.get());
    if (result != SQLITE_ROW && result != SQLITE_DONE) check(result);
    return result == SQLITE_ROW;
  }

  std::int64_t integer(int column) const { return sqlite3_column_int64(statement_.get(), column); }

  std::string_view text(int column) const {
    const unsigned char* value = sqlite3_column_text(statement_.get(), column);
    return value != nullptr ? reinterpret_cast<const char*>(value) : "";
  }

  std::unique_ptr<sqlite3, decltype(&sqlite3_close)> database_{nullptr, sqlite3_close};
  std::unique_ptr<sqlite3_stmt, decltype(&sqlite3_finalize)> statement_{nullptr, sqlite3_finalize};
  std::unique_ptr<sqlite3_blob, decltype(&sqlite3_blob_close)> blob_{nullptr, sqlite3_blob_close};
  Buffer buffer_;
  std::uint64_t rows_ = 0;
  std::uint64_t row_ = 0;
};

std::unique_ptr<BagReader> open_database(const fs::path& path, const fs::path& name, Warnings& warnings) {
  InputFile file(path);
  Buffer buffer;
  const SqliteHeader header(file.read(SqliteHeader::kBytes, buffer));
  // SQLite would fill a page that is cut short with zeros, or take a page of zeros for data, and say nothing.
  const std::uint64_t stored_bytes = file.size();
  // The last page of a cloud may well hold only missed returns. A recorder that was stopped in order writes metadata.
  const bool was_closed = fs::exists(name.parent_path() / "metadata.yaml");
  file.drop_zero_tail((was_closed ? 2 : 1) * header.page_bytes);
  const bool is_whole =
      file.size() % header.page_bytes == 0 && file.size() >= std::max(header.stated_bytes, stored_bytes);
  if (!is_whole && !has_write_ahead_log(path)) return salvage_sqlite_bag(path, name, warnings);
  try {
    return std::make_unique<SqliteBag>(path, name, warnings);
  } catch (const InputError&) {
    auto salvaged = salvage_sqlite_bag(path, name, warnings);
    if (salvaged->topics().empty()) throw;
    return salvaged;
  }
}

}  // namespace

std::unique_ptr<BagReader> open_sqlite_bag(const fs::path& path, Warnings& warnings) {
  if (!InputFile(path, InputFile::Packing::kUnpackZstd).packed()) return open_database(path, path, warnings);
  const UnpackedCopy copy(path);
  return open_database(copy.path(), path, warnings);
}

}  // namespace tharsis::io
