#include "io/bag/bag_reader.hpp"

#include "io/bag/messages.hpp"
#include "io/input_file.hpp"
#include "io/limits.hpp"
#include "io/words.hpp"

namespace tharsis::io {

bool is_series(const Topic& topic) { return topic.messages > 1 && kind_of(topic) != MessageKind::kTf; }

void BagReader::add_topic(std::int64_t id, std::string_view name, std::string_view type, std::string_view encoding) {
  if (topics_.contains(id)) return;
  check_limit(topics_.size() + 1, kMaxNames, "the bag", "topics");
  check_limit(std::max({name.size(), type.size(), encoding.size()}), kMaxNameBytes, "the name of a topic or type");
  Topic topic{printable(name), printable(type), printable(encoding)};
  if (const std::size_t at = topic.type.find("/msg/"); at != std::string::npos) topic.type.erase(at, 4);
  topics_.emplace(id, std::move(topic));
}

bool BagReader::arrive(std::int64_t topic_id, std::uint64_t log_ns) {
  if (jumps_) return true;
  const auto found = topics_.find(topic_id);
  if (found == topics_.end()) {
    warn("leaving out messages whose topic is not declared");
    return false;
  }
  if (!indexed_) count(topic_id, 1, log_ns);
  topic_ = &found->second;
  log_ns_ = static_cast<std::int64_t>(std::min<std::uint64_t>(log_ns, kMaxStampNs));
  if (log_ns_ < std::exchange(reached_ns_[topic_id], log_ns_) && is_series(*topic_)) disordered_ = true;
  if (indexed_) return true;
  found->second.first_ns = std::min(found->second.first_ns, log_ns_);
  found->second.last_ns = std::max(found->second.last_ns, log_ns_);
  return true;
}

void BagReader::note_chunks(std::vector<ChunkSpan> chunks) {
  // Recorders queue each topic apart, so chunks overlap a little. That much is put right while reading.
  constexpr std::uint64_t kUsualOverlapNs = 500'000'000;
  // An MCAP's chunk that holds no message has zeros for its times.
  std::erase_if(chunks, [](const ChunkSpan& chunk) { return chunk.end_ns == 0; });
  if (chunks.empty()) return;
  std::sort(chunks.begin(), chunks.end(), [](const auto& a, const auto& b) { return a.position < b.position; });
  // A part's first chunk may start with a latched message of long ago.
  std::uint64_t first_ns = chunks.size() > 1 ? chunks[0].end_ns : chunks[0].start_ns;
  std::uint64_t last_ns = chunks[0].end_ns;
  for (std::size_t i = 1; i < chunks.size(); ++i) {
    const bool overlaps = chunks[i].start_ns < last_ns && last_ns - chunks[i].start_ns > kUsualOverlapNs;
    disordered_ = disordered_ || overlaps || chunks[i].end_ns < chunks[i - 1].start_ns;
    first_ns = std::min(first_ns, chunks[i].start_ns);
    last_ns = std::max(last_ns, chunks[i].end_ns);
  }
  for (auto& entry : topics_) {
    entry.second.first_ns = static_cast<std::int64_t>(std::min<std::uint64_t>(first_ns, kMaxStampNs));
    entry.second.last_ns = static_cast<std::int64_t>(std::min<std::uint64_t>(last_ns, kMaxStampNs));
  }
}

void BagReader::count(std::int64_t topic_id, std::uint64_t messages, std::uint64_t start_ns) {
  const auto found = topics_.find(topic_id);
  if (found == topics_.end()) fail("the index counts a topic that it does not name");
  found->second.messages += messages;
  const auto clamped_ns = static_cast<std::int64_t>(std::min<std::uint64_t>(start_ns, kMaxStampNs));
  start_ns_ = std::min(start_ns_.value_or(clamped_ns), clamped_ns);
}

void BagReader::forget_index() {
  topics_.clear();
  start_ns_.reset();
  indexed_ = false;
}

// Without an index, a damaged length looks just like a cut, so the user is told how much is at stake.
void BagReader::warn_of_cut(std::uint64_t position, std::uint64_t left) {
  if (left == 0) return warn("the file is cut off or was never closed; all that is whole is read");
  warn(
      fmt::format("the file is cut off, damaged or was never closed; reading stops in the record at byte {}, "
                  "which starts {} bytes before the end",
                  position, left));
}

void BagReader::warn_of_loss(std::string_view what) {
  warn(fmt::format(
      "{} ({})", what,
      has_arrived() ? fmt::format("after the message recorded at {} s", stamp_text(log_ns_)) : "at the start"));
}

void BagReader::warn_of_damage(std::uint64_t position, std::uint64_t next_position) {
  // A wrong length shows only where it leads.
  if (next_position <= position)
    return warn_of_loss(fmt::format("the record before byte {} is damaged in its length", next_position));
  warn_of_loss(
      fmt::format("leaving out {} bytes from byte {} on, which are damaged", next_position - position, position));
}

std::unique_ptr<BagReader> open_bag_file(const std::filesystem::path& path, Warnings& warnings) {
  Buffer buffer;
  InputFile file(path, InputFile::Packing::kUnpackZstd);
  const std::string_view start = file.read(kSqliteMagic.size(), buffer);
  if (start.starts_with(kRos1Magic) && file.packed()) fail("is a ROS 1 bag inside zstd; unpack it with 'zstd -d'");
  if (start.starts_with(kRos1Magic)) return open_ros1_bag(path, warnings);
  if (start.starts_with(kMcapMagic)) return open_mcap(path, warnings);
  if (start == kSqliteMagic) return open_sqlite_bag(path, warnings);

  if (file.size() == 0) fail("the file is empty");
  file.drop_zero_tail();
  if (file.size() == 0) fail("the file holds only zeros");
  if (start.size() < kSqliteMagic.size()) fail("the file ends before its first message");
  if (start.starts_with("#ROS")) fail("is a ROS bag older than version 2.0; update it with 'rosbag fix'");
  fail("is no ROS 1 bag, MCAP or rosbag2 database, and no .bin, .pcd or .ply scan");
}

}  // namespace tharsis::io
