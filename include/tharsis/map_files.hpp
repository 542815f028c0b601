#pragma once

#include <filesystem>

#include "tharsis/mapping.hpp"

namespace tharsis {

/// Throws InputError, with the file's name and the reason.
Map load_map(const std::filesystem::path& path);

/// These write a file whole or not at all, and throw OutputError.
void save_map(const Map& map, const std::filesystem::path& path);
/// Binary PLY or PCD, by the name's ending. Throws std::invalid_argument for another ending.
void save_cloud(const Cloud& cloud, const std::filesystem::path& path);

}  // namespace tharsis
