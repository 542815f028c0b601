#include "odometry/start_up.hpp"

#include "supervisor/deskew_check.hpp"

#include <algorithm>

#include "base/statistics.hpp"

namespace tharsis {
namespace {

/// The motion is found from sweeps at least this far apart, or else their noise would pass for it.
constexpr double kLeastStepS = 0.04;
/// After the speed is found. A replay is done within one scan, and this bounds its work.
constexpr std::size_t kMostScans = 14;

}  // namespace

Measured as_rigid(Measured measured, std::optional<double> after_s) {
  const auto sweep = std::make_shared<Sweep>(*measured.sweep);
  sweep->take_as_deskewed(after_s);
  measured.sweep = sweep;
  return measured;
}

bool StartUp::takes(const Measured& measured, bool in_doubt) const {
  if (finished_ || scans_.empty()) return !finished_;
  const bool lasts = !has_passed(scans_[0].sweep->end_s(), measured.sweep->end_s(), (in_doubt ? 3 : 1) * kMemoryS);
  return revises_ && (!speed_found_ || (lasts && scans_.size() < speed_scan_ + kMostScans));
}

bool StartUp::complete() const {
  const double first_s = scans_[0].sweep->end_s();
  const double now_s = scans_.back().sweep->end_s();
  return scans_.size() > 1 && !has_passed(first_s, now_s) &&
         (has_passed(first_s, now_s + 1.2 * scans_.back().period_s) || scans_.size() == speed_scan_ + kMostScans);
}

void StartUp::finish() {
  finished_ = true;
  scans_ = std::vector<Measured>();
}

void StartUp::forget_first() {
  scans_.clear();
  estimates_.clear();
  middles_.clear();
}

Estimate StartUp::track(const Measured& measured, const Inertial& given, Findings& findings) {
  given_ = given;
  const bool revokes = measured.revokes_last && scans_.back().tentative;
  if (revokes) {
    // Whatever was learnt from the stray scan is void.
    scans_.pop_back();
    estimates_.pop_back();
    motion_ = {};
    speed_found_ = motion_fitted_ = imu_trusted_ = false;
    replay();
  }
  scans_.push_back(measured);
  scans_.back().revokes_last = measured.revokes_last && !revokes;
  estimates_.emplace_back();
  // With no second chance, only an IMU whose units look right may bend the first map.
  if (!revises_)
    imu_trusted_ =
        ImuSupervisor({}, given, true).trust(measured, given).accelerometer || measured.imu->readings().empty();

  const double elapsed_s = measured.sweep->middle_s() - scans_[0].sweep->middle_s();
  if (!speed_found_ && measured.sweep->usable() && elapsed_s > kLeastStepS) {
    find_motion();
  } else {
    process(scans_.size() - 1);
    if (speed_found_) ask_other_sensors();
  }
  const auto halfway =
      std::ranges::lower_bound(middles_, middles_[0].time_s + elapsed_s / 2 - 1e-3, {}, &TimedPose::time_s);
  if (speed_found_ && !motion_fitted_ && !measured.sweep->rigid() && halfway != middles_.end() &&
      middles_.back().time_s - halfway->time_s > kLeastStepS) {
    motion_fitted_ = true;
    motion_ = fit_start_motion(middles_.front(), *halfway, middles_.back());
    const Sweep& first = *scans_[0].sweep;
    const Vector6d change = motion_.guess(first)(first.start_s()).minus(first_start_);
    if (displacement_m(change, first.typical_range_m) > kRangeNoiseM) replay();
  }
  // An IMU that proves wrong so soon has been wrong from the first scan.
  if (revises_ && imu_trusted_ && estimates_.back().imu == ImuUse::kValidating) {
    imu_trusted_ = false;
    replay();
  }
  // The IMU only waits for its turn.
  if (!speed_found_) std::erase_if(findings_, [](const Finding& f) { return f.kind == EventKind::kImuValidating; });
  findings.insert(findings.end(), findings_.begin(), findings_.end());
  Estimate estimate = latest();
  if (!revises_) estimates_.clear();
  return estimate;
}

// A gyro in the wrong unit would ruin the first map, and nothing could then speak against it. So the LiDAR goes first.
void StartUp::find_motion() {
  speed_found_ = true;
  speed_scan_ = scans_.size() - 1;
  asked_others_ = false;
  const Measured& later = scans_.back();
  const double elapsed_s = later.sweep->middle_s() - scans_[0].sweep->middle_s();
  motion_ = search_start_motion(pipeline_.rigid_search(), pipeline_.map(), *later.sweep, elapsed_s);
  // The search gives a move of more than a cell only if the geometry proves it. The pattern of a scan or two is mostly
  // the sensor's own, and would hold the pose back.
  by_geometry_ = motion_.velocity.head<3>().norm() * elapsed_s > later.sweep->least_cell_m;
  const bool has_imu = !later.imu->readings().empty();
  imu_trusted_ = !has_imu;
  // A move within the search's own error leaves the first map as it is.
  const bool moved = displacement_m(motion_.velocity * elapsed_s, later.sweep->typical_range_m) >=
                     RigidSearch::kFoundInflation.shift_m;
  if (moved) {
    replay();
  } else {
    process(speed_scan_);
  }
  ask_other_sensors();
  if (!has_imu) return;
  const bool blind = pipeline_.belief()->state.newest.degeneracy.directions() > 0;
  imu_trusted_ = blind || !is_far_off(rate_residual(*later.imu, given_, middles_.front(), middles_.back()));
  if (!imu_trusted_) return;
  const int inliers_alone = estimates_.back().matches;
  // Within a cell the search is rough, and the IMU would hold on to its error.
  if (moved && !by_geometry_ && !blind) motion_ = {mean_velocity(middles_.front(), middles_.back())};
  replay();
  if (blind || estimates_.back().matches >= kDoubtfulQuality * inliers_alone) return;
  imu_trusted_ = false;
  replay();
}

// Along an open direction the search has found nothing, but the paint or the wheels may know. A map of one or two
// scans can hide that direction, so they are asked whenever it first shows.
void StartUp::ask_other_sensors() {
  const WindowScan& scan = pipeline_.belief()->state.newest;
  if (asked_others_ || (scan.degeneracy.directions() == 0 && !scan.by_intensity)) return;
  asked_others_ = true;
  const Measured& later = scans_[speed_scan_];
  const Sweep& first = *scans_[0].sweep;
  const double elapsed_s = later.sweep->middle_s() - first.middle_s();
  const std::optional<Eigen::Vector3d> travel =
      later.wheels != nullptr ? later.wheels->travel(first.end_s(), later.sweep->end_s()) : std::nullopt;
  if (const std::optional<Vector6d> shift = search_by_intensity(first, *later.sweep, scan, kTopSpeed * elapsed_s)) {
    if (shift->isZero(0)) return;
    motion_.velocity += *shift / elapsed_s - shift->normalized() * shift->normalized().dot(motion_.velocity);
  } else if (travel) {
    const Pose T_lidar_base = later.wheels->T_lidar_base.value_or(Pose());
    Vector6d twist;
    twist << travel->head<2>(), 0, 0, 0, travel->z();
    const Vector6d velocity =
        lever(-T_lidar_base.position) * (rotate_tangent(T_lidar_base.rotation) * twist) / elapsed_s;
    motion_.velocity.head<3>() += scan.degeneracy.open_translations() * (velocity - motion_.velocity).head<3>();
  } else {
    return;
  }
  motion_.acceleration.setZero();
  replay();
}

void StartUp::process(std::size_t scan) {
  if (by_geometry_ && !scans_[scan].sweep->contrast.empty()) {
    const auto plain = std::make_shared<Sweep>(*scans_[scan].sweep);
    plain->contrast.clear();
    scans_[scan].sweep = plain;
  }
  const Measured& measured = scans_[scan];
  findings_.clear();
  estimates_[scan] = scan > 0
                         ? pipeline_.process(measured, findings_)
                         : pipeline_.begin(measured, motion_.guess(*measured.sweep), given_, imu_trusted_, findings_);
  estimates_[scan].stamp_ns = measured.end_ns();
  estimates_[scan].scan_stamp_ns = measured.stamp_ns;
  if (scan == 0) {
    estimates_[0].T_odom_lidar.setIdentity();
    first_start_ = motion_.guess(*measured.sweep)(measured.sweep->start_s());
  }
  const double middle_s = measured.sweep->middle_s();
  if (!measured.sweep->usable() || (!middles_.empty() && middle_s <= middles_.back().time_s)) return;
  middles_.push_back({middle_s, pipeline_.belief()->state.trajectory.spline.pose(middle_s)});
}

void StartUp::replay() {
  middles_.clear();
  for (std::size_t scan = 0; scan < scans_.size(); ++scan) process(scan);
}

bool StartUp::went_badly() const {
  if (!skew_matters(*scans_.front().sweep, motion_.velocity)) return false;
  double best = 0;
  for (const Estimate& estimate : estimates_) {
    if (estimate.surfels == 0) continue;
    const double share = 1.0 * estimate.matches / estimate.surfels;
    if (share < kDoubtfulQuality * best) return true;
    best = std::max(best, share);
  }
  return false;
}

bool StartUp::try_rigid(double least_gain) {
  const auto inliers = [&] {
    double sum = 0;
    for (const Estimate& estimate : estimates_) sum += 1.0 * estimate.matches / std::max(estimate.surfels, 1);
    return sum;
  };
  const double deskewed = inliers();
  const std::vector<Measured> timed = scans_;
  for (Measured& scan : scans_) scan = as_rigid(scan, {});
  if (timed.size() > 1) scans_.back() = as_rigid(timed.back(), timed[timed.size() - 2].sweep->end_s());
  replay();
  if (inliers() >= least_gain * deskewed) return true;
  scans_ = timed;
  replay();
  return false;
}

Estimate StartUp::latest() const {
  Estimate estimate = estimates_.back();
  estimate.provisional = revises_;
  return estimate;
}

}  // namespace tharsis
