#include "run/cloud_file.hpp"

#include <fmt/core.h>

#include <array>

#include "io/words.hpp"
#include "run/las_file.hpp"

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

CloudFormat format_of(const std::filesystem::path& cloud) {
  const std::string ending = io::lower_case(cloud.extension().string());
  if (ending == ".ply") return CloudFormat::kPly;
  if (ending == ".pcd") return CloudFormat::kPcd;
  if (ending == ".las") return CloudFormat::kLas;
  throw std::invalid_argument("the cloud cannot be written to '" + cloud.string() + "': name it *.las, *.ply or *.pcd" +
                              (ending == ".laz" ? ", or use the Python package with its extra 'las'" : ""));
}

void refuse_foreign_cloud(const std::filesystem::path& path) { refuse_foreign_file(path, kMark, "cloud"); }

void write_cloud(const Cloud& cloud, const std::optional<Georeference>& georeference, AtomicFile& file) {
  const bool intensities = !cloud.intensities.empty();
  if (intensities && cloud.intensities.size() != cloud.points.size()) {
    throw std::invalid_argument("a cloud needs one intensity per point, or none");
  }
  const CloudFormat format = format_of(file.path());
  if (format == CloudFormat::kLas) return write_las(cloud, georeference, kMark, file);
  const auto header = format == CloudFormat::kPly ? ply_header : pcd_header;
  file.write(header(cloud.points.size(), intensities));
  for (std::size_t i = 0; i < cloud.points.size(); ++i) {
    const Eigen::Vector3f& point = cloud.points[i];
    const std::array<float, 4> row{point.x(), point.y(), point.z(), intensities ? cloud.intensities[i] : 0};
    file.write({reinterpret_cast<const char*>(row.data()), (intensities ? 4 : 3) * sizeof(float)});
  }
}

}  // namespace tharsis
