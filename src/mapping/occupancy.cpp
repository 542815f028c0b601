#include "mapping/occupancy.hpp"

#include <algorithm>
#include <stdexcept>

#include "base/time.hpp"
#include "mapping/floor.hpp"

namespace tharsis::mapping {
namespace {

/// A walker moves by their own depth in this time, so that no two views find them in one cell for long.
constexpr double kViewIntervalS = 0.25;
constexpr int kRaysPerView = 10000;
/// Further away, the rays of one turn are more than two cells apart.
constexpr double kReachCells = 600;
/// A gigabyte as an image.
constexpr double kMostCells = 1 << 30;
/// A ray runs beside the surface that it ends on, so it says nothing against the last cells before its end.
constexpr int kGrazingCells = 5;
/// A wall fills only part of its cell, so rays pass through the rest: up to this many for each that ends there.
constexpr int kMissesPerHit = 3;
constexpr int kLayers = 16;

/// The views vote, and each has one vote.
struct Evidence {
  float floor_m = 0;
  std::uint32_t last_view = 0;
  std::uint32_t hits = 0;
  /// Through a layer in which something was hit. A ray above a low box says nothing against it.
  std::uint32_t misses = 0;
  /// A bit for each layer of height with a hit.
  std::uint16_t layers = 0;
  bool open = false;

  std::int8_t verdict() const {
    // One return alone may be dust.
    if (hits > (open ? 1 : 0) && kMissesPerHit * hits >= misses) return OccupancyGrid::kOccupied;
    return open ? OccupancyGrid::kFree : OccupancyGrid::kUnknown;
  }
};

/// Cells in tiles, which exist only where a ray has been. Positions are in metres from its corner.
class Tally {
 public:
  Tally(const GridOptions& options, const Eigen::Vector2f& size_m, const Floor& floor)
      : cell_m_(static_cast<float>(options.cell_m)),
        lowest_m_(static_cast<float>(options.min_height_m)),
        layers_per_m_(static_cast<float>(kLayers / (options.max_height_m - options.min_height_m))),
        floor_(floor),
        across_(static_cast<int>(size_m.x() / cell_m_) / kSide + 1),
        tiles_(static_cast<std::size_t>(across_) * (static_cast<int>(size_m.y() / cell_m_) / kSide + 1)) {}

  /// Every view's ends must be marked before any is traced. Views count from 1.
  void mark(std::uint32_t view, const Eigen::Vector3f& end) {
    Evidence& cell = at(end.head<2>() / cell_m_);
    const float layer = layer_of(cell, end.z());
    if (std::abs(end.z() - cell.floor_m) < lowest_m_) cell.open = true;
    if (layer < 0 || layer >= kLayers) return;
    cell.layers |= 1U << static_cast<int>(layer);
    if (std::exchange(cell.last_view, view) != view) ++cell.hits;
  }

  /// `view` is one that `mark` has not seen.
  void trace(std::uint32_t view, const Eigen::Vector3f& sensor, const std::vector<Eigen::Vector3f>& ends) {
    at(sensor.head<2>() / cell_m_).open = true;
    for (const Eigen::Vector3f& end : ends) {
      Evidence& cell = at(end.head<2>() / cell_m_);
      if (const float layer = layer_of(cell, end.z()); layer >= 0 && layer < kLayers) cell.last_view = view;
    }
    const Eigen::Vector3f to_cells(1 / cell_m_, 1 / cell_m_, 1);
    for (const Eigen::Vector3f& end : ends) {
      const Eigen::Vector3f ray = (end - sensor).cwiseProduct(to_cells);
      const float length = ray.head<2>().cwiseAbs().maxCoeff();
      const Eigen::Vector3f step = ray / length;
      Eigen::Vector3f place = sensor.cwiseProduct(to_cells);
      for (int left = static_cast<int>(length); left > 1; --left, place += step) {
        Evidence& cell = at(place.head<2>());
        const float layer = layer_of(cell, place.z());
        if (layer >= kLayers && step.z() > 0) break;
        if (layer < 0 || layer >= kLayers) continue;
        cell.open = true;
        const bool contradicts = left > kGrazingCells && (cell.layers >> static_cast<int>(layer) & 1) != 0;
        if (contradicts && std::exchange(cell.last_view, view) != view) ++cell.misses;
      }
    }
  }

  /// Cut down to what is known. Its origin is relative to the corner.
  OccupancyGrid grid() const {
    Eigen::AlignedBox2i known;
    for_each_known([&](const Eigen::Vector2i& cell, std::int8_t) { known.extend(cell); });
    OccupancyGrid grid;
    grid.origin_m = known.min().cast<double>();
    grid.width = known.sizes().x() + 1;
    grid.height = known.sizes().y() + 1;
    grid.cells.assign(grid.width * grid.height, OccupancyGrid::kUnknown);
    for_each_known([&](const Eigen::Vector2i& cell, std::int8_t verdict) {
      grid.cells[(cell.y() - known.min().y()) * grid.width + (cell.x() - known.min().x())] = verdict;
    });
    return grid;
  }

 private:
  static constexpr int kSide = 32;

  float layer_of(const Evidence& cell, float z_m) const { return (z_m - cell.floor_m - lowest_m_) * layers_per_m_; }

  Eigen::Vector2i cell_of(std::size_t tile, int i) const {
    return {static_cast<int>(tile % across_) * kSide + i % kSide, static_cast<int>(tile / across_) * kSide + i / kSide};
  }

  Evidence& at(const Eigen::Vector2f& in_cells) {
    const auto x = static_cast<unsigned>(in_cells.x());
    const auto y = static_cast<unsigned>(in_cells.y());
    const std::size_t tile = std::size_t{y / kSide} * across_ + x / kSide;
    if (tiles_[tile].empty()) open_tile(tile);
    return tiles_[tile][y % kSide * kSide + x % kSide];
  }

  void open_tile(std::size_t tile) {
    for (int i = 0; i < kSide * kSide; ++i) {
      tiles_[tile].push_back({floor_.height_m((cell_of(tile, i).cast<float>().array() + 0.5F) * cell_m_)});
    }
  }

  template <class Visit>
  void for_each_known(const Visit& visit) const {
    for (std::size_t tile = 0; tile < tiles_.size(); ++tile) {
      for (int i = 0; i < std::ssize(tiles_[tile]); ++i) {
        const std::int8_t verdict = tiles_[tile][i].verdict();
        if (verdict != OccupancyGrid::kUnknown) visit(cell_of(tile, i), verdict);
      }
    }
  }

  float cell_m_;
  float lowest_m_;
  float layers_per_m_;
  const Floor& floor_;
  int across_;
  std::vector<std::vector<Evidence>> tiles_;
};

}  // namespace

Occupancy::Occupancy(const GridOptions& options, const Options::Points& ranges) : options_(options), ranges_(ranges) {
  if (!(options.cell_m >= 0.01 && options.cell_m <= 10))
    throw std::invalid_argument("the grid's cell must be 0.01 to 10 m");
  if (!(options.min_height_m >= 0.01 && options.min_height_m < options.max_height_m && options.max_height_m <= 100)) {
    throw std::invalid_argument("the grid's heights must be 0.01 to 100 m, and the least below the greatest");
  }
  ranges_.max_range_m = std::min(ranges.max_range_m, kReachCells * std::max(options.cell_m, GridOptions().cell_m));
  ranges_.budget = kRaysPerView;
}

bool Occupancy::is_due(TimeNs stamp_ns) const {
  return views_.empty() || std::abs(seconds_between(views_.back().stamp_ns, stamp_ns)) >= kViewIntervalS;
}

std::vector<Eigen::Vector3f> Occupancy::rays_of(const Frame& frame, const ScanView& scan) const {
  if (!is_due(frame.estimate().stamp_ns)) return {};
  std::vector<Eigen::Vector3f> rays;
  if (scan.size > 0) {
    Sweep sweep;
    Downsampler(ranges_).downsample(scan, sweep);
    Scan kept;
    kept.points.resize(sweep.points.size());
    for (std::size_t i = 0; i < kept.points.size(); ++i) sweep.points.get<3>(i, 0, kept.points[i].data());
    kept.times_s.assign(sweep.points[kPointTime], sweep.points[kPointTime] + sweep.points.size());
    rays = frame.deskew(kept);
  } else {
    rays = frame.points();
  }
  std::erase_if(rays, [&](const Eigen::Vector3f& ray) { return !(ray.norm() <= ranges_.max_range_m); });
  return rays;
}

void Occupancy::add(std::size_t scan, TimeNs stamp_ns, const std::vector<Eigen::Vector3f>& rays) {
  if (!rays.empty() && is_due(stamp_ns)) views_.push_back({scan, stamp_ns, spool_.put(rays)});
}

OccupancyGrid Occupancy::cast(std::span<const Pose> T_grid_lidar) const {
  if (views_.empty())
    throw InputError("no scan showed a surface, so there is no grid: check the input and scan.min_range");
  const double cell_m = options_.cell_m;
  Eigen::AlignedBox3d box;
  for (const View& view : views_) box.extend(T_grid_lidar[view.scan].position);
  const Eigen::Vector3d margin_m = Eigen::Vector3d::Constant(ranges_.max_range_m + 2 * cell_m);
  const Eigen::Vector3d corner = ((box.min() - margin_m) / cell_m).array().floor() * cell_m;
  const Eigen::Vector2f size_m = (box.max() + margin_m - corner).head<2>().cast<float>();
  // Wide enough for range noise to leave a floor flat, and no more than a sixteenth of the cells.
  const auto column_m = static_cast<float>(std::max(0.5, 4 * cell_m));
  if (!(size_m.prod() / (cell_m * cell_m) < kMostCells)) {
    throw InputError("the grid would have over a billion cells: raise mapping.grid_cell");
  }

  std::vector<Eigen::Vector3f> sensors;
  for (const View& view : views_) sensors.emplace_back((T_grid_lidar[view.scan].position - corner).cast<float>());
  const auto ends_of = [&](std::size_t view) {
    const Eigen::Matrix3f rotation = T_grid_lidar[views_[view].scan].rotation.toRotationMatrix().cast<float>();
    std::vector<Eigen::Vector3f> ends = spool_.get<Eigen::Vector3f>(views_[view].rays);
    for (Eigen::Vector3f& end : ends) end = sensors[view] + rotation * end;
    return ends;
  };
  const auto count = static_cast<std::uint32_t>(views_.size());
  Voxels<Cell> cells;
  for (std::uint32_t view = 0; view < count; ++view) {
    for (const Eigen::Vector3f& end : ends_of(view)) add_point(cells, column_m, end, sensors[view] - end);
  }
  const Floor floor(cells, column_m, size_m, sensors, static_cast<float>(std::max(options_.min_height_m, 0.1)));

  Tally tally(options_, size_m, floor);
  for (std::uint32_t view = 0; view < count; ++view) {
    for (const Eigen::Vector3f& end : ends_of(view)) tally.mark(1 + view, end);
  }
  for (std::uint32_t view = 0; view < count; ++view) tally.trace(1 + count + view, sensors[view], ends_of(view));
  OccupancyGrid grid = tally.grid();
  grid.cell_m = cell_m;
  grid.origin_m = corner.head<2>() + cell_m * grid.origin_m;
  return grid;
}

}  // namespace tharsis::mapping
