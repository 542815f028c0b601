#include "mapping/sweeps.hpp"

#include <algorithm>

#include "geometry/sweep_table.hpp"

namespace tharsis::mapping {
namespace {

/// A sweep that starts within this share of its length from the last one's end follows on from it.
constexpr double kJitterShare = 0.05;
/// A gait sways at 2 Hz and its first multiples. Faster sweeps cannot be in step with those.
constexpr double kFastestSwayHz = 8;

/// `times_s` are before the sweep's end, and all zero if the span is.
std::vector<Sweeps::Point> points_of(const Frame& frame, const std::vector<float>& times_s, float span_s) {
  const auto T_lidar_end = [&](float time_s) { return Pose::from(frame.pose_in_sweep(time_s)).inverse(); };
  const SweepTable skewing(SweepMotion::fit(-span_s, 0, T_lidar_end));
  const std::vector<Eigen::Vector3f> positions = frame.points();
  std::vector<Sweeps::Point> points;
  points.reserve(positions.size());
  for (std::size_t i = 0; i < positions.size(); ++i) {
    if (!std::isnormal(positions[i].squaredNorm())) continue;
    const float phase = span_s > 0 ? Sweeps::kPieces * std::max(0.F, 1 + times_s[i] / span_s) : 0;
    points.push_back({positions[i], static_cast<std::uint16_t>(phase * Sweeps::Point::kTicksPerPiece),
                      beam_of(skewing.at(times_s[i]) * positions[i].homogeneous())});
  }
  return points;
}

}  // namespace

void Sweeps::Placement::set(std::size_t knot, const Pose& transform, const Pose& sensor) {
  starts_[knot].setZero();
  starts_[knot].topLeftCorner<3, 4>() = transform.isometry().affine().cast<float>();
  starts_[knot].col(4).head<3>() = sensor.position.cast<float>();
  starts_[knot].col(5).head<3>() = (sensor.rotation * Eigen::Vector3d::UnitZ()).cast<float>();
  changes_[knot].setZero();
  if (knot > 0) changes_[knot - 1] = starts_[knot] - starts_[knot - 1];
}

void Sweeps::add(const Path& path, const Frame& frame, const Estimate& estimate, bool after_break, bool with_points) {
  const std::vector<float> times_s = with_points ? frame.point_times_s() : std::vector<float>();
  double span_s = times_s.empty() ? 0 : -*std::ranges::min_element(times_s);

  // The pose of the last scan in this one's frame, and how well the step from there is known.
  Pose T_end_last = Pose().plus(-span_s * estimate.twist);
  Matrix6d covariance = odometry_covariance(frame, estimate.stamp_ns, estimate.stamp_ns, 0, span_s);
  bool follows_on = false;
  if (!sweeps_.empty()) {
    const Path::Scan& last = path.scans()[sweeps_.size() - 1];
    const double step_s = std::abs(seconds_between(last.stamp_ns, estimate.stamp_ns));
    T_end_last = Pose::from(estimate.T_odom_lidar).inverse() * last.T_odom_lidar;
    covariance = odometry_covariance(frame, last.stamp_ns, estimate.stamp_ns, T_end_last.position.norm(),
                                     after_break || !is_tracked(estimate) ? step_s : 0);
    follows_on = !after_break && std::abs(step_s - span_s) < kJitterShare * span_s;
    if (follows_on) span_s = step_s;
  }

  Sweep sweep{first_own_knot(sweeps_.size()) - (follows_on ? 1 : 0), {}, {}};
  const int pieces = span_s > 0 ? kPieces : 0;
  for (int i = pieces; i > 0; --i) sweep.T_end_knot.push_back(Pose::from(frame.pose_in_sweep(-span_s * i / pieces)));
  sweep.T_end_knot.emplace_back();

  std::vector<Pose> expected = sweep.T_end_knot;
  // Start-up has revised the poses since it deskewed the points.
  if (frame.estimate().provisional && pieces > 0 && (follows_on || sweeps_.empty())) {
    const Vector6d revision = T_end_last.minus(expected[0]);
    for (int i = 0; i < pieces; ++i) expected[i] = expected[i].plus(revision * (pieces - i) / pieces);
  }
  if (!sweeps_.empty() && !follows_on) {
    edges_.push_back({sweep.first_knot - 1, sweep.first_knot, {T_end_last.inverse() * expected[0], covariance}});
  }
  for (int i = 0; i < pieces; ++i) {
    const std::size_t knot = sweep.first_knot + i;
    edges_.push_back({knot, knot + 1, {expected[i].inverse() * expected[i + 1], covariance / pieces}});
  }

  if (pieces > 0 && span_s * kFastestSwayHz < 1) {
    if (chains_.empty() || chains_.back().last != sweep.first_knot) chains_.push_back({sweep.first_knot});
    chains_.back().last = sweep.last_knot();
  }
  if (with_points) sweep.points = spool_.put(points_of(frame, times_s, static_cast<float>(span_s)));
  sweeps_.push_back(std::move(sweep));
}

Sweeps::Knots Sweeps::knots_at(const std::vector<Pose>& T_map_lidar) const {
  Knots knots;
  for (std::size_t scan = 0; scan < size(); ++scan) {
    const Sweep& sweep = sweeps_[scan];
    while (knots.size() <= sweep.last_knot()) {
      knots.push_back(T_map_lidar[scan] * sweep.T_end_knot[knots.size() - sweep.first_knot]);
    }
  }
  return knots;
}

std::vector<Pose> Sweeps::ends(const Knots& knots) const {
  std::vector<Pose> poses;
  for (const Sweep& sweep : sweeps_) poses.push_back(knots[sweep.last_knot()]);
  return poses;
}

std::vector<Pose> Sweeps::bodies(const Knots& knots) const {
  std::vector<Pose> poses;
  for (const Sweep& sweep : sweeps_) {
    const auto end_by = [&](std::size_t i) { return knots[sweep.first_knot + i] * sweep.T_end_knot[i].inverse(); };
    std::vector<Pose> pieces;
    for (std::size_t i = 1; i < sweep.T_end_knot.size(); ++i)
      pieces.push_back(interpolate(end_by(i - 1), end_by(i), 0.5));
    poses.push_back(pieces.empty() ? end_by(0) : mean_of(pieces));
  }
  return poses;
}

void Sweeps::move(Knots& knots, const std::vector<Pose>& T_map_lidar) const {
  for (std::size_t scan = 0; scan < size(); ++scan) {
    const std::size_t last = sweeps_[scan].last_knot();
    const Pose correction = T_map_lidar[scan] * knots[last].inverse();
    for (std::size_t knot = first_own_knot(scan); knot <= last; ++knot) knots[knot] = correction * knots[knot];
  }
}

PoseGraph Sweeps::graph(Knots knots) const {
  PoseGraph graph;
  graph.nodes = std::move(knots);
  graph.odometry = edges_;
  return graph;
}

Sweeps::Placement Sweeps::placement(std::size_t scan, const Knots& knots, const Eigen::Vector3d& origin) const {
  const Sweep& sweep = sweeps_[scan];
  Placement placement;
  for (std::size_t i = 0; i < sweep.T_end_knot.size(); ++i) {
    const Pose sensor = Pose{.position = -origin} * knots[sweep.first_knot + i];
    placement.set(i, sensor * sweep.T_end_knot[i].inverse(), sensor);
  }
  return placement;
}

}  // namespace tharsis::mapping
