#pragma once

#include <Eigen/Geometry>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "tharsis/odometry.hpp"
#include "tharsis/recording.hpp"

// The frame `map` is the LiDAR's at the first scan of the mapping run, like that run's `odom`. With loop closure or
// GNSS, what lies in it follows the optimised track.

namespace tharsis {

struct GridOptions {
  double cell_m = 0.05;
  /// What lies between these heights above the floor is an obstacle.
  double min_height_m = 0.15;
  double max_height_m = 1.8;
};

/// What a `Mapper` works towards. Each part costs time or memory only if it is on.
struct MappingOptions {
  bool loops = false;
  /// For `Mapper::map`.
  bool map = false;
  /// For `Mapper::cloud`. The points wait in a nameless file in the temporary folder.
  bool cloud = false;
  double cloud_voxel_m = 0.1;
  bool cloud_keeps_moving = false;
  /// Adjusts all poses and surfaces together. Its points wait in such a file too, as do the grid's.
  bool refine = false;
  /// For `Mapper::grid`.
  std::optional<GridOptions> grid{};
};

/// Where a map lies on the Earth. `enu` points east, north and up from the origin, which is on WGS 84.
struct Georeference {
  double latitude_deg = 0;
  double longitude_deg = 0;
  double height_m = 0;
  Eigen::Isometry3d T_enu_map = Eigen::Isometry3d::Identity();
};

/// Latitude and longitude in degrees, and the height above the ellipsoid.
Eigen::Vector3d to_geodetic(const Georeference& georeference, const Eigen::Vector3d& p_enu);

/// A loop closure: the measured pose of the LiDAR at the later stamp, relative to the earlier.
struct Loop {
  TimeNs from_ns = 0;
  TimeNs to_ns = 0;
  Eigen::Isometry3d T_from_to = Eigen::Isometry3d::Identity();
};

/// The standard deviation of the points off their planes, before and after refinement.
struct Thickness {
  double before_m = 0;
  double after_m = 0;
};

struct OptimizedTrack {
  /// T_map_lidar for every scan that was not skipped.
  PoseTrack trajectory;
  std::vector<Loop> loops;
  /// Set if fixes were used.
  std::optional<Georeference> georeference;
  std::size_t fixes_used = 0;
  std::size_t fixes_rejected = 0;
  std::vector<std::string> warnings;
  /// Set if refinement found planes.
  std::optional<Thickness> thickness{};
  /// The poses, at most one a second, that tie the track to a map that is extended.
  std::size_t map_links = 0;
};

struct Cloud {
  std::vector<Eigen::Vector3f> points;
  /// One per point, or empty if no scan had any.
  std::vector<float> intensities;
};

/// As a `nav_msgs/OccupancyGrid`, in a frame `grid` whose z points up.
struct OccupancyGrid {
  static constexpr std::int8_t kFree = 0;
  static constexpr std::int8_t kOccupied = 100;
  static constexpr std::int8_t kUnknown = -1;

  double cell_m = 0;
  /// The corner with the least x and y.
  Eigen::Vector2d origin_m = Eigen::Vector2d::Zero();
  std::size_t width = 0;
  std::size_t height = 0;
  /// Row by row from that corner. A row runs along x.
  std::vector<std::int8_t> cells;
  /// East-north-up if fixes were used. Otherwise it levels the base frame about the first pose.
  Eigen::Isometry3d T_grid_map = Eigen::Isometry3d::Identity();
};

/// Surfel submaps with their place descriptors. It is never empty and never changes, so copies share it, also between
/// threads.
class Map {
 public:
  /// Reads the bytes of a `.tmap` file. Throws InputError with the reason if they are cut, damaged or too new.
  static Map decode(std::string_view bytes);
  std::string encode() const;
  /// From a point cloud in metres whose z points roughly up. `map` is the cloud's frame, however far away its origin
  /// is. Throws InputError if it shows nothing to localise by.
  static Map from_points(std::span<const Eigen::Vector3d> points);

  std::optional<Georeference> georeference() const;
  /// The extrinsics in the mapping run. It takes poses from `map` into the frame of that run's `trajectory.tum`.
  Eigen::Isometry3d T_base_lidar() const;
  /// In `map`, for display.
  std::vector<MapSurfel> surfels() const;

 private:
  friend class Mapper;
  friend class Localizer;
  struct Data;
  explicit Map(std::shared_ptr<const Data> data) : data_(std::move(data)) {}
  std::shared_ptr<const Data> data_;
};

class Localizer;

/// The SLAM back end: builds maps and a better trajectory from an odometry's frames. Use it from one thread at a time.
class Mapper {
 public:
  /// Give it the odometry's `ranges`. Throws std::invalid_argument for bad options.
  explicit Mapper(const MappingOptions& options = {}, const Options::Points& ranges = {});
  ~Mapper();
  Mapper(Mapper&& other) noexcept;
  Mapper& operator=(Mapper&& other) noexcept;

  /// Only recorded in the map; the identity unless set. Throws std::invalid_argument unless it is rigid and finite.
  void set_base_frame(const Eigen::Isometry3d& T_base_lidar);
  /// The antenna in the LiDAR's frame; zero unless set.
  void set_gnss_antenna(const Eigen::Vector3d& p_lidar_gnss);
  /// Fixes are matched to the scans by their stamps, so they may come early or late.
  void add_gnss(const GnssFix& fix);

  /// Maps on from a saved map, whose frame, base frame and georeference the results keep. `T_map_lidar` is as for
  /// `Localizer::set_initial_pose`. Throws std::logic_error after the first frame.
  void extend(const Map& map, const std::optional<Eigen::Isometry3d>& T_map_lidar = std::nullopt);
  /// What finds the frames' place in that map, or null.
  const Localizer* localizer() const;

  /// Takes every frame in order, at any time after it was made. The dense point cloud needs the frame's scan, and the
  /// grid is fuller with it.
  void add_frame(const Frame& frame, const ScanView& scan = {});
  /// The same for the odometry's last frame, with this estimate in place of its own.
  void add_scan(const ScanView& scan, const Estimate& estimate, const Odometry& odometry);

  /// These three end the open submap and solve the pose graph if anything was added. More scans may follow.
  OptimizedTrack optimize();
  /// Throws std::logic_error unless the options asked for it, and InputError if no surface was seen, or if the track
  /// never met the map that it extends.
  Map map();
  /// In `map`. Throws std::logic_error unless the options asked for it.
  Cloud cloud();
  /// Of all frames so far. It leaves the submap open, so asking for it on the way does not cut the map up. Throws
  /// std::logic_error unless the options asked for it, and InputError if no surface was seen or it has too many cells.
  OccupancyGrid grid();

 private:
  class Impl;
  std::unique_ptr<Impl> impl_;
};

/// Finds an odometry's place in a map, and keeps it there. Use it from one thread at a time.
class Localizer {
 public:
  /// Give it the odometry's `ranges`.
  explicit Localizer(const Map& map, const Options::Points& ranges = {});
  ~Localizer();
  Localizer(Localizer&& other) noexcept;
  Localizer& operator=(Localizer&& other) noexcept;

  /// Starts the search anew from a guess at the next scan's pose, good to about 5 m and 30 degrees.
  /// Throws std::invalid_argument unless it is a finite rotation and translation.
  void set_initial_pose(const Eigen::Isometry3d& T_map_lidar);

  /// Takes every frame in order. Returns its estimate with the pose and covariance in `map`; until the place is found,
  /// returns it as it is, with `Status::kSearching` and `Reason::kNotLocalized`. Those return after a loss of track, a
  /// gap in the scans, a scan that contradicts the map or a new initial pose; the pose is then a guess in `map`.
  Estimate add_frame(const Frame& frame);
  /// The same for the odometry's last frame, with this estimate in place of its own.
  Estimate add_scan(const ScanView& scan, const Estimate& estimate, const Odometry& odometry);

  /// What was returned for the last frame.
  const Estimate& estimate() const;
  /// Nothing until the place is found.
  std::optional<Eigen::Isometry3d> T_map_odom() const;
  /// Whether the map holds the pose now. Outside the map, the odometry alone carries it.
  bool locked() const;

 private:
  class Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace tharsis
