#pragma once

#include <filesystem>

#include "tharsis/mapping.hpp"

namespace tharsis {

/// A `.tmap` file, or a `.pcd` or `.ply` cloud as for `Map::from_points`. Throws InputError, with the file's name and
/// the reason.
Map load_map(const std::filesystem::path& path);

/// These write a file whole or not at all, and throw OutputError.
void save_map(const Map& map, const std::filesystem::path& path);
/// Binary PLY, PCD or LAS 1.4, by the name's ending. Throws std::invalid_argument for another ending.
void save_cloud(const Cloud& cloud, const std::filesystem::path& path);
/// The same for a cloud in `map`, on the Earth: LAS in UTM with its CRS, and the others in east-north-up.
void save_cloud(const Cloud& cloud, const Georeference& georeference, const std::filesystem::path& path);
/// For Nav2's map server: a `.yaml` file, and a `.pgm` image beside it. Throws std::invalid_argument for another
/// ending.
void save_grid(const OccupancyGrid& grid, const std::filesystem::path& path);

}  // namespace tharsis
