#include <algorithm>
#include <stdexcept>

#include "mapping/dense_map.hpp"
#include "mapping/gnss.hpp"
#include "mapping/loop_finder.hpp"
#include "mapping/map_data.hpp"
#include "mapping/statistics.hpp"
#include "mapping/submap_builder.hpp"

namespace tharsis {
namespace mapping {
namespace {

/// What is kept of a scan until its pose is final.
struct PendingScan {
  Frame frame;
  Estimate estimate;
  bool skewed = false;
  Keyframe keyframe;
  Cloud points;
};

Cloud cloud_of(const ScanView& scan, const Frame& frame, const Options::Points& ranges) {
  const std::vector<Eigen::Vector3f> deskewed = frame.deskew(scan);
  Cloud cloud;
  cloud.points.reserve(scan.size);
  for (std::size_t i = 0; i < scan.size; ++i) {
    const double range_m = scan.point(i).norm();
    if (!(range_m >= ranges.min_range_m && range_m <= ranges.max_range_m) || !deskewed[i].allFinite()) continue;
    cloud.points.push_back(deskewed[i]);
    if (scan.intensities.size() != scan.size) continue;
    cloud.intensities.push_back(std::isfinite(scan.intensities[i]) ? scan.intensities[i] : 0);
  }
  return cloud;
}

/// The rotation that makes the map level: by gravity, or else by taking the sensor to be upright on average.
Eigen::Quaterniond rough_levelling(const PoseGraph& graph) {
  Eigen::Vector3d up = Eigen::Vector3d::Zero();
  for (const PoseGraph::Gravity& gravity : graph.gravity) up += graph.nodes[gravity.node].rotation * gravity.up;
  if (graph.gravity.empty()) {
    for (const Pose& node : graph.nodes) up += node.rotation * Eigen::Vector3d::UnitZ();
  }
  return so3::levelling(up.normalized());
}

}  // namespace
}  // namespace mapping

using namespace mapping;

class Mapper::Impl {
 public:
  Impl(const MappingOptions& options, const Options::Points& ranges) : options_(options), ranges_(ranges) {
    if (!(options.cloud_voxel_m >= 0.005 && options.cloud_voxel_m <= 100)) {
      throw std::invalid_argument("the point cloud's voxel must be 0.005 to 100 m");
    }
    if (options.cloud) dense_.emplace(options.cloud_voxel_m, options.cloud_keeps_moving);
  }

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
    if (estimate.skipped) return;
    const ScanView scan = frame.joined_scan() != nullptr ? ScanView(*frame.joined_scan()) : cloud;
    solution_.reset();
    if (frame.revokes_last()) newest_.reset();
    confirm_newest();
    PendingScan& pending = newest_.emplace(PendingScan{frame, estimate, !scan.times_s.empty(), {}, {}});
    if (is_tracked(estimate)) {
      const bool wanted = estimate.provisional || builder_.wants(Pose::from(estimate.T_odom_lidar));
      if ((options_.loops || options_.map) && wanted) pending.keyframe = keyframe_of(frame, ranges_);
      if (dense_) pending.points = cloud_of(scan, frame, ranges_);
    }
  }

  const OptimizedTrack& track() { return solution().track; }

  Map::Data map() {
    if (!options_.map) throw std::logic_error("Mapper::map needs MappingOptions::map");
    const Solution& solved = solution();
    Map::Data data{{finder_.submaps().begin(), finder_.submaps().end()}, solved.track.georeference, T_base_lidar_};
    if (data.empty())
      throw InputError("no scan showed a surface, so there is no map: check the input and scan.min_range");
    for (std::size_t i = 0; i < data.submaps.size(); ++i) {
      data.submaps[i].pose = solved.nodes[anchors_[i]] * T_anchor_submap(i);
      data.submaps[i].pose.rotation.normalize();
    }
    return data;
  }

  Cloud cloud() {
    if (!dense_) throw std::logic_error("Mapper::cloud needs MappingOptions::cloud");
    return dense_->assemble(path_.corrected(solution().nodes));
  }

 private:
  struct Solution {
    std::vector<Pose> nodes;
    OptimizedTrack track;
  };

  void confirm_newest() {
    std::optional<PendingScan> pending = std::exchange(newest_, std::nullopt);
    if (!pending) return;
    if (pending->estimate.provisional || !provisional_.empty()) revised_ = pending->frame.revised_start();
    if (pending->estimate.provisional) return provisional_.push_back(std::move(*pending));
    settle_start();
    take(*pending);
    path_.add_node_if_due(pending->frame);
  }

  void settle_start() {
    for (PendingScan& pending : provisional_) {
      const auto revised = std::ranges::find(revised_, pending.estimate.stamp_ns, &Estimate::stamp_ns);
      if (revised != revised_.end()) {
        // The very first scans were deskewed before the speed was known.
        const bool smeared = displacement_m(revised->twist - pending.estimate.twist, 10) > 0.5;
        if (smeared) pending.keyframe = {};
        if (smeared && pending.skewed) pending.points = {};
        pending.estimate = *revised;
      }
      take(pending);
    }
    provisional_.clear();
  }

  void take(const PendingScan& pending) {
    if (path_.add(pending.estimate)) {
      end_submap();
      if (dense_) dense_->end_stretch();
    }
    const std::size_t scan = path_.scans().size() - 1;
    const Pose& T_odom_lidar = path_.scans().back().T_odom_lidar;
    if (!is_tracked(pending.estimate)) return;
    if (dense_) dense_->add(scan, T_odom_lidar, pending.points);
    if (pending.keyframe.points.empty()) return;
    builder_.add(pending.keyframe, T_odom_lidar);
    keyframe_scans_.push_back(scan);
    if (builder_.fullness() >= 1) end_submap();
  }

  Pose T_anchor_submap(std::size_t submap) const {
    return path_.scan_of(anchors_[submap]).T_odom_lidar.inverse() * finder_.submaps()[submap].pose;
  }

  void end_submap() {
    if (keyframe_scans_.empty()) return;
    Submap submap = builder_.build();
    std::size_t anchor = path_.scans()[keyframe_scans_[keyframe_scans_.size() / 2]].node;
    Motion step;
    if (!anchors_.empty()) {
      anchor = std::max(anchor, anchors_.back());
      step = Motion{T_anchor_submap(anchors_.size() - 1).inverse()} * path_.between(anchors_.back(), anchor) *
             Motion{path_.scan_of(anchor).T_odom_lidar.inverse() * submap.pose};
    }
    anchors_.push_back(anchor);
    finder_.add(std::move(submap), step);
    if (options_.loops) finder_.search();
    builder_.clear();
    keyframe_scans_.clear();
  }

  void close_loops(PoseGraph& graph) const {
    for (const SubmapLoop& loop : finder_.loops()) {
      if (anchors_[loop.from] == anchors_[loop.to]) continue;
      const Motion motion =
          Motion{T_anchor_submap(loop.from)} * loop.motion * Motion{T_anchor_submap(loop.to).inverse()};
      graph.loops.push_back({anchors_[loop.from], anchors_[loop.to], motion});
      graph.odometry_slack = std::max(graph.odometry_slack, loop.surprise);
    }
    graph.solve();
    const auto disagrees = [&](const PoseGraph::Edge& loop) { return graph.error_of(loop) > std::sqrt(kPoseGate); };
    if (std::erase_if(graph.loops, disagrees) > 0) graph.solve();
  }

  const Solution& solution() {
    if (solution_) return *solution_;
    confirm_newest();
    settle_start();
    end_submap();
    PoseGraph graph = path_.graph();
    graph.T_world_map.rotation = rough_levelling(graph);
    OptimizedTrack track;
    // A map that was asked for alone stays in step with the odometry's trajectory.
    if (options_.loops) close_loops(graph);
    if (!fixes_.empty()) georeference(path_, fixes_, p_lidar_gnss_, graph, track);

    for (const Pose& pose : path_.corrected(graph.nodes)) track.trajectory.poses.push_back(pose.isometry());
    for (const Path::Scan& scan : path_.scans()) track.trajectory.stamps_ns.push_back(scan.stamp_ns);
    for (const auto& [from, to, motion] : graph.loops) {
      track.loops.push_back({path_.scan_of(from).stamp_ns, path_.scan_of(to).stamp_ns, motion.T_a_b.isometry()});
    }
    return solution_.emplace(Solution{std::move(graph.nodes), std::move(track)});
  }

  MappingOptions options_;
  Options::Points ranges_;
  /// It waits for the next frame, which may revoke it.
  std::optional<PendingScan> newest_;
  std::vector<PendingScan> provisional_;
  std::vector<Estimate> revised_;
  Path path_;
  SubmapBuilder builder_;
  /// Of the open submap.
  std::vector<std::size_t> keyframe_scans_;
  LoopFinder finder_;
  /// Per submap, the node that it moves with.
  std::vector<std::size_t> anchors_;
  std::vector<GnssFix> fixes_;
  Eigen::Vector3d p_lidar_gnss_ = Eigen::Vector3d::Zero();
  Pose T_base_lidar_;
  std::optional<DenseMap> dense_;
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

void Mapper::add_frame(const Frame& frame, const ScanView& scan) { impl_->add(frame, frame.estimate(), scan); }

void Mapper::add_scan(const ScanView& scan, const Estimate& estimate, const Odometry& odometry) {
  impl_->add(odometry.frame(), estimate, scan);
}

OptimizedTrack Mapper::optimize() { return impl_->track(); }
Map Mapper::map() { return Map(std::make_shared<const Map::Data>(impl_->map())); }
Cloud Mapper::cloud() { return impl_->cloud(); }

}  // namespace tharsis
