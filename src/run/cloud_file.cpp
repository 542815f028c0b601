#include "run/cloud_file.hpp"

#include <fmt/core.h>

#include <array>
#include <fstream>

#include "tharsis/run.hpp"

namespace tharsis {
namespace {

constexpr std::string_view kMark = "Tharsis dense map";

std::string ply_header(std::size_t points, bool intensities) {
  return fmt::format(
      "ply\nformat binary_little_endian 1.0\ncomment {}\nelement vertex {}\n"
      "property float x\nproperty float y\nproperty float z\n{}end_header\n",
      kMark, points, intensities ? "property float intensity\n" : "");
}

std::string pcd_header(std::size_t points, bool intensities) {
  return fmt::format("# {2}\nVERSION 0.7\n{1}WIDTH {0}\nHEIGHT 1\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS {0}\nDATA binary\n",
                     points,
                     intensities ? "FIELDS x y z intensity\nSIZE 4 4 4 4\nTYPE F F F F\nCOUNT 1 1 1 1\n"
                                 : "FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nCOUNT 1 1 1\n",
                     kMark);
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

void refuse_foreign_cloud(const std::filesystem::path& path) {
  std::string start(100, '\0');
  std::ifstream file(path, std::ios::binary);
  file.read(start.data(), std::ssize(start));
  if (file.gcount() > 0 && start.find(kMark) == std::string::npos) {
    throw OutputError(path.string() +
                      " is not a cloud that Tharsis wrote and would be lost: give the cloud another name");
  }
}

void write_cloud(const Cloud& cloud, AtomicFile& file) {
  const bool intensities = !cloud.intensities.empty();
  if (intensities && cloud.intensities.size() != cloud.points.size()) {
    throw std::invalid_argument("a cloud needs one intensity per point, or none");
  }
  const auto header = names_ply(file.path()) ? ply_header : pcd_header;
  file.write(header(cloud.points.size(), intensities));
  for (std::size_t i = 0; i < cloud.points.size(); ++i) {
    const Eigen::Vector3f& point = cloud.points[i];
    const std::array<float, 4> row{point.x(), point.y(), point.z(), intensities ? cloud.intensities[i] : 0};
    file.write({reinterpret_cast<const char*>(row.data()), (intensities ? 4 : 3) * sizeof(float)});
  }
}

}  // namespace tharsis
