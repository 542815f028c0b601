#include "supervisor/imu_calibration.hpp"

#include <Eigen/SVD>
#include <algorithm>
#include <cmath>
#include <numbers>

#include "base/statistics.hpp"

namespace tharsis {
namespace {

/// A calibration may leave this share of the turning unexplained, in variance. Two smooth motions that have nothing to
/// do with each other reach a tenth within a second.
constexpr double kUnexplainedShare = 0.03;
/// The offsets that are tried are this far apart: within the smoother's own prior.
constexpr double kOffsetStepS = kTimeOffsetSigma / 2;

Eigen::Vector3d rate_between(const TimedPose& from, const TimedPose& to) {
  return so3::log(from.pose.rotation.conjugate() * to.pose.rotation) / (to.time_s - from.time_s);
}

/// Sums over the turn rates of the LiDAR (y) and the gyro's raw readings (x), each less its mean.
struct Comparison {
  double count = 0;
  Eigen::Vector3d lidar_mean = Eigen::Vector3d::Zero();
  Eigen::Vector3d gyro_mean = Eigen::Vector3d::Zero();
  double yy = 0;
  double xx = 0;
  Eigen::Matrix3d yx = Eigen::Matrix3d::Zero();

  /// Per interval, with the best bias.
  double misfit(const Inertial& inertial) const {
    const double scale = inertial.gyro_scale;
    const double agreement = yx.cwiseProduct(inertial.T_lidar_imu.rotation.toRotationMatrix()).sum();
    return std::max(yy + scale * scale * xx - 2 * scale * agreement, 0.0) / count;
  }
  Eigen::Vector3d bias(const Inertial& inertial) const {
    return inertial.gyro_scale * gyro_mean - inertial.T_lidar_imu.rotation.conjugate() * lidar_mean;
  }
};

/// Nothing unless the readings span all the poses.
std::optional<Comparison> compare(const ImuStream& imu, std::span<const TimedPose> poses, double offset_s) {
  if (poses.size() < 4) return std::nullopt;
  Comparison sums;
  for (std::size_t i = 1; i < poses.size(); ++i) {
    const std::optional<Vector6d> mean = imu.mean(poses[i - 1].time_s + offset_s, poses[i].time_s + offset_s);
    if (!mean) return std::nullopt;
    const Eigen::Vector3d x = mean->head<3>();
    const Eigen::Vector3d y = rate_between(poses[i - 1], poses[i]);
    sums.count += 1;
    sums.lidar_mean += y;
    sums.gyro_mean += x;
    sums.yy += y.squaredNorm();
    sums.xx += x.squaredNorm();
    sums.yx += y * x.transpose();
  }
  sums.lidar_mean /= sums.count;
  sums.gyro_mean /= sums.count;
  sums.yy -= sums.count * sums.lidar_mean.squaredNorm();
  sums.xx -= sums.count * sums.gyro_mean.squaredNorm();
  sums.yx -= sums.count * sums.lidar_mean * sums.gyro_mean.transpose();
  return sums;
}

struct Trial {
  GyroCalibration calibration;
  double misfit = 0;
  double lidar_variance = 0;
};

/// The best unit, rotation and bias at one offset. The rotation stays unless another halves the misfit.
Trial fit_at(const Comparison& sums, Inertial inertial, bool rotates) {
  constexpr double kDegree = std::numbers::pi / 180;
  inertial.gyro_scale = sums.xx * kDegree > sums.yy ? kDegree : 1;
  Trial trial{{inertial, 0}, sums.misfit(inertial), sums.yy / sums.count};
  if (rotates) {
    // Wahba's problem. A trace of the current rotation settles the axis that the motion leaves open.
    const Eigen::Matrix3d yx = inertial.gyro_scale * sums.yx;
    const Eigen::JacobiSVD<Eigen::Matrix3d> svd(
        yx + 1e-4 * yx.norm() * inertial.T_lidar_imu.rotation.toRotationMatrix(),
        Eigen::ComputeFullU | Eigen::ComputeFullV);
    const Eigen::Vector3d signs(1, 1, (svd.matrixU() * svd.matrixV().transpose()).determinant());
    inertial.T_lidar_imu.rotation =
        Eigen::Quaterniond(svd.matrixU() * signs.asDiagonal() * svd.matrixV().transpose()).normalized();
    if (const double misfit = sums.misfit(inertial); 2 * misfit < trial.misfit) {
      // The LiDAR's errors are far from independent, so the intervals do not count as more than one.
      const double sigma_rad = std::sqrt(misfit * sums.count / 3 / svd.singularValues().tail<2>().sum());
      trial.calibration = {inertial, sigma_rad};
      trial.misfit = misfit;
    }
  }
  trial.calibration.inertial.gyro_bias_rad_s = sums.bias(trial.calibration.inertial);
  return trial;
}

bool convinces(const Trial& trial, double current_misfit) {
  return trial.lidar_variance > kGyroTolerance * kGyroTolerance &&
         trial.misfit < kUnexplainedShare * trial.lidar_variance && 4 * trial.misfit < current_misfit &&
         trial.calibration.rotation_sigma_rad < 0.5;
}

}  // namespace

std::optional<RateResidual> rate_residual(const ImuStream& imu, const Inertial& inertial, const TimedPose& from,
                                          const TimedPose& to) {
  const std::optional<Preintegration> delta = inertial.preintegrate(imu, from.time_s, to.time_s);
  const std::optional<Vector6d> mean =
      imu.mean(from.time_s + inertial.time_offset_s, to.time_s + inertial.time_offset_s);
  const double duration_s = to.time_s - from.time_s;
  // Where the readings show a fault themselves, they have been left out already.
  if (!delta || !mean || !delta->variance.head<3>().allFinite()) return std::nullopt;
  const Eigen::Vector3d lidar = rate_between(from, to);
  const Eigen::Vector3d gyro = inertial.gyro_scale * mean->head<3>() - inertial.gyro_bias_rad_s;
  if (kChiSquareGate3 * delta->variance.head<3>().sum() > (gyro * duration_s).squaredNorm()) return std::nullopt;
  return RateResidual{inertial.T_lidar_imu.rotation * gyro - lidar, lidar.norm()};
}

std::optional<Eigen::Vector3d> fit_gyro_bias(const ImuStream& imu, const Inertial& inertial,
                                             std::span<const TimedPose> poses) {
  const std::optional<Comparison> sums = compare(imu, poses, inertial.time_offset_s);
  if (!sums) return std::nullopt;
  const double misfit = sums->misfit(inertial);
  if (misfit > std::max(kGyroTolerance * kGyroTolerance, kUnexplainedShare * sums->yy / sums->count))
    return std::nullopt;
  return sums->bias(inertial);
}

std::optional<GyroCalibration> calibrate_gyro(const ImuStream& imu, const Inertial& current,
                                              std::span<const TimedPose> poses, const Options::Imu& options) {
  if (poses.empty() || imu.readings().empty()) return std::nullopt;
  const auto within = [&](double margin_s) {
    const auto first =
        std::ranges::lower_bound(poses, imu.readings().front().time_s + margin_s, {}, &TimedPose::time_s);
    const auto last = std::ranges::upper_bound(poses, imu.readings().back().time_s - margin_s, {}, &TimedPose::time_s);
    return std::span(first, std::max(first, last));
  };
  // A wrong unit alone shows at once. The rest has more freedom, and takes a longer motion to tell.
  if (const auto sums = compare(imu, within(std::abs(current.time_offset_s)), current.time_offset_s)) {
    const Trial trial = fit_at(*sums, current, false);
    if (convinces(trial, sums->misfit(current))) return trial.calibration;
  }
  const double reach_s = options.fix_time_offset ? std::abs(current.time_offset_s) : kWidestTimeOffsetS;
  const std::span<const TimedPose> inner = within(reach_s);
  const std::optional<Comparison> unshifted = compare(imu, inner, current.time_offset_s);
  if (!unshifted || inner.back().time_s - inner.front().time_s < 1.5 * kMemoryS) return std::nullopt;
  const Trial at_current = fit_at(*unshifted, current, !options.fix_extrinsics);
  Trial best = at_current;
  const int steps = options.fix_time_offset ? -1 : static_cast<int>(std::lround(reach_s / kOffsetStepS));
  for (int step = -steps; step <= steps; ++step) {
    Inertial shifted = current;
    shifted.time_offset_s = step * kOffsetStepS;
    const std::optional<Comparison> sums = compare(imu, inner, shifted.time_offset_s);
    if (!sums) continue;
    // An offset must earn its place: slow motion fits almost any.
    const Trial trial = fit_at(*sums, shifted, !options.fix_extrinsics);
    if (trial.misfit < std::min(best.misfit, at_current.misfit / 2)) best = trial;
  }
  return convinces(best, unshifted->misfit(current)) ? std::optional(best.calibration) : std::nullopt;
}

std::optional<ForceBalance> balance_forces(const ImuStream& imu, const Inertial& inertial,
                                           std::span<const TimedPose> poses) {
  if (poses.size() < 4) return std::nullopt;
  Inertial raw = inertial;
  raw.accel_scale = 1;
  raw.accel_bias_m_s2.setZero();
  ForceBalance balance{Eigen::Vector3d::Zero(), Eigen::Vector3d::Zero(), Eigen::Matrix3d::Zero()};
  double duration_s = 0;
  for (std::size_t i = 1; i < poses.size(); ++i) {
    const std::optional<Preintegration> delta = raw.preintegrate(imu, poses[i - 1].time_s, poses[i].time_s);
    if (!delta || !delta->variance.tail<3>().allFinite()) return std::nullopt;
    // The velocities are means over the first and the last interval, so those count half.
    const double weight = i == 1 || i + 1 == poses.size() ? 0.5 : 1.0;
    const double step_s = weight * (poses[i].time_s - poses[i - 1].time_s);
    const Eigen::Quaterniond R_odom_imu = poses[i - 1].pose.rotation * inertial.T_lidar_imu.rotation;
    balance.raw_force += weight * (R_odom_imu * delta->velocity);
    balance.R_odom_imu += step_s * R_odom_imu.toRotationMatrix();
    duration_s += step_s;
  }
  const auto velocity = [&](std::size_t i) -> Eigen::Vector3d {
    const Eigen::Vector3d& arm = inertial.T_lidar_imu.position;
    return (poses[i + 1].pose * arm - poses[i].pose * arm) / (poses[i + 1].time_s - poses[i].time_s);
  };
  return ForceBalance{balance.raw_force / duration_s, (velocity(poses.size() - 2) - velocity(0)) / duration_s,
                      balance.R_odom_imu / duration_s};
}

Eigen::Vector3d ForceBalance::implied_bias(const Inertial& inertial) const {
  return R_odom_imu.transpose() * (inertial.accel_scale * raw_force + inertial.gravity_m_s2 - acceleration_m_s2);
}

std::optional<AccelerometerKind> kind_of(const ForceBalance& balance) {
  const auto gravity = [&](double scale) { return (balance.acceleration_m_s2 - scale * balance.raw_force).norm(); };
  const std::array misfits = {std::abs(gravity(1) - kGravityMS2), std::abs(gravity(kGravityMS2) - kGravityMS2),
                              gravity(1)};
  const auto* best = std::ranges::min_element(misfits);
  if (*best > kGravityMS2 / 5) return std::nullopt;
  return static_cast<AccelerometerKind>(best - misfits.begin());
}

}  // namespace tharsis
