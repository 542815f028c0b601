#pragma once

#include <filesystem>
#include <memory>
#include <optional>
#include <vector>

#include "io/bag/bag_set.hpp"
#include "io/folder/folder_recording.hpp"

namespace tharsis::io {

/// What the paths of a call have turned out to be.
struct Input {
  /// Nothing for bags.
  std::optional<ScanFolder> folder;
  BagSet bags;
  Warnings warnings;
};

Input identify_input(const std::vector<std::filesystem::path>& paths);

std::unique_ptr<StoredRecording> open_input(Input input, const InputOptions& options);

}  // namespace tharsis::io
