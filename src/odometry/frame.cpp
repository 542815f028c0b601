#include "odometry/frame.hpp"

#include <algorithm>

#include "base/time.hpp"
#include "geometry/sweep_table.hpp"

namespace tharsis {

const Estimate& Frame::estimate() const { return data_->estimate; }

std::vector<Eigen::Vector3f> Frame::points() const {
  if (!data_->sweep) return {};
  const PointColumns& kept = data_->sweep->points;
  Scan scan;
  for (std::size_t i = 0; i < kept.size(); ++i) scan.points.emplace_back(kept[0][i], kept[1][i], kept[2][i]);
  scan.times_s.assign(kept[kPointTime], kept[kPointTime] + kept.size());
  return deskew(scan);
}

std::vector<Eigen::Vector3f> Frame::deskew(const ScanView& scan) const {
  std::vector<Eigen::Vector3f> points(scan.size);
  for (std::size_t i = 0; i < scan.size; ++i) points[i] = scan.point(i);
  const SweepMotion& motion = data_->deskewing;
  if (motion.terms == 1 || scan.times_s.size() != scan.size) return points;

  const SweepTable table(motion);
  for (std::size_t i = 0; i < scan.size; ++i) {
    if (!std::isfinite(scan.times_s[i])) points[i].setConstant(std::numeric_limits<float>::quiet_NaN());
    if (!std::isfinite(scan.times_s[i]) || points[i].isZero(0)) continue;
    const Eigen::Matrix<float, 3, 4> T = table.at(scan.times_s[i]);
    points[i] = T.leftCols<3>() * points[i] + T.col(3);
  }
  return points;
}

const Scan* Frame::joined_scan() const { return data_->joined.get(); }

std::vector<Estimate> Frame::revised_start() const {
  return data_->revised_start ? *data_->revised_start : std::vector<Estimate>();
}

std::optional<Matrix6d> Frame::motion_covariance(TimeNs from_ns, TimeNs to_ns) const {
  const auto time_s = [&](TimeNs stamp_ns) { return data_->time_s + seconds_between(estimate().stamp_ns, stamp_ns); };
  return data_->uncertainty.motion(time_s(from_ns), time_s(to_ns));
}

std::optional<Eigen::Quaterniond> Frame::R_level_odom() const { return data_->R_level_odom; }

std::vector<float> Frame::point_times_s() const {
  if (!data_->sweep) return {};
  const Sweep& sweep = *data_->sweep;
  std::vector<float> times_s(sweep.points.size());
  for (std::size_t i = 0; i < times_s.size(); ++i) {
    times_s[i] = std::clamp(sweep.points[kPointTime][i], sweep.first_s, sweep.last_s) - sweep.last_s;
  }
  return times_s;
}

Eigen::Isometry3d Frame::pose_in_sweep(double time_s) const {
  if (!data_->sweep) return Eigen::Isometry3d::Identity();
  return data_->deskewing.pose(data_->sweep->last_s + static_cast<float>(time_s)).isometry();
}

bool Frame::revokes_last() const { return data_->revokes_last; }

}  // namespace tharsis
