#pragma once

#include <filesystem>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "io/bag/bag_order.hpp"
#include "io/bag/messages.hpp"
#include "io/bytes.hpp"

namespace tharsis::io {

/// The files of one recording in order, and their topics.
struct BagSet {
  struct File {
    std::filesystem::path path;
    std::string format;
    std::uint64_t bytes = 0;
    std::int64_t start_ns = 0;
    std::vector<Topic> topics;
    bool disordered = false;
  };

  /// For messages.
  std::string name;
  std::vector<File> files;
  /// Those that have messages, by name.
  std::vector<Topic> topics;
  /// What went wrong while it was surveyed.
  std::vector<std::string> problems;
  /// The calibration.yaml of each folder that was named, or where it would be.
  std::vector<std::filesystem::path> calibrations;
  /// Null if the files are read as they were written.
  std::shared_ptr<const BagOrder> order{};
  /// With it, the scans are those of a topic of Velodyne packets. It fills in what `decode_cloud` does.
  std::function<void(const std::vector<RawPacket>&, Scan&, CloudExtras&)> decode_packets{};
};

/// The bag files in a folder, with a warning for each that its metadata.yaml lists in vain.
std::vector<std::filesystem::path> find_bags(const std::filesystem::path& folder, Warnings& warnings);

/// Reads the files' indexes, or all of a file that has none. A file that is named twice counts once.
BagSet survey_bags(const std::vector<std::filesystem::path>& paths, std::string name, Warnings& warnings);

/// The messages of some topics, through all files, by their times of recording. Errors name the file.
class BagCursor {
 public:
  using Filter = std::function<bool(const Topic&)>;

  BagCursor(const BagSet& set, Filter wanted, Warnings& warnings)
      : set_(set), wanted_(std::move(wanted)), warnings_(warnings) {}

  bool next();
  const Topic& topic() const { return *topic_; }
  std::int64_t log_ns() const { return log_ns_; }
  const std::filesystem::path& path() const { return set_.files[file_].path; }
  double progress() const;

  /// Calls `decoder(topic, bytes)`, and says in its errors which message it was.
  template <class Decoder>
  auto decode(Decoder&& decoder) {
    return naming(path(), [&] {
      try {
        return decoder(topic(), data());
      } catch (const InputError& error) {
        fail("{}: {}", place(), error.what());
      }
    });
  }

  /// The same, but a message that is damaged gives an empty result, and the first of its topic a warning.
  template <class Decoder>
  auto try_decode(Decoder&& decoder) -> decltype(decoder(topic(), std::string_view())) {
    try {
      return decode(decoder);
    } catch (const InputError& error) {
      leave_out(error);
      return {};
    }
  }
  /// The first error that `try_decode` met on a topic, or empty.
  std::string problem_of(const Topic& topic) const;

 private:
  bool next_as_written();
  bool next_in_order();
  BagReader& reader();
  void leave_out(const InputError& error);
  std::string_view data();
  std::string place() const;

  const BagSet& set_;
  Filter wanted_;
  Warnings& warnings_;
  std::size_t file_ = 0;
  std::size_t entries_passed_ = 0;
  const Topic* topic_ = nullptr;
  std::int64_t log_ns_ = 0;
  /// By file. Only files that overlap are open together.
  std::map<std::size_t, std::unique_ptr<BagReader>> readers_;
  std::map<std::string, std::string> problems_;
  Buffer unpacked_;
};

}  // namespace tharsis::io
