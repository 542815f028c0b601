// ASPRS LAS 1.4, revision 15: the public header block, the record of the CRS, and points of format 6.

#include "run/las_file.hpp"

#include <algorithm>

#include "mapping/projection.hpp"

namespace tharsis {
namespace {

constexpr std::uint16_t kLasHeaderBytes = 375;
constexpr std::size_t kLasRecordHeaderBytes = 54;
constexpr std::uint16_t kLasPointBytes = 30;
constexpr double kLasUnitM = 0.001;
/// The specification asks for a CRS in every file.
constexpr std::string_view kLocalWkt =
    R"(LOCAL_CS["map",LOCAL_DATUM["first pose",0],UNIT["metre",1],AXIS["X",OTHER],AXIS["Y",OTHER]])";

struct LasBytes {
  template <class... Numbers>
  void put(Numbers... numbers) {
    (bytes.append(reinterpret_cast<const char*>(&numbers), sizeof numbers), ...);
  }
  /// Filled up with zeros.
  void field(std::size_t size, std::string_view text = {}) { bytes.append(text).append(size - text.size(), '\0'); }

  std::string bytes;
};

std::string las_header(const mapping::Projected& cloud, const Eigen::AlignedBox3d& box, const Eigen::Vector3d& offset,
                       std::string_view software) {
  constexpr std::uint16_t kStandardTimeAndWkt = 1 | 16;
  constexpr std::uint16_t kWktRecord = 2112;
  const std::size_t wkt_bytes = cloud.wkt.size() + 1;
  const std::uint64_t count = cloud.points.size();
  LasBytes out{"LASF"};
  out.put(std::uint16_t{0}, kStandardTimeAndWkt);
  out.field(16);  // The project's ID.
  out.put(std::uint8_t{1}, std::uint8_t{4});
  out.field(32, "OTHER");
  out.field(32, software);
  out.field(4);  // No date, so that the same input gives the same bytes.
  out.put(kLasHeaderBytes, static_cast<std::uint32_t>(kLasHeaderBytes + kLasRecordHeaderBytes + wkt_bytes),
          std::uint32_t{1}, std::uint8_t{6}, kLasPointBytes);
  out.field(24);  // The counts of earlier versions, which must be zero with this format.
  out.put(kLasUnitM, kLasUnitM, kLasUnitM, offset.x(), offset.y(), offset.z());
  for (int axis = 0; axis < 3; ++axis) out.put(box.max()[axis], box.min()[axis]);
  out.field(20);  // No waveforms, and no extended records.
  out.put(count, count);
  out.field(14 * sizeof count);  // All are first returns.

  out.field(2);
  out.field(16, "LASF_Projection");
  out.put(kWktRecord, static_cast<std::uint16_t>(wkt_bytes));
  out.field(32, "OGC coordinate system WKT");
  out.field(wkt_bytes, cloud.wkt);
  return out.bytes;
}

}  // namespace

void write_las(const Cloud& cloud, const std::optional<Georeference>& georeference, std::string_view software,
               AtomicFile& file) {
  mapping::Projected placed{{}, std::string(kLocalWkt)};
  if (georeference) {
    placed = mapping::project(cloud.points, *georeference);
  } else {
    for (const Eigen::Vector3f& point : cloud.points) placed.points.emplace_back(point.cast<double>());
  }
  const Eigen::Vector3d first = placed.points.empty() ? Eigen::Vector3d::Zero() : placed.points.front();
  const Eigen::Vector3d offset = (first / 1000).array().round() * 1000;
  const auto units_of = [&](const Eigen::Vector3d& point) -> Eigen::Vector3d {
    return ((point - offset) / kLasUnitM).array().round();
  };
  Eigen::AlignedBox3d box(offset + kLasUnitM * units_of(first));
  for (const Eigen::Vector3d& point : placed.points) {
    if (!(units_of(point).norm() < std::numeric_limits<std::int32_t>::max())) {
      throw OutputError(file.path().string() + ": LAS takes only finite points within 2,000 km: write a *.ply file");
    }
    box.extend(offset + kLasUnitM * units_of(point));
  }
  file.write(las_header(placed, box, offset, software));

  // LAS has whole numbers, and some sensors give 0 to 1.
  constexpr float kBrightest = 65535;
  const float gain = std::ranges::any_of(cloud.intensities, [](float value) { return value > 1; }) ? 1 : kBrightest;
  constexpr std::uint8_t kFirstOfOneReturn = 0x11;
  LasBytes row;
  for (std::size_t i = 0; i < placed.points.size(); ++i) {
    const Eigen::Vector3i units = units_of(placed.points[i]).cast<int>();
    const float intensity =
        cloud.intensities.empty() ? 0 : std::fmin(std::fmax(gain * cloud.intensities[i], 0.F), kBrightest);
    row.bytes.clear();
    row.put(units.x(), units.y(), units.z(), static_cast<std::uint16_t>(std::lround(intensity)), kFirstOfOneReturn);
    row.bytes.resize(kLasPointBytes);
    file.write(row.bytes);
  }
}

}  // namespace tharsis
