#pragma once

#include <filesystem>
#include <string>

namespace tharsis {

/// What the results call a recording that starts with this path: a folder's name, or a file's without its ending.
inline std::string run_name(const std::filesystem::path& input) {
  std::filesystem::path path = std::filesystem::absolute(input).lexically_normal();
  if (!path.has_filename()) path = path.parent_path();
  const std::filesystem::path name = std::filesystem::is_directory(path) ? path.filename() : path.stem();
  return name.empty() ? "recording" : name.string();
}

}  // namespace tharsis
