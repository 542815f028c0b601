#pragma once

#include <cstdint>
#include <filesystem>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "io/problems.hpp"

namespace tharsis::io {

struct Topic {
  std::string name;
  /// As in ROS 1, without "/msg": "sensor_msgs/Imu".
  std::string type;
  /// "ros1", "cdr", or one that cannot be read.
  std::string encoding;
  std::uint64_t messages = 0;
  /// The earliest and the latest time of recording, as far as the file tells without being read.
  std::int64_t first_ns = INT64_MAX;
  std::int64_t last_ns = 0;
};

/// Whether its messages are a stream in time. Latched ones are repeated in each part with their old times.
bool is_series(const Topic& topic);

/// Where a message lies in its file. Each format has its own meaning for the two.
struct MessagePlace {
  std::uint64_t block = 0;
  std::uint32_t offset = 0;
};

/// One file of a bag, message by message in the order of writing. A file that is cut off or partly damaged gives what
/// is whole, and a warning. Errors do not name the file.
class BagReader {
 public:
  BagReader(const BagReader&) = delete;
  BagReader& operator=(const BagReader&) = delete;
  virtual ~BagReader() = default;

  /// Moves on to the next message. False at the end.
  virtual bool next() = 0;
  /// The message's bytes, which are read only on request. Valid until `next`.
  virtual std::string_view data() = 0;
  virtual MessagePlace place() const = 0;
  /// The bytes of a message that another reader of the file has passed. After this, `next` must not be called.
  std::string_view data_at(MessagePlace place) {
    jumps_ = true;
    return jump_to(place);
  }
  /// From 0 to 1.
  virtual double progress() const = 0;
  virtual std::string_view format() const = 0;

  const Topic& topic() const { return *topic_; }
  /// When the message was recorded.
  std::int64_t log_ns() const { return log_ns_; }

  /// Whether an index has given the topics' counts and the start. If not, both grow as messages are passed.
  bool indexed() const { return indexed_; }
  const std::map<std::int64_t, Topic>& topics() const { return topics_; }
  std::optional<std::int64_t> start_ns() const { return start_ns_; }
  /// Whether the index, or the messages passed so far, suggest that times go back.
  bool disordered() const { return disordered_; }

 protected:
  /// A chunk, as an index has it.
  struct ChunkSpan {
    std::uint64_t position = 0;
    std::uint64_t start_ns = 0;
    std::uint64_t end_ns = 0;
  };

  virtual std::string_view jump_to(MessagePlace place) = 0;

  BagReader(const std::filesystem::path& path, Warnings& warnings) : name_(path.string()), warnings_(warnings) {}

  void add_topic(std::int64_t id, std::string_view name, std::string_view type, std::string_view encoding);
  /// Makes a message the current one. False, with a warning, if its topic is unknown.
  bool arrive(std::int64_t topic_id, std::uint64_t log_ns);
  /// For indexes.
  void count(std::int64_t topic_id, std::uint64_t messages, std::uint64_t start_ns);
  void note_chunks(std::vector<ChunkSpan> chunks);
  void forget_index();
  /// For a reader that makes its index by passing all messages.
  void start_again() { reached_ns_.clear(); }

  void warn(std::string_view text) { warnings_.add(fmt::format("{}: {}", name_, text)); }
  /// `left` bytes follow `position`, where the last record starts that could not be read to its end.
  void warn_of_cut(std::uint64_t position, std::uint64_t left);
  /// Says what is left out here, and after which message.
  void warn_of_loss(std::string_view what);
  /// For bytes that were passed over to the next record.
  void warn_of_damage(std::uint64_t position, std::uint64_t next_position);
  bool has_arrived() const { return topic_ != nullptr; }

  bool indexed_ = false;

 private:
  std::string name_;
  Warnings& warnings_;
  std::map<std::int64_t, Topic> topics_;
  std::optional<std::int64_t> start_ns_;
  const Topic* topic_ = nullptr;
  std::int64_t log_ns_ = 0;
  std::map<std::int64_t, std::int64_t> reached_ns_;
  bool disordered_ = false;
  bool jumps_ = false;
};

constexpr std::string_view kRos1Magic = "#ROSBAG V2.0\n";
constexpr std::string_view kMcapMagic = "\x89MCAP0\r\n";
constexpr std::string_view kSqliteMagic{"SQLite format 3\0", 16};

std::unique_ptr<BagReader> open_ros1_bag(const std::filesystem::path& path, Warnings& warnings);
std::unique_ptr<BagReader> open_mcap(const std::filesystem::path& path, Warnings& warnings);
std::unique_ptr<BagReader> open_sqlite_bag(const std::filesystem::path& path, Warnings& warnings);
/// Reads the pages of a database that SQLite refuses. `path` may be an unpacked copy of `name`.
std::unique_ptr<BagReader> salvage_sqlite_bag(const std::filesystem::path& path, const std::filesystem::path& name,
                                              Warnings& warnings);

/// Tells the format by the first bytes, also under zstd.
std::unique_ptr<BagReader> open_bag_file(const std::filesystem::path& path, Warnings& warnings);

}  // namespace tharsis::io
