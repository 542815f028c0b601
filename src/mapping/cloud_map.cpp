// A map from a bare point cloud. It has no path, so it is cut into tiles, each with places all over its floor.

#include <algorithm>

#include "mapping/cells.hpp"
#include "mapping/map_data.hpp"
#include "mapping/place.hpp"
#include "mapping/statistics.hpp"
#include "mapping/vertical.hpp"

namespace tharsis {
namespace mapping {
namespace {

/// A plot is four outline cells wide, as a cell of the coarsest level. It has one place on each storey.
constexpr int kPlotCells = 4;
/// Every place of a tile is within the reach of `overlays` from its middle. It keeps as much again on each side.
constexpr int kTilePlots = 6;
constexpr float kSensorHeightM = 1.5F;
constexpr float kLeastStoreyM = 2.2F;
/// Floats hold a millimetre within this distance.
constexpr double kFurthestM = 1e4;

/// The cloud's surfels, plot by plot.
class Site {
 public:
  Site(std::span<const Eigen::Vector3f> points, float finest_cell_m) : finest_cell_m_(finest_cell_m) {
    std::array<Voxels<Cell>, 2> cells;
    for (const Eigen::Vector3f& point : points) add_point(cells[0], finest_cell_m, point, Eigen::Vector3f::Zero());
    std::size_t in_shapes = 0;
    for (const SurfelRecord& record : records_of(cells, finest_cell_m)) {
      plots_[voxel_of(Eigen::Vector3f(record.mean.x(), record.mean.y(), 0) / plot_m())].push_back(record);
    }
    Voxels<std::size_t> counts;
    for (const auto& [voxel, cell] : cells[0].entries())
      counts[parent_of(voxel)] += static_cast<std::size_t>(cell.moments.count());
    for (const auto& [voxel, count] : counts.entries()) {
      if (count >= 2 * static_cast<std::size_t>(Options::Surfels{}.min_map_points)) in_shapes += count;
    }
    dense_ = 2 * in_shapes > points.size();
  }

  /// Most points are in outline cells that have enough of them for a shape.
  bool is_dense() const { return dense_; }

  /// Something stands in most plots, as indoors or in a wood.
  bool is_narrow() const {
    const auto walled = std::ranges::count_if(plots_.entries(), [](const auto& plot) {
      return std::ranges::any_of(plot.value, [](const SurfelRecord& one) { return is_outline(one) && one.upright; });
    });
    return 2 * walled > std::ssize(plots_.entries());
  }

  std::vector<Submap> submaps() const {
    Voxels<std::vector<Eigen::Vector3f>> tiles;  // By x, y and storey.
    for (const auto& [plot, records] : plots_.entries()) {
      const Eigen::Vector2f centre = (plot.head<2>().cast<float>().array() + 0.5F) * plot_m();
      Eigen::Vector3i tile = voxel_of(Eigen::Vector3f(centre.x(), centre.y(), 0) / (kTilePlots * plot_m()));
      for (const float floor_m : floors_of(records)) {
        tiles[tile].emplace_back(centre.x(), centre.y(), floor_m + kSensorHeightM);
        ++tile.z();
      }
    }
    std::vector<Submap> submaps;
    for (const auto& [tile, places] : tiles.entries()) {
      if (tile.z() > 0 && std::ssize(places) < kTilePlots) continue;
      if (std::optional<Submap> submap = submap_of(tile, places)) submaps.push_back(std::move(*submap));
    }
    return submaps;
  }

 private:
  static bool is_outline(const SurfelRecord& record) { return record.level == Submap::kOutlineLevel; }
  float cell_m() const { return 2 * finest_cell_m_; }
  float plot_m() const { return kPlotCells * cell_m(); }

  /// The lowest surface, and each level one that is a storey above the last.
  static std::vector<float> floors_of(std::vector<SurfelRecord> records) {
    std::erase_if(records, [](const SurfelRecord& record) { return !is_outline(record); });
    std::ranges::stable_sort(records, {}, [](const SurfelRecord& record) { return record.mean.z(); });
    std::vector<float> floors_m;
    for (const SurfelRecord& record : records) {
      const bool level = record.shape == Shape::kPlane && std::abs(record.axis.z()) > record.axis.head<2>().norm();
      if (floors_m.empty() || (level && record.mean.z() > floors_m.back() + kLeastStoreyM)) {
        floors_m.push_back(record.mean.z());
      }
    }
    return floors_m;
  }

  std::optional<Submap> submap_of(const Eigen::Vector3i& tile, std::vector<Eigen::Vector3f> places) const {
    Eigen::Vector3f mean = Eigen::Vector3f::Zero();
    for (const Eigen::Vector3f& place : places) mean += place / static_cast<float>(places.size());
    const auto off_centre = [&](const Eigen::Vector3f& place) { return (place - mean).squaredNorm(); };
    std::swap(*std::ranges::min_element(places, {}, off_centre), places[places.size() / 2]);
    // On the lattice of every level, so that each surfel stays in its cell.
    const Eigen::Vector3f origin = (mean / plot_m()).array().round() * plot_m();
    // A query's walls stand on its own storey, and so must these.
    const float lowest_m = tile.z() == 0 ? std::numeric_limits<float>::lowest()
                                         : places[places.size() / 2].z() - kSensorHeightM - cell_m() / 2;

    Submap submap;
    submap.pose.position = origin.cast<double>();
    submap.finest_cell_m = finest_cell_m_;
    submap.range_m = kTilePlots * plot_m() / Submap::kReach;
    submap.two_sided = true;
    for (int y = -kTilePlots; y < 2 * kTilePlots; ++y) {
      for (int x = -kTilePlots; x < 2 * kTilePlots; ++x) {
        const auto* records = plots_.find({kTilePlots * tile.x() + x, kTilePlots * tile.y() + y, 0});
        if (records == nullptr) continue;
        for (const SurfelRecord& record : *records) {
          if (record.mean.z() > lowest_m) submap.records.emplace_back(record).mean -= origin;
        }
      }
    }
    const Outline outline = outline_of(submap);
    // Nothing stands on the top of a ceiling.
    const auto rises = [&](const SurfelRecord& record) {
      return is_outline(record) && record.upright && record.mean.z() + origin.z() > lowest_m + kSensorHeightM;
    };
    if (std::ranges::none_of(submap.records, rises)) return std::nullopt;
    for (const Eigen::Vector3f& place : places)
      submap.places.push_back({place - origin, describe(outline, place - origin)});
    return submap;
  }

  float finest_cell_m_;
  Voxels<std::vector<SurfelRecord>> plots_;
  bool dense_ = false;
};

/// Levelled by the cloud's planes, and at the median of its points, which stray ones do not move.
Pose frame_of(std::span<const Eigen::Vector3d> points) {
  constexpr std::size_t kSamples = 10000;
  constexpr float kPlaneCellM = 2;
  std::array<std::vector<double>, 3> samples;
  for (std::size_t i = 0; i < points.size(); i += points.size() / kSamples + 1) {
    for (int axis = 0; axis < 3 && points[i].allFinite(); ++axis) samples[axis].push_back(points[i][axis]);
  }
  if (samples[0].empty()) throw InputError("the cloud has no points: export it again");
  const Eigen::Vector3d centre(median_of(samples[0]), median_of(samples[1]), median_of(samples[2]));
  if (centre.norm() > kMapReachM / 2) throw InputError("the cloud is not on the Earth: give its coordinates in metres");

  Voxels<Cell> cells;
  for (const Eigen::Vector3d& point : points) {
    const Eigen::Vector3d offset = point - centre;
    if (offset.norm() < kFurthestM) add_point(cells, kPlaneCellM, offset.cast<float>(), Eigen::Vector3f::Zero());
  }
  const Eigen::Vector3d up = up_from_planes(normals_of(records_of(cells, 0, kPlaneCellM)), Eigen::Vector3d::UnitZ());
  // The median often lies on the floor or a wall, whose noise a cell's face would cut in two.
  return Pose{so3::levelling(up).conjugate(), centre} * Pose{.position = Eigen::Vector3d::Constant(0.125)};
}

}  // namespace
}  // namespace mapping

Map Map::from_points(std::span<const Eigen::Vector3d> points) {
  using namespace mapping;
  const Pose T_map_site = frame_of(points);
  const Eigen::Isometry3d T_site_map = T_map_site.inverse().isometry();
  std::vector<Eigen::Vector3f> local;
  for (const Eigen::Vector3d& point : points) {
    if (const Eigen::Vector3d moved = T_site_map * point; moved.norm() < kFurthestM)
      local.emplace_back(moved.cast<float>());
  }
  // The two sizes that submaps have, and a larger one for a cloud that is too sparse for those.
  Site site(local, 0.25F);
  if (!site.is_dense() || !site.is_narrow()) site = Site(local, 0.5F);
  if (!site.is_dense()) site = Site(local, 1);

  auto data = std::make_shared<Data>();
  data->submaps = site.submaps();
  if (data->empty()) {
    throw InputError(
        "the cloud shows nothing upright to localise by: it must be in metres, with z up and a point every 0.5 m or "
        "closer");
  }
  for (Submap& submap : data->submaps) submap.pose = T_map_site * submap.pose;
  return Map(std::move(data));
}

}  // namespace tharsis
