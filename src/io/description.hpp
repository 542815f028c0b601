#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "tharsis/recording.hpp"

namespace tharsis::io {

struct DescribedInput {
  /// Empty if nothing could be opened.
  std::string text;
  /// Why `open_recording` would refuse it, or empty.
  std::string refusal;
};

/// As `describe_recording`, for a caller that has other readers to try.
DescribedInput describe_input(const std::vector<std::filesystem::path>& paths, const InputOptions& options);

}  // namespace tharsis::io
