#include <algorithm>
#include <stdexcept>

#include "mapping/dense_map.hpp"
#include "mapping/extension.hpp"
#include "mapping/gnss.hpp"
#include "mapping/map_data.hpp"
#include "mapping/occupancy.hpp"
#include "mapping/pending_scan.hpp"
#include "mapping/refinement.hpp"
#include "mapping/revisits.hpp"
#include "mapping/stitcher.hpp"

namespace tharsis {
namespace mapping {
namespace {

/// Levels the base frame about its first position, and keeps the heading of its x axis.
Pose T_grid_map_of(const Pose& T_base_lidar, const Eigen::Vector3d& up, const Pose& T_map_first) {
  const Eigen::Quaterniond tilt = so3::levelling(T_base_lidar.rotation * up);
  const Eigen::Vector3d forward = tilt * Eigen::Vector3d::UnitX();
  const Eigen::Quaterniond rotation = so3::exp({0, 0, -std::atan2(forward.y(), forward.x())}) * tilt;
  const Eigen::Vector3d pivot = (T_base_lidar * T_map_first * T_base_lidar.inverse()).position;
  return Pose{rotation, pivot - rotation * pivot} * T_base_lidar;
}

}  // namespace
}  // namespace mapping

using namespace mapping;

class Mapper::Impl {
 public:
  Impl(const MappingOptions& options, const Options::Points& ranges)
      : options_(options), ranges_(ranges), stitcher_(options.loops) {
    if (!(options.cloud_voxel_m >= 0.005 && options.cloud_voxel_m <= 100)) {
      throw std::invalid_argument("the point cloud's voxel must be 0.005 to 100 m");
    }
    if (options.cloud) dense_.emplace(options.cloud_voxel_m, options.cloud_keeps_moving, options.refine);
    if (options.refine) sweeps_.emplace();
    if (options.grid) occupancy_.emplace(*options.grid, ranges);
  }

  void extend(const Map& map, const std::optional<Eigen::Isometry3d>& T_map_lidar) {
    if (newest_ || !provisional_.empty() || !path_.scans().empty()) {
      throw std::logic_error("Mapper::extend must come before the first frame");
    }
    constexpr double kFloatReachM = 1e5;
    if (dense_ && map.data_->submaps.front().pose.position.norm() > kFloatReachM) {
      throw std::invalid_argument("the map lies too far from its origin for a point cloud in floats");
    }
    Extension extension(map, map.data_->submaps, ranges_);
    if (T_map_lidar) extension.localizer.set_initial_pose(*T_map_lidar);
    extension_ = std::move(extension);
    saved_ = map.data_;
    solution_.reset();
  }

  const Localizer* localizer() const { return extension_ ? &extension_->localizer : nullptr; }

  void set_base_frame(const Eigen::Isometry3d& T_base_lidar) {
    if (!is_rigid(T_base_lidar))
      throw std::invalid_argument("the extrinsics must be a finite rotation and translation");
    T_base_lidar_ = Pose::from(T_base_lidar);
  }

  void add_gnss(const GnssFix& fix) {
    fixes_.push_back(fix);
    solution_.reset();
  }

  void set_gnss_antenna(const Eigen::Vector3d& p_lidar_gnss) {
    if (!p_lidar_gnss.allFinite()) throw std::invalid_argument("the GNSS antenna's position must be finite");
    p_lidar_gnss_ = p_lidar_gnss;
    solution_.reset();
  }

  void add(const Frame& frame, const Estimate& estimate, const ScanView& cloud) {
    if (estimate.skipped && extension_) extension_->locate(frame);
    if (estimate.skipped) return;
    const ScanView scan = frame.joined_scan() != nullptr ? ScanView(*frame.joined_scan()) : cloud;
    solution_.reset();
    if (frame.revokes_last()) newest_.reset();
    confirm_newest();
    PendingScan& pending = newest_.emplace(PendingScan{frame, estimate, !scan.times_s.empty()});
    if (extension_) pending.link = extension_->locate(frame);
    if (is_tracked(estimate)) {
      const bool wanted = estimate.provisional || stitcher_.wants(Pose::from(estimate.T_odom_lidar));
      if ((options_.loops || options_.map || extension_) && wanted) pending.keyframe = keyframe_of(frame, ranges_);
      if (dense_) pending.points = cloud_of(scan, frame, ranges_);
      if (occupancy_) pending.rays = occupancy_->rays_of(frame, scan);
    }
  }

  const OptimizedTrack& track() { return solution().track; }

  Map::Data map() {
    if (!options_.map) throw std::logic_error("Mapper::map needs MappingOptions::map");
    const Solution& solved = solution();
    if (saved_ && solved.track.map_links == 0) {
      throw InputError("the scans never met the map that was to be extended: start in it, or give an initial pose");
    }
    Map::Data data = saved_ ? *saved_ : Map::Data{{}, solved.track.georeference, T_base_lidar_};
    std::ranges::move(stitcher_.submaps(path_, solved.bodies), std::back_inserter(data.submaps));
    if (data.empty())
      throw InputError("no scan showed a surface, so there is no map: check the input and scan.min_range");
    data.submaps = without_earlier_visits(std::move(data.submaps));
    return data;
  }

  Cloud cloud() {
    if (!dense_) throw std::logic_error("Mapper::cloud needs MappingOptions::cloud");
    return dense_->assemble(solution().bodies);
  }

  OccupancyGrid grid() {
    if (!occupancy_) throw std::logic_error("Mapper::grid needs MappingOptions::grid");
    take_all();
    Solution solved = solution_ ? *solution_ : solve();
    Pose T_grid_map;
    if (solved.track.georeference) {
      T_grid_map = Pose::from(solved.track.georeference->T_enu_map);
    } else if (!solved.bodies.empty()) {
      T_grid_map = T_grid_map_of(solved.track.map_links > 0 ? saved_->T_base_lidar : T_base_lidar_, solved.up,
                                 Pose::from(solved.track.trajectory.poses.front()));
    }
    for (Pose& pose : solved.bodies) pose = T_grid_map * pose;
    OccupancyGrid grid = occupancy_->cast(solved.bodies);
    grid.T_grid_map = T_grid_map.isometry();
    return grid;
  }

 private:
  struct Solution {
    OptimizedTrack track;
    /// T_map_lidar for each scan's points. With refinement, it is not quite the pose at the sweep's end.
    std::vector<Pose> bodies;
    /// In `map`.
    Eigen::Vector3d up;
  };

  void confirm_newest() {
    std::optional<PendingScan> pending = std::exchange(newest_, std::nullopt);
    if (!pending) return;
    if (pending->estimate.provisional || !provisional_.empty()) revised_ = pending->frame.revised_start();
    if (pending->estimate.provisional) return provisional_.push_back(std::move(*pending));
    settle_start();
    take(*pending);
    path_.add_node_if_due(pending->frame);
    if (pending->link) extension_->link(path_, *pending->link);
  }

  void settle_start() {
    for (PendingScan& pending : provisional_) {
      const auto revised = std::ranges::find(revised_, pending.estimate.scan_stamp_ns, &Estimate::scan_stamp_ns);
      if (revised != revised_.end()) {
        // The very first scans were deskewed before the speed was known, or though they needed none.
        const bool smeared = displacement_m(revised->twist - pending.estimate.twist, 10) > 0.5 ||
                             revised->stamp_ns != pending.estimate.stamp_ns;
        if (smeared) pending.keyframe = {};
        pending.spoilt = pending.spoilt || (smeared && pending.skewed);
        pending.estimate = *revised;
      }
      take(pending);
    }
    provisional_.clear();
  }

  void take(const PendingScan& pending) {
    const bool after_break = path_.add(pending.estimate);
    if (after_break) {
      stitcher_.end_submap(path_);
      if (dense_) dense_->end_stretch();
      if (extension_) extension_->end_glimpse();
    }
    const bool usable = is_tracked(pending.estimate) && !pending.spoilt;
    if (sweeps_) sweeps_->add(path_, pending.frame, pending.estimate, after_break, usable);
    if (!usable) return;
    const std::size_t scan = path_.scans().size() - 1;
    if (dense_) dense_->add(scan, path_.scans().back().T_odom_lidar, pending.points);
    if (occupancy_) occupancy_->add(scan, pending.estimate.stamp_ns, pending.rays);
    if (extension_) extension_->add(path_, pending.keyframe);
    stitcher_.add(path_, pending.keyframe);
  }

  void take_all() {
    confirm_newest();
    settle_start();
  }

  /// Loop closures first, then the surfaces, and last what places the whole: a saved map, or the fixes.
  Solution solve() const {
    Solution solved;
    OptimizedTrack& track = solved.track;
    Path path = path_;
    PoseGraph graph = path.graph();
    graph.T_world_map.rotation = so3::levelling(path.up(graph.nodes));
    // A map that was asked for alone stays in step with the odometry's trajectory.
    if (options_.loops) stitcher_.close_loops(path, graph);
    for (const auto& [from, to, motion] : graph.loops) {
      track.loops.push_back({path.scan_of(from).stamp_ns, path.scan_of(to).stamp_ns, motion.T_a_b.isometry()});
    }
    const std::optional<Refined> refined = sweeps_ ? refine(*sweeps_, path, graph) : std::nullopt;
    if (refined) {
      track.thickness = refined->thickness;
      path = path.moved_to(refined->poses);
      graph.nodes = path.graph().nodes;
      graph.odometry = path.graph().odometry;
      for (auto& [from, to, motion] : graph.loops) motion.T_a_b = graph.nodes[from].inverse() * graph.nodes[to];
    } else if (sweeps_) {
      track.warnings.emplace_back("the scans have no plane in common, so nothing was refined");
    }
    if (extension_) {
      const auto submaps_at = [this](const std::vector<Pose>& poses) { return stitcher_.submaps(path_, poses); };
      extension_->join(path, submaps_at, graph, track);
      if (!fixes_.empty()) track.warnings.emplace_back("the GNSS fixes were not used: the saved map places the track");
    } else if (!fixes_.empty()) {
      graph.T_world_map.rotation = so3::levelling(path.up(graph.nodes));
      georeference(path, fixes_, p_lidar_gnss_, graph, track);
    }

    solved.up = path.up(graph.nodes);
    solved.bodies = path.corrected(graph.nodes);
    for (std::size_t i = 0; i < solved.bodies.size(); ++i) {
      track.trajectory.stamps_ns.push_back(path.scans()[i].stamp_ns);
      track.trajectory.poses.push_back(solved.bodies[i].isometry());
      if (refined) solved.bodies[i] = solved.bodies[i] * (refined->poses[i].inverse() * refined->bodies[i]);
    }
    return solved;
  }

  const Solution& solution() {
    if (solution_) return *solution_;
    take_all();
    stitcher_.end_submap(path_);
    return solution_.emplace(solve());
  }

  MappingOptions options_;
  Options::Points ranges_;
  /// It waits for the next frame, which may revoke it.
  std::optional<PendingScan> newest_;
  std::vector<PendingScan> provisional_;
  std::vector<Estimate> revised_;
  Path path_;
  Stitcher stitcher_;
  std::vector<GnssFix> fixes_;
  Eigen::Vector3d p_lidar_gnss_ = Eigen::Vector3d::Zero();
  Pose T_base_lidar_;
  std::optional<DenseMap> dense_;
  std::optional<Sweeps> sweeps_;
  std::optional<Occupancy> occupancy_;
  std::optional<Extension> extension_;
  /// The map that it extends.
  std::shared_ptr<const Map::Data> saved_;
  std::optional<Solution> solution_;
};

Mapper::Mapper(const MappingOptions& options, const Options::Points& ranges)
    : impl_(std::make_unique<Impl>(options, ranges)) {}
Mapper::~Mapper() = default;
Mapper::Mapper(Mapper&& other) noexcept = default;
Mapper& Mapper::operator=(Mapper&& other) noexcept = default;

void Mapper::set_base_frame(const Eigen::Isometry3d& T_base_lidar) { impl_->set_base_frame(T_base_lidar); }
void Mapper::set_gnss_antenna(const Eigen::Vector3d& p_lidar_gnss) { impl_->set_gnss_antenna(p_lidar_gnss); }
void Mapper::add_gnss(const GnssFix& fix) { impl_->add_gnss(fix); }

void Mapper::extend(const Map& map, const std::optional<Eigen::Isometry3d>& T_map_lidar) {
  impl_->extend(map, T_map_lidar);
}
const Localizer* Mapper::localizer() const { return impl_->localizer(); }

void Mapper::add_frame(const Frame& frame, const ScanView& scan) { impl_->add(frame, frame.estimate(), scan); }

void Mapper::add_scan(const ScanView& scan, const Estimate& estimate, const Odometry& odometry) {
  impl_->add(odometry.frame(), estimate, scan);
}

OptimizedTrack Mapper::optimize() { return impl_->track(); }
Map Mapper::map() { return Map(std::make_shared<const Map::Data>(impl_->map())); }
Cloud Mapper::cloud() { return impl_->cloud(); }
OccupancyGrid Mapper::grid() { return impl_->grid(); }

}  // namespace tharsis
