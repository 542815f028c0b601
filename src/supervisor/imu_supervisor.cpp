#include "supervisor/imu_supervisor.hpp"

#include <algorithm>
#include <numbers>

#include "base/statistics.hpp"
#include "supervisor/monitors.hpp"

namespace tharsis {
namespace {

/// Poses nearer in time than this would show mostly their own noise as a rate.
constexpr double kLeastPoseStepS = 0.08;
/// What the synchroniser keeps, less room for the widest offset.
constexpr double kWindowS = Synchronizer::kKeptS - 4 * kWidestTimeOffsetS;

TimedPose middle_of(const Solution& solution) {
  const double time_s = solution.state.newest.sweep->middle_s();
  return {time_s, solution.state.trajectory.spline.pose(time_s)};
}

}  // namespace

ImuTrust ImuSupervisor::trust(const Measured& measured, const Inertial& inertial) const {
  if (gyro_ != Half::kTrusted) return {};
  if (accelerometer_ != Half::kUnknown || gravity_removed_) return {true, accelerometer_ == Half::kTrusted};
  // No carrier keeps up half a g for long, so a reading near gravity is in m/s^2 and has it.
  const std::deque<ImuReading>& readings = measured.imu->readings();
  if (readings.empty()) return {true, false};
  const double last_s = readings.back().time_s;
  const std::optional<Vector6d> mean =
      measured.imu->mean(std::max(readings.front().time_s, last_s - kMemoryS / 4), last_s);
  return {true, mean && std::abs(inertial.accel_scale * mean->tail<3>().norm() - kGravityMS2) < kGravityMS2 / 2};
}

bool ImuSupervisor::gyro_is_far_off(const Solution& solution, const ImuStream& imu) const {
  const TimedPose now = middle_of(solution);
  const auto before = std::ranges::lower_bound(poses_, now.time_s - kLeastPoseStepS, {}, &TimedPose::time_s);
  if (before == poses_.begin() || solution.state.newest.degeneracy.directions() > 1) return false;
  return is_far_off(rate_residual(imu, solution.state.trajectory.inertial, *(before - 1), now));
}

bool ImuSupervisor::contradicts_gyro(const Forecast& by_imu, const Solution& alone, const Measured& measured) const {
  if (gyro_is_far_off(alone, *measured.imu)) return true;
  if (by_imu.covariance.isZero(0)) return false;
  const Eigen::Vector3d apart = alone.end.pose.minus(by_imu.pose).tail<3>();
  const Eigen::Matrix3d covariance =
      (by_imu.covariance + std::max(alone.variance_factor, 1.0) * alone.covariance).bottomRightCorner<3, 3>();
  // A tenth of the rate is what the priors on the extrinsics and the time offset allow.
  const double tolerance_rad =
      (kGyroTolerance + by_imu.velocity.tail<3>().norm() / 10) * (measured.sweep->end_s() - last_s_);
  return apart.norm() > tolerance_rad && apart.dot(covariance.inverse() * apart) > kChiSquareGate3;
}

bool ImuSupervisor::disputes(const Solution& with_imu, const Solution& alone, const Measured& measured) {
  if (contradicts_gyro(with_imu.state.forecast, alone, measured)) {
    gyro_ = Half::kDisputed;
    // What looked like the accelerometer's fault was this.
    if (accelerometer_ == Half::kDisputed) accelerometer_ = Half::kTrusted;
    since_s_ = measured.sweep->end_s();
    unexplained_.setZero();
    return true;
  }
  // Along a weak direction, an accelerometer can drag the pose off its surfaces faster than the corrections show.
  const bool dragged = with_imu.state.imu_use == ImuUse::kFused && has_slipped(with_imu.fit) &&
                       alone.fit.weakest.inliers * with_imu.fit.weakest.correspondences >
                           2 * with_imu.fit.weakest.inliers * alone.fit.weakest.correspondences &&
                       !has_slipped(alone.fit) && !alone.degenerate() && last_s_ > last_unchecked_s_ + kMemoryS;
  if (dragged) dispute_accelerometer(std::max(unexplained_.norm(), kAccelTolerance));
  return dragged;
}

void ImuSupervisor::dispute_accelerometer(double by_m_s2) {
  disagreement_m_s2_ = by_m_s2;
  unexplained_.setZero();
  accelerometer_ = Half::kDisputed;
  since_s_ = last_s_;
}

void ImuSupervisor::note_jump(double time_s) {
  poses_.clear();
  last_unchecked_s_ = time_s;
}

std::span<const TimedPose> ImuSupervisor::poses_since(double time_s) const {
  return {std::ranges::lower_bound(poses_, time_s, {}, &TimedPose::time_s), poses_.end()};
}

// The scans' corrections to the velocity add up to the acceleration that the IMU missed, while their noise cancels.
void ImuSupervisor::watch_accelerometer(const Solution& solution, const ImuStream& imu, double step_s) {
  if (solution.state.imu_use != ImuUse::kFused) return;
  if (accelerometer_ == Half::kUnknown) {
    accelerometer_ = Half::kTrusted;
    since_s_ = last_s_;
    sound_.fill(solution.state.trajectory.inertial);
  }
  if (std::floor(last_s_ / kMemoryS) > std::floor((last_s_ - step_s) / kMemoryS))
    sound_ = {sound_[1], solution.state.trajectory.inertial};
  // An accelerometer that clips or shakes has been left out already, and the motion model has made the forecast.
  const std::optional<Preintegration> delta =
      solution.state.trajectory.inertial.preintegrate(imu, last_s_ - step_s, last_s_);
  if (!delta || !(delta->variance.tail<3>().maxCoeff() * delta->readings < std::pow(kAccelTolerance * step_s, 2))) {
    last_unchecked_s_ = last_s_;
  }
  // Until gravity and the velocity have settled, and after a stretch that the IMU carried alone, corrections are large.
  if (last_s_ < std::max(since_s_, last_unchecked_s_) + kMemoryS || step_s > kMemoryS / 2) return;
  const Eigen::Vector3d added = solution.end.velocity.head<3>() - solution.state.forecast.velocity.head<3>();
  const double share = std::min(2 * step_s / kMemoryS, 1.0);
  unexplained_ += share * (added / step_s - unexplained_);
  if (unexplained_.norm() < kAccelTolerance) return;
  dispute_accelerometer(unexplained_.norm());
}

std::optional<Recalibration> ImuSupervisor::validate_gyro(const ImuStream& imu, const Inertial& inertial,
                                                          Findings& findings) {
  findings.push_back({last_s_ - since_s_ > kWindowS ? EventKind::kImuUnexplained : EventKind::kImuValidating});
  // Trying every offset takes as long as a scan.
  if (last_s_ < last_calibration_s_ + kMemoryS / 4) return std::nullopt;
  last_calibration_s_ = last_s_;
  Recalibration change{inertial};
  if (const std::optional<GyroCalibration> found = calibrate_gyro(imu, inertial, poses_since(since_s_), options_)) {
    // All that was learnt under the wrong calibration is void.
    change = {found->inertial, inertial_sigmas(options_)};
    change.inertial.accel_bias_m_s2.setZero();
    change.inertial.gravity_m_s2.setZero();
    change.inertial.T_lidar_imu.position = given_.T_lidar_imu.position;
    auto rotation_sigmas = change.sigmas.segment<3>(Unknown::kExtrinsicRotation);
    rotation_sigmas = rotation_sigmas.cwiseMax(found->rotation_sigma_rad);
    accelerometer_ = Half::kUnknown;
    if (found->inertial.gyro_scale < inertial.gyro_scale) findings.push_back({EventKind::kGyroInDegrees});
  } else {
    const std::span<const TimedPose> poses = poses_since(std::max(since_s_, last_s_ - 1.5 * kMemoryS));
    if (poses.empty() || poses.back().time_s - poses.front().time_s < kMemoryS) return std::nullopt;
    const std::optional<Eigen::Vector3d> bias = fit_gyro_bias(imu, inertial, poses);
    if (!bias) return std::nullopt;
    change.inertial.gyro_bias_rad_s = *bias;
    change.sigmas.segment<3>(Unknown::kGyroBias).setConstant(kGyroBiasSigma);
    const double step_rad_s = (*bias - inertial.gyro_bias_rad_s).norm();
    if (step_rad_s > kGyroTolerance) findings.push_back({EventKind::kGyroBias, step_rad_s});
  }
  gyro_ = Half::kTrusted;
  since_s_ = last_s_;
  return change;
}

/// Returns whether `change` was changed.
bool ImuSupervisor::classify_accelerometer(const ImuStream& imu, Recalibration& change, Findings& findings) {
  if (gravity_removed_) findings.push_back({EventKind::kGravityRemoved});
  const std::span<const TimedPose> poses = poses_since(last_s_ - kMemoryS);
  if (poses.empty() || poses.back().time_s - poses.front().time_s < kMemoryS / 2) return false;
  const std::optional<ForceBalance> balance = balance_forces(imu, change.inertial, poses);
  const std::optional<AccelerometerKind> kind = balance ? kind_of(*balance) : std::nullopt;
  if (!kind || !balance) return false;
  gravity_removed_ = kind == AccelerometerKind::kGravityRemoved;
  if (gravity_removed_) accelerometer_ = Half::kUnknown;
  const double scale = kind == AccelerometerKind::kInG ? kGravityMS2 : 1;
  if (gravity_removed_ || scale == change.inertial.accel_scale) return false;

  const bool in_degrees = std::erase_if(findings, [](Finding f) { return f.kind == EventKind::kGyroInDegrees; }) > 0;
  if (scale > 1) findings.push_back({in_degrees ? EventKind::kImuInDegreesAndG : EventKind::kAccelerationInG});
  change.inertial.accel_scale = scale;
  change.inertial.accel_bias_m_s2.setZero();
  change.inertial.gravity_m_s2.setZero();
  change.sigmas.segment<6>(Unknown::kAccelBias) = inertial_sigmas(options_).segment<6>(Unknown::kAccelBias);
  accelerometer_ = Half::kUnknown;
  return true;
}

// A fault of the accelerometer is constant in its own axes. The ride in a lift starts and ends, and fits no bias.
bool ImuSupervisor::validate_accelerometer(const ImuStream& imu, Recalibration& change, Findings& findings) {
  findings.push_back({EventKind::kSensorsDisagree, disagreement_m_s2_});
  const double from_s = last_s_ - 2 * kMemoryS;
  if (from_s < since_s_) return false;
  // Until it was noticed, the trouble went into these.
  change.inertial.T_lidar_imu.position = sound_[0].T_lidar_imu.position;
  change.inertial.accel_bias_m_s2 = sound_[0].accel_bias_m_s2;
  if (sound_[0].knows_gravity()) change.inertial.gravity_m_s2 = sound_[0].gravity_m_s2;
  const std::span<const TimedPose> poses = poses_since(from_s);
  const std::optional<ForceBalance> early = balance_forces(imu, change.inertial, poses.first((poses.size() + 1) / 2));
  const std::optional<ForceBalance> late = balance_forces(imu, change.inertial, poses.last((poses.size() + 1) / 2));
  if (!early || !late) return false;
  const Eigen::Vector3d bias = late->implied_bias(change.inertial);
  if ((bias - early->implied_bias(change.inertial)).norm() > kAccelTolerance / 2) return false;

  const double step_m_s2 = (bias - change.inertial.accel_bias_m_s2).norm();
  if (step_m_s2 > kAccelTolerance) findings.push_back({EventKind::kAccelerometerBias, step_m_s2});
  change.inertial.accel_bias_m_s2 = bias;
  change.sigmas.segment<3>(Unknown::kAccelBias).setConstant(kAccelBiasSigma);
  change.sigmas.segment<3>(Unknown::kLeverArm) = inertial_sigmas(options_).segment<3>(Unknown::kLeverArm);
  sound_ = {change.inertial, change.inertial};
  accelerometer_ = Half::kTrusted;
  since_s_ = last_s_;
  return true;
}

// Each is said once, when the estimate has stayed away from what was given for a while: it swings as the motion begins.
void ImuSupervisor::report_calibration(const Solution& solution, Findings& findings) {
  const Inertial& now = solution.state.trajectory.inertial;
  const Vector6d apart = now.T_lidar_imu.minus(given_.T_lidar_imu);
  const double offset_s = now.time_offset_s - given_.time_offset_s;
  const double rotation_rad = apart.tail<3>().norm();
  const std::array<std::pair<bool, Finding>, 3> parts = {{
      {rotation_rad > 2 * kExtrinsicRotationSigma,
       {EventKind::kExtrinsicRotation, rotation_rad * 180 / std::numbers::pi}},
      {apart.head<3>().norm() > 2 * kLeverArmSigma, {EventKind::kLeverArm, apart.head<3>().norm()}},
      {std::abs(offset_s) > kNormalGate * kTimeOffsetSigma, {EventKind::kTimeOffset, offset_s}},
  }};
  // Only a LiDAR that fixes the pose can vouch for a calibration.
  const bool checked = is_fused(solution.state.imu_use) && accelerometer_ != Half::kDisputed && !solution.degenerate();
  for (std::size_t i = 0; i < parts.size(); ++i) {
    if (!std::isfinite(agreed_s_[i])) continue;
    if (!parts[i].first || !checked) agreed_s_[i] = last_s_;
    if (last_s_ - agreed_s_[i] < 2 * kMemoryS) continue;
    findings.push_back(parts[i].second);
    agreed_s_[i] = std::numeric_limits<double>::infinity();
  }
}

std::optional<Recalibration> ImuSupervisor::observe(const Solution& solution, const Measured& measured,
                                                    Findings& findings) {
  const double step_s = measured.sweep->end_s() - std::exchange(last_s_, measured.sweep->end_s());
  if (measured.imu->readings().empty()) return std::nullopt;
  const TimedPose middle = middle_of(solution);
  if (!poses_.empty() && middle.time_s - poses_.back().time_s > 2 * kMemoryS) poses_.clear();
  if (poses_.empty() || middle.time_s >= poses_.back().time_s + kLeastPoseStepS) poses_.push_back(middle);
  std::erase_if(poses_, [&](const TimedPose& pose) { return pose.time_s < middle.time_s - kWindowS; });
  if (solution.degenerate()) last_unchecked_s_ = last_s_;

  const Inertial& inertial = solution.state.trajectory.inertial;
  std::optional<Recalibration> result;
  if (gyro_ == Half::kDisputed) result = validate_gyro(*measured.imu, inertial, findings);
  if (gyro_ == Half::kDisputed) return std::nullopt;
  watch_accelerometer(solution, *measured.imu, step_s);
  report_calibration(solution, findings);
  if (accelerometer_ == Half::kTrusted || options_.mode != ImuMode::kTight) return result;

  Recalibration change = result.value_or(Recalibration{inertial});
  if (classify_accelerometer(*measured.imu, change, findings)) return change;
  if (accelerometer_ == Half::kDisputed && validate_accelerometer(*measured.imu, change, findings)) return change;
  return result;
}

}  // namespace tharsis
