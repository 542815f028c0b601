#pragma once

#include <cstdint>
#include <filesystem>
#include <string>
#include <vector>

#include "io/problems.hpp"

namespace tharsis::io {

struct ScanFiles {
  /// As text, since a path object costs several allocations.
  std::vector<std::string> paths;
  /// One per file if the names are dates, or numbers that are spaced like the times of scans; else empty.
  std::vector<std::int64_t> stamps_ns;
};

/// Orders scans by the number or date in their names, and leaves out, with a warning, files that are not of the series.
ScanFiles order_scan_files(const std::vector<std::string>& paths, Warnings& warnings);

/// The regular files of a folder that are not hidden, and links that lead nowhere, sorted.
std::vector<std::string> files_in(const std::filesystem::path& folder);

/// The entry of a folder that has this name in any letter case, or an empty path.
std::filesystem::path find_entry(const std::filesystem::path& folder, std::string_view name);

}  // namespace tharsis::io
