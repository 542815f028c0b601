#include "mapping/path.hpp"

#include <algorithm>

#include "mapping/vertical.hpp"

namespace tharsis::mapping {
namespace {

/// So that a step, even with a gap in it, lies within the 3 s for which a frame has covariances.
constexpr double kNodeIntervalS = 1;
/// Drift that the measured covariance does not know of, per root of a metre.
constexpr double kTranslationDrift = 3e-4;
constexpr double kRotationDriftRad = 2e-5;
/// The estimate of gravity errs by the bias of a MEMS accelerometer: 0.1 m/s^2, over g.
constexpr double kGravityRad = 0.01;
/// It keeps that error for about this long.
constexpr double kGravityMemoryS = 60;
constexpr std::size_t kNormalsPerNode = 100;

}  // namespace

Matrix6d odometry_covariance(const Frame& frame, TimeNs from_ns, TimeNs to_ns, double travel_m, double blind_s) {
  std::optional<Matrix6d> measured = frame.motion_covariance(from_ns, to_ns);
  if (!measured || !measured->allFinite()) {
    measured = Matrix6d::Zero();
    blind_s = std::abs(seconds_between(from_ns, to_ns));
  }
  const double blind = std::min(blind_s, 100.0);
  return *measured + (travel_m + 0.1) * isotropic_covariance(kTranslationDrift, kRotationDriftRad) +
         isotropic_covariance(blind * 2 + std::min(blind, 1.0) * travel_m, std::min(blind * 0.5, 1.0));
}

bool Path::add(const Estimate& estimate) {
  const Pose pose = Pose::from(estimate.T_odom_lidar);
  if (scans_.empty()) {
    node_scans_.push_back(0);
    graph_.nodes.push_back(pose);
  } else if (!is_tracked(estimate)) {
    blind_s_ += std::abs(seconds_between(scans_.back().stamp_ns, estimate.stamp_ns));
  }
  scans_.push_back({estimate.stamp_ns, pose, node_scans_.size() - 1});
  const std::optional<double> break_s = breaks_.add(estimate);
  if (!break_s || scans_.size() == 1) return false;
  blind_s_ = std::max(blind_s_, *break_s);
  broken_ = true;
  return true;
}

void Path::add_node_if_due(const Frame& frame) {
  Scan& scan = scans_.back();
  const Scan& last = scan_of(scan.node);
  const Pose moved = last.T_odom_lidar.inverse() * scan.T_odom_lidar;
  const double travel_m = moved.position.norm();
  const double elapsed_s = std::abs(seconds_between(last.stamp_ns, scan.stamp_ns));
  if (!broken_ && elapsed_s < kNodeIntervalS) return;

  const std::size_t node = node_scans_.size();
  const Matrix6d covariance = odometry_covariance(frame, last.stamp_ns, scan.stamp_ns, travel_m, blind_s_);
  graph_.odometry.push_back({node - 1, node, {moved, covariance, travel_m}});
  graph_.nodes.push_back(scan.T_odom_lidar);
  if (broken_) {
    sections_.push_back(node);
  } else if (const std::optional<Eigen::Vector3d> up = measured_up(frame)) {
    const double deviation_rad = kGravityRad * std::sqrt(std::max(1.0, kGravityMemoryS / elapsed_s));
    graph_.gravity.push_back({node, *up, deviation_rad});
  }
  if (graph_.gravity.empty() && is_tracked(frame.estimate())) {
    const std::vector<Eigen::Vector3f> normals = plane_normals(keyframe_of(frame, {}));
    for (std::size_t i = 0; i < normals.size(); i += normals.size() / kNormalsPerNode + 1) {
      normals_.emplace_back(node, normals[i]);
    }
  }
  node_scans_.push_back(scans_.size() - 1);
  scan.node = node;
  blind_s_ = 0;
  broken_ = false;
}

Motion Path::between(std::size_t from_node, std::size_t to_node) const {
  Motion motion;
  for (std::size_t node = from_node; node < to_node; ++node) motion = motion * graph_.odometry[node].motion;
  return motion;
}

std::vector<Pose> Path::corrected(const std::vector<Pose>& nodes) const {
  std::vector<Pose> poses;
  for (std::size_t i = 0; i < scans_.size(); ++i) {
    const auto following = [&](std::size_t node) {
      return nodes[node] * (graph_.nodes[node].inverse() * scans_[i].T_odom_lidar);
    };
    const std::size_t node = scans_[i].node;
    poses.push_back(following(node));
    if (ends_section(node)) continue;
    const auto span = static_cast<double>(node_scans_[node + 1] - node_scans_[node]);
    poses.back() = interpolate(poses.back(), following(node + 1), static_cast<double>(i - node_scans_[node]) / span);
  }
  return poses;
}

bool Path::ends_section(std::size_t node) const {
  return node + 1 == node_scans_.size() || std::ranges::binary_search(sections_, node + 1);
}

std::size_t Path::nearest_node(std::size_t scan) const {
  const std::size_t node = scans_[scan].node;
  return ends_section(node) || scan - node_scans_[node] <= node_scans_[node + 1] - scan ? node : node + 1;
}

Path Path::moved_to(const std::vector<Pose>& poses) const {
  Path moved = *this;
  std::vector<Pose>& nodes = moved.graph_.nodes;
  for (std::size_t i = 0; i < scans_.size(); ++i) moved.scans_[i].T_odom_lidar = poses[i];
  for (std::size_t node = 0; node < nodes.size(); ++node) nodes[node] = poses[node_scans_[node]];
  for (PoseGraph::Edge& edge : moved.graph_.odometry) edge.motion.T_a_b = nodes[edge.from].inverse() * nodes[edge.to];
  return moved;
}

Eigen::Vector3d Path::up(const std::vector<Pose>& nodes) const {
  Eigen::Vector3d sum = Eigen::Vector3d::Zero();
  for (const PoseGraph::Gravity& gravity : graph_.gravity) sum += nodes[gravity.node].rotation * gravity.up;
  if (!graph_.gravity.empty()) return sum.normalized();
  for (const Pose& node : nodes) sum += node.rotation * Eigen::Vector3d::UnitZ();
  std::vector<Eigen::Vector3f> normals;
  for (const auto& [node, normal] : normals_) normals.emplace_back(nodes[node].rotation.cast<float>() * normal);
  return up_from_planes(normals, sum.isZero() ? Eigen::Vector3d::UnitZ() : sum.normalized());
}

}  // namespace tharsis::mapping
