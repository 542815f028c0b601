#include "odometry/imu_check.hpp"

#include <Eigen/SVD>
#include <algorithm>
#include <cmath>

namespace tharsis {
namespace {

constexpr int kLeastIntervals = 8;
constexpr double kOffsetStepS = 0.005;
constexpr int kOffsetSteps = 12;
/// The share of the turning that the gyro may leave unexplained.
constexpr double kAgreeShare = 0.1;
/// Turn rates that vary by more than this (rad/s) stand well above any LiDAR's noise.
constexpr double kClearRate = 0.04;
constexpr double kLargestBias = 0.15;
constexpr double kMountingSigmaRad = 0.03;
constexpr double kLargestMountingErrorRad = 0.06;
/// Chance gives about 3, but the LiDAR's errors are not independent.
constexpr double kSignificance = 50.0;

/// Sums over the turn rates of the LiDAR (y) and the gyro (x), each less its mean.
struct Comparison {
  double count = 0;
  Eigen::Vector3d lidar_mean = Eigen::Vector3d::Zero();
  Eigen::Vector3d gyro_mean = Eigen::Vector3d::Zero();
  double yy = 0;
  double xx = 0;
  Eigen::Matrix3d yx = Eigen::Matrix3d::Zero();

  double misfit() const { return yy + xx - 2 * yx.trace(); }
};

std::optional<Comparison> compare(const ImuStream& imu, std::span<const TimedPose> poses, double offset_s) {
  Comparison sums;
  for (std::size_t i = 1; i < poses.size(); ++i) {
    const TimedPose& from = poses[i - 1];
    const TimedPose& to = poses[i];
    const auto x = imu.mean_rate(from.time_s + offset_s, to.time_s + offset_s);
    if (!x) continue;
    const Eigen::Vector3d y = so3::log(from.pose.rotation.conjugate() * to.pose.rotation) / (to.time_s - from.time_s);
    sums.count += 1;
    sums.lidar_mean += y;
    sums.gyro_mean += *x;
    sums.yy += y.squaredNorm();
    sums.xx += x->squaredNorm();
    sums.yx += y * x->transpose();
  }
  if (sums.count < kLeastIntervals) return std::nullopt;
  sums.lidar_mean /= sums.count;
  sums.gyro_mean /= sums.count;
  sums.yy -= sums.count * sums.lidar_mean.squaredNorm();
  sums.xx -= sums.count * sums.gyro_mean.squaredNorm();
  sums.yx -= sums.count * sums.lidar_mean * sums.gyro_mean.transpose();
  return sums;
}

/// `turn` is the rotation, or reflection, that fits best, and `strengths` say how well each of its axes was tried.
void judge_mounting(const Comparison& sums, const Eigen::Vector3d& strengths, const Eigen::Matrix3d& turn,
                    double best_misfit, GyroCheck& check) {
  const double noise = best_misfit / (3 * sums.count - 7);
  // A turn of the axes by a small angle a raises the misfit by about a^2 times the strengths across it.
  const double gain = 2 * (strengths.sum() - sums.yx.trace());
  const bool telling = noise < kMountingSigmaRad * kMountingSigmaRad * (strengths[1] + strengths[2]);
  check.mounting_error_rad = std::acos(std::clamp((turn.trace() - 1) / 2, -1.0, 1.0));
  if (gain > kSignificance * noise && check.mounting_error_rad > kLargestMountingErrorRad) {
    check.verdict = GyroVerdict::kWrongMounting;
  } else if (check.bias.norm() < kLargestBias) {
    const bool sure = telling && check.mounting_error_rad < kLargestMountingErrorRad;
    check.verdict = sure ? GyroVerdict::kAgrees : GyroVerdict::kAgreesSoFar;
  }
}

/// Looks for the scale and the turn of the axes that would make the gyro agree.
void diagnose(const Comparison& sums, GyroCheck& check) {
  const Eigen::JacobiSVD<Eigen::Matrix3d> svd(sums.yx, Eigen::ComputeFullU | Eigen::ComputeFullV);
  if (svd.info() != Eigen::Success) return;
  const double explained = svd.singularValues().sum();
  const double best_misfit = std::max(sums.yy - explained * explained / std::max(sums.xx, 1e-30), 0.0);
  const double scale = std::sqrt(sums.xx / sums.yy);
  const bool clear = sums.yy > kClearRate * kClearRate * sums.count;
  const bool explains = best_misfit < kAgreeShare * sums.yy;
  if (!explains && !(clear && sums.misfit() > 3 * kAgreeShare * sums.yy)) return;
  if (scale > 40 && scale < 80) {
    check.verdict = GyroVerdict::kDegrees;
  } else if (std::abs(std::log(scale)) > (explains ? 0.2 : 1.5)) {
    check.verdict = GyroVerdict::kWrongScale;
  } else if (!explains) {
    check.verdict = GyroVerdict::kWrongClock;
  } else {
    judge_mounting(sums, svd.singularValues(), svd.matrixU() * svd.matrixV().transpose(), best_misfit, check);
  }
}

}  // namespace

GyroCheck check_gyro(const ImuStream& imu, std::span<const TimedPose> poses) {
  GyroCheck check;
  const std::optional<Comparison> unshifted = compare(imu, poses, 0);
  if (!unshifted || !(unshifted->yy > 0)) return check;
  Comparison best = *unshifted;
  const auto share = [](const Comparison& sums) { return sums.misfit() / sums.yy; };
  for (int step = -kOffsetSteps; step <= kOffsetSteps; ++step) {
    const std::optional<Comparison> shifted = compare(imu, poses, step * kOffsetStepS);
    // An offset must earn its place: slow motion fits almost any.
    if (shifted && share(*shifted) < std::min(share(best), 0.6 * share(*unshifted))) {
      best = *shifted;
      check.clock_offset_s = step * kOffsetStepS;
    }
  }
  check.bias = best.gyro_mean - best.lidar_mean;
  diagnose(best, check);
  // The best offset at the edge of the search means that the true one is beyond it.
  if (std::abs(check.clock_offset_s) > (kOffsetSteps - 0.5) * kOffsetStepS &&
      check.verdict != GyroVerdict::kUndecided && check.verdict != GyroVerdict::kDegrees &&
      check.mounting_error_rad < 0.5) {
    check.verdict = best.yy > kClearRate * kClearRate * best.count ? GyroVerdict::kWrongClock : GyroVerdict::kUndecided;
  }
  return check;
}

std::optional<ForceBalance> balance_forces(const ImuStream& imu, std::span<const TimedPose> poses, double offset_s) {
  if (std::ssize(poses) <= kLeastIntervals) return std::nullopt;
  Eigen::Vector3d impulse = Eigen::Vector3d::Zero();
  // The velocities are means over the first and the last interval, so those count half.
  for (std::size_t i = 1; i < poses.size(); ++i) {
    const auto delta = imu.integrate(poses[i - 1].time_s + offset_s, poses[i].time_s + offset_s);
    if (!delta) return std::nullopt;
    impulse += (i == 1 || i + 1 == poses.size() ? 0.5 : 1.0) * (poses[i - 1].pose.rotation * delta->velocity);
  }
  const auto velocity = [&](std::size_t i) -> Eigen::Vector3d {
    return (poses[i + 1].pose * imu.position_in_lidar() - poses[i].pose * imu.position_in_lidar()) /
           (poses[i + 1].time_s - poses[i].time_s);
  };
  const std::size_t last = poses.size() - 2;
  const double duration_s = (poses[last].time_s + poses[last + 1].time_s - poses[0].time_s - poses[1].time_s) / 2;
  return ForceBalance{impulse / duration_s, (velocity(last) - velocity(0)) / duration_s};
}

}  // namespace tharsis
