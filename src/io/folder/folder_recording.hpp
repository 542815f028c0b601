#pragma once

#include <filesystem>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "io/stored_recording.hpp"

namespace tharsis::io {

struct ScanFolder {
  /// Where times.txt and the other files lie. Empty for scans that were named one by one.
  std::filesystem::path root;
  std::vector<std::string> files;
  /// Takes the place of `CloudFileReader::read`, for formats that are decoded elsewhere.
  std::function<void(const std::filesystem::path&, Scan&, CloudExtras&)> read = nullptr;
};

/// The cloud files of a folder, directly in it or in one of the usual sub-folders. Nothing if there are none.
std::optional<ScanFolder> find_scans(const std::filesystem::path& folder);

/// `warnings` are those of finding the folder.
std::unique_ptr<StoredRecording> open_folder(const ScanFolder& folder, const InputOptions& options,
                                             const std::vector<std::string>& warnings = {});

}  // namespace tharsis::io
