#include "tharsis/map_files.hpp"

#include <fmt/core.h>

#include <array>
#include <cerrno>
#include <memory>

#include "run/atomic_file.hpp"
#include "run/map_stage.hpp"

namespace tharsis {
namespace {

std::string ply_header(std::size_t points, bool intensities) {
  return fmt::format(
      "ply\nformat binary_little_endian 1.0\nelement vertex {}\nproperty float x\nproperty float y\nproperty float z\n"
      "{}end_header\n",
      points, intensities ? "property float intensity\n" : "");
}

std::string pcd_header(std::size_t points, bool intensities) {
  return fmt::format("VERSION 0.7\n{1}WIDTH {0}\nHEIGHT 1\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS {0}\nDATA binary\n", points,
                     intensities ? "FIELDS x y z intensity\nSIZE 4 4 4 4\nTYPE F F F F\nCOUNT 1 1 1 1\n"
                                 : "FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nCOUNT 1 1 1\n");
}

}  // namespace

bool names_ply(const std::filesystem::path& cloud) {
  std::string ending = cloud.extension().string();
  for (char& letter : ending) letter = static_cast<char>(std::tolower(static_cast<unsigned char>(letter)));
  if (ending != ".ply" && ending != ".pcd") {
    throw std::invalid_argument("the cloud cannot be written to '" + cloud.string() + "': name it *.ply or *.pcd");
  }
  return ending == ".ply";
}

Map load_map(const std::filesystem::path& path) {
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
  const bool intensities = !cloud.intensities.empty();
  if (intensities && cloud.intensities.size() != cloud.points.size()) {
    throw std::invalid_argument("a cloud needs one intensity per point, or none");
  }
  const auto header = names_ply(path) ? ply_header : pcd_header;
  AtomicFile file(path);
  file.write(header(cloud.points.size(), intensities));
  for (std::size_t i = 0; i < cloud.points.size(); ++i) {
    const Eigen::Vector3f& point = cloud.points[i];
    const std::array<float, 4> row{point.x(), point.y(), point.z(), intensities ? cloud.intensities[i] : 0};
    file.write({reinterpret_cast<const char*>(row.data()), (intensities ? 4 : 3) * sizeof(float)});
  }
  file.commit();
}

}  // namespace tharsis
