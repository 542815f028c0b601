#include "tharsis/map_files.hpp"

#include <fmt/core.h>

#include <array>
#include <cerrno>
#include <memory>

#include "io/cloud/cloud_file.hpp"
#include "io/problems.hpp"
#include "io/words.hpp"
#include "run/cloud_file.hpp"
#include "run/grid_file.hpp"

namespace tharsis {

Map load_map(const std::filesystem::path& path) {
  if (const std::string ending = io::lower_case(path.extension().string()); ending == ".pcd" || ending == ".ply") {
    const std::vector<Eigen::Vector3d> points = io::read_survey(path);
    return io::naming(path, [&] { return Map::from_points(points); });
  }
  const std::unique_ptr<std::FILE, int (*)(std::FILE*)> file(std::fopen(path.c_str(), "rb"), std::fclose);
  std::string bytes;
  std::array<char, 1 << 16> block{};
  while (file && std::feof(file.get()) == 0 && std::ferror(file.get()) == 0) {
    bytes.append(block.data(), std::fread(block.data(), 1, block.size(), file.get()));
    if (!bytes.starts_with("\x89TMAP")) break;  // A recording given by mistake may not fit in memory.
  }
  if (!file || std::ferror(file.get()) != 0) {
    const std::string cause = std::generic_category().message(errno);
    throw InputError(fmt::format("{}: cannot read ({}): give a .tmap file that --map wrote", path.string(), cause));
  }
  try {
    return Map::decode(bytes);
  } catch (const InputError& error) {
    throw InputError(path.string() + ": " + error.what());
  }
}

void save_map(const Map& map, const std::filesystem::path& path) {
  AtomicFile file(path);
  file.write(map.encode());
  file.commit();
}

void save_cloud(const Cloud& cloud, const std::filesystem::path& path) {
  format_of(path);  // Before any folder is made.
  AtomicFile file(path);
  write_cloud(cloud, std::nullopt, file);
  file.commit();
}

void save_cloud(const Cloud& cloud, const Georeference& georeference, const std::filesystem::path& path) {
  if (format_of(path) != CloudFormat::kLas) {
    Cloud in_enu = cloud;
    for (Eigen::Vector3f& point : in_enu.points) point = (georeference.T_enu_map * point.cast<double>()).cast<float>();
    return save_cloud(in_enu, path);
  }
  AtomicFile file(path);
  write_cloud(cloud, georeference, file);
  file.commit();
}

void save_grid(const OccupancyGrid& grid, const std::filesystem::path& path) {
  GridFiles files(path);
  files.write(grid);
  files.commit();
}

}  // namespace tharsis
