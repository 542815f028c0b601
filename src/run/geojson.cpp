#include "run/geojson.hpp"

#include <fmt/format.h>

#include <cmath>

namespace tharsis {
namespace {

/// Latitudes, longitudes and heights.
using GeodeticLine = std::vector<Eigen::Vector3d>;

/// Section 3.1.9: a line that crosses the antimeridian is cut there.
std::vector<GeodeticLine> cut_at_antimeridian(const GeodeticLine& line) {
  std::vector<GeodeticLine> pieces(1);
  for (std::size_t i = 0; i < line.size(); ++i) {
    if (i > 0 && std::abs(line[i].y() - line[i - 1].y()) > 180) {
      const Eigen::Vector3d& before = line[i - 1];
      const double edge_deg = std::copysign(180.0, before.y());
      const Eigen::Vector3d step = line[i] + Eigen::Vector3d(0, 2 * edge_deg, 0) - before;
      Eigen::Vector3d crossing = before + step * (step.y() != 0 ? (edge_deg - before.y()) / step.y() : 0);
      crossing.y() = edge_deg;
      pieces.back().push_back(crossing);
      crossing.y() = -edge_deg;
      pieces.push_back({crossing});
    }
    pieces.back().push_back(line[i]);
  }
  return pieces;
}

std::string geojson_feature(std::string_view name, std::string_view type, const std::string& coordinates) {
  return fmt::format(
      R"({{"type": "Feature", "properties": {{"name": "{}"}}, "geometry": {{"type": "{}", "coordinates": {}}}}})", name,
      type, coordinates);
}

}  // namespace

std::string track_geojson(const Georeference& georeference, const PoseTrack& track, bool has_heights) {
  // Longitude comes first, and heights are above the ellipsoid.
  const auto position = [has_heights](const Eigen::Vector3d& geodetic) {
    return fmt::format("[{:.9f}, {:.9f}{}]", geodetic.y(), geodetic.x(),
                       has_heights ? fmt::format(", {:.4f}", geodetic.z()) : "");
  };
  GeodeticLine whole;
  for (const Eigen::Isometry3d& pose : track.poses) whole.push_back(to_geodetic(georeference, pose.translation()));
  const std::vector<GeodeticLine> pieces = cut_at_antimeridian(whole);
  std::string lines;
  for (const GeodeticLine& piece : pieces) {
    lines += lines.empty() ? "[" : ", [";
    for (const Eigen::Vector3d& geodetic : piece) lines += (lines.back() == '[' ? "\n" : ",\n") + position(geodetic);
    lines += ']';
  }
  return "{\"type\": \"FeatureCollection\", \"features\": [\n" +
         (pieces.size() == 1 ? geojson_feature("track", "LineString", lines)
                             : geojson_feature("track", "MultiLineString", '[' + lines + ']')) +
         ",\n" + geojson_feature("origin", "Point", position(to_geodetic(georeference, Eigen::Vector3d::Zero()))) +
         "\n]}\n";
}

}  // namespace tharsis
