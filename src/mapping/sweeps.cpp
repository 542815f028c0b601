#include "mapping/sweeps.hpp"

#include <algorithm>

#include "mapping/statistics.hpp"

namespace tharsis::mapping {
namespace {

/// One more than the odometry's spline has for a sensor at 10 Hz, so that the correction can follow its errors.
constexpr int kPieces = 3;
/// A sweep that starts within this share of its length from the last one's end follows on from it.
constexpr double kJitterShare = 0.05;

struct StoredPoint {
  /// In the frame at the sweep's end.
  Eigen::Vector3f position;
  std::uint16_t phase = 0;
  std::uint16_t beam = 0;
};
constexpr float kPhaseUnit = 1.F / 4096;

/// A pose at each knot, blended linearly between them.
class Blend {
 public:
  void set(std::size_t knot, const Pose& pose) {
    poses_[knot] = poses_[knot + 1] = pose.isometry().matrix().cast<float>();
  }

  Eigen::Vector3f operator()(float phase, const Eigen::Vector3f& point) const {
    const int knot = static_cast<int>(phase);
    const Eigen::Matrix4f pose = poses_[knot] + (phase - static_cast<float>(knot)) * (poses_[knot + 1] - poses_[knot]);
    const Eigen::Vector4f moved =
        pose.col(0) * point.x() + pose.col(1) * point.y() + pose.col(2) * point.z() + pose.col(3);
    return moved.head<3>();
  }

 private:
  std::array<Eigen::Matrix4f, kPieces + 2> poses_;
};

}  // namespace

void Sweeps::add(const Path& path, const Frame& frame, const Estimate& estimate, bool after_break, bool with_points) {
  const std::vector<Eigen::Vector3f> points = with_points ? frame.points() : std::vector<Eigen::Vector3f>();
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

  Blend skewing;
  for (int i = 0; i <= pieces; ++i) skewing.set(i, sweep.T_end_knot[i].inverse());
  std::vector<StoredPoint> rows;
  std::vector<float> ranges_m;
  for (std::size_t i = 0; i < points.size(); ++i) {
    if (!std::isnormal(points[i].squaredNorm())) continue;
    const auto phase = static_cast<float>(pieces > 0 ? pieces * std::max(0.0, 1 + times_s[i] / span_s) : 0);
    rows.push_back(
        {points[i], static_cast<std::uint16_t>(phase / kPhaseUnit), BeamErrors::beam_of(skewing(phase, points[i]))});
    if (i % 16 == 0) ranges_m.push_back(points[i].norm());
  }
  if (!ranges_m.empty()) ranges_m_.push_back(median_of(std::move(ranges_m)));
  sweep.points = spool_.put(rows);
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

float Sweeps::range_m() const { return ranges_m_.empty() ? 0 : median_of(ranges_m_); }

void Sweeps::place(std::size_t scan, const Knots& knots, const Planes& planes, Placed& placed) const {
  const Sweep& sweep = sweeps_[scan];
  placed.first_knot = sweep.first_knot;
  placed.knots = sweep.T_end_knot.size();
  placed.base = planes.voxel_near(knots[sweep.last_knot()].position);
  placed.sensor = (knots[sweep.last_knot()].position - planes.corner_of(placed.base)).cast<float>();
  placed.up = (knots[sweep.last_knot()].rotation * Eigen::Vector3d::UnitZ()).cast<float>();
  Blend placing;
  for (std::size_t i = 0; i < placed.knots; ++i) {
    Pose pose = knots[sweep.first_knot + i] * sweep.T_end_knot[i].inverse();
    pose.position -= planes.corner_of(placed.base);
    placing.set(i, pose);
  }
  const std::vector<StoredPoint> rows = spool_.get<StoredPoint>(sweep.points);
  placed.points.resize(rows.size());
  placed.phases.resize(rows.size());
  placed.beams.resize(rows.size());
  for (std::size_t i = 0; i < rows.size(); ++i) {
    const auto& [position, phase, beam] = rows[i];
    const Eigen::Vector3f corrected =
        position + BeamErrors::moves_of(position, Eigen::Vector3f::UnitZ()) * planes.beams.correction(beam);
    placed.phases[i] = kPhaseUnit * static_cast<float>(phase);
    placed.points[i] = placing(placed.phases[i], corrected);
    placed.beams[i] = beam;
  }
}

}  // namespace tharsis::mapping
