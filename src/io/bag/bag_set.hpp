#pragma once

#include <filesystem>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "io/bag/bag_reader.hpp"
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
};

/// The bag files in a folder, with a warning for each that its metadata.yaml lists in vain.
std::vector<std::filesystem::path> find_bags(const std::filesystem::path& folder, Warnings& warnings);

/// Reads the files' indexes, or all of a file that has none. A file that is named twice counts once.
BagSet survey_bags(const std::vector<std::filesystem::path>& paths, std::string name, Warnings& warnings);

/// The messages of some topics, through all files. Errors name the file.
class BagCursor {
 public:
  using Filter = std::function<bool(const Topic&)>;

  BagCursor(const BagSet& set, Filter wanted, Warnings& warnings)
      : set_(set), wanted_(std::move(wanted)), warnings_(warnings) {}

  bool next();
  const Topic& topic() const { return reader_->topic(); }
  std::int64_t log_ns() const { return reader_->log_ns(); }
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

 private:
  std::string_view data();
  std::string place() const;

  const BagSet& set_;
  Filter wanted_;
  Warnings& warnings_;
  std::size_t file_ = 0;
  std::unique_ptr<BagReader> reader_;
  Buffer unpacked_;
};

}  // namespace tharsis::io
