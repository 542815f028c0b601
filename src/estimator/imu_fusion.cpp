#include "estimator/imu_fusion.hpp"

#include "estimator/process_noise.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "base/statistics.hpp"

namespace tharsis {
namespace {

/// For what is fixed: far below anything that a measurement can show.
constexpr double kExact = 1e-7;
/// A bias wanders by its size at switch-on in about three hours. So does a clock. Gravity is constant, but the map that
/// it is expressed in tilts, at a third of that rate.
constexpr double kWanderS = 1e4;
/// At this multiple of its noise, the IMU says no more than the motion model.
constexpr double kLargestNoiseScale = 30.0;

InertialVector per_unknown(double gyro_bias, double accel_bias, double gravity, double time_offset, double lever_arm,
                           double rotation) {
  using Eigen::Vector3d;
  InertialVector values;
  values << Vector3d::Constant(gyro_bias), Vector3d::Constant(accel_bias), Vector3d::Constant(gravity), time_offset,
      Vector3d::Constant(lever_arm), Vector3d::Constant(rotation);
  return values;
}

void let_wander(State& state, double duration_s, const Options::Imu& options) {
  // An IMU that is noisier than told also wanders faster.
  const double scale = state.imu_noise_scale;
  const InertialVector size = per_unknown(scale * kGyroBiasSigma, scale * kAccelBiasSigma, kAccelBiasSigma / 3,
                                          options.fix_time_offset ? 0 : kTimeOffsetSigma, 0, 0);
  for (int i = 0; i < Unknown::kInertialCount; ++i) {
    if (size[i] > 0) state.trajectory.prior.relax(i, size[i] * size[i] * duration_s / kWanderS);
  }
}

void hold_calibration(Factor& factor) {
  factor.by_inertial.rightCols<Unknown::kInertialCount - Unknown::kTimeOffset>().setZero();
}

void guess_gravity(Trajectory& trajectory, const ImuStream& imu, double from_s, double to_s) {
  Inertial& inertial = trajectory.inertial;
  const std::optional<Preintegration> delta = inertial.preintegrate(imu, from_s, to_s);
  if (!delta || !delta->variance.tail<3>().allFinite()) return;
  const Eigen::Vector3d force = (trajectory.spline.pose(from_s) * inertial.T_lidar_imu).rotation * delta->velocity;
  inertial.gravity_m_s2 = -kGravityMS2 * force.normalized();
}

}  // namespace

// Gravity is first taken for the mean specific force, so it is off by the carrier's acceleration.
InertialVector inertial_sigmas(const Options::Imu& options) {
  return per_unknown(kGyroBiasSigma, kAccelBiasSigma, first_motion_model().acceleration[0],
                     options.fix_time_offset ? kExact : kTimeOffsetSigma,
                     options.fix_extrinsics ? kExact : kLeverArmSigma,
                     options.fix_extrinsics ? kExact : kExtrinsicRotationSigma);
}

ImuUse fuse_imu(State& state, const ImuStream& imu, double from_s, double to_s, ImuTrust trust,
                const Options::Imu& options) {
  Trajectory& trajectory = state.trajectory;
  // Where the last factor was left open, this one begins.
  const double first_s = std::clamp(trajectory.fused_until_s, from_s - trajectory.spline.interval_s(), from_s);
  trajectory.fused_until_s = to_s;
  if (imu.readings().empty()) return ImuUse::kNone;
  if (!trust.gyro) return ImuUse::kValidating;
  if (!(to_s > from_s)) return state.imu_use;
  let_wander(state, to_s - from_s, options);
  if (trust.accelerometer && !trajectory.inertial.knows_gravity()) guess_gravity(trajectory, imu, from_s, to_s);
  const bool with_accelerometer = trust.accelerometer && trajectory.inertial.knows_gravity();
  const ImuNoise noise{options.gyro_noise_rad_s_sqrt_hz,
                       with_accelerometer ? options.accel_noise_m_s2_sqrt_hz : std::numeric_limits<double>::infinity(),
                       state.imu_noise_scale};

  // One to a knot interval. Shorter ones would see what the spline cannot follow, and the calibration would chase that.
  const double intervals = (to_s - first_s) / trajectory.spline.interval_s();
  const int count = std::max(1, static_cast<int>(std::ceil(intervals - 0.2)));
  const auto linearize = [&] {
    std::vector<Factor> factors;
    for (int i = 0; i < count; ++i) {
      const std::optional<Factor> factor =
          imu_factor(trajectory.spline, trajectory.inertial, imu, std::lerp(first_s, to_s, 1.0 * i / count),
                     std::lerp(first_s, to_s, (i + 1.0) / count), noise);
      if (factor) factors.push_back(*factor);
    }
    return factors;
  };

  // One step brings the spline so near that the factors need not be linearised again when the scan moves it. Before
  // that step, the derivatives by the calibration would be those of another motion.
  NormalEquations equations = trajectory.equations();
  Vector6d information = Vector6d::Zero();
  for (Factor& factor : linearize()) {
    hold_calibration(factor);
    equations.add(factor);
    information += factor.information.diagonal();
  }
  if (information.isZero(0)) return ImuUse::kMissing;
  trajectory.step(equations);
  for (Factor& factor : linearize()) {
    // Nor can scans calibrate anything while noise may pass for their constraints.
    if (intervals <= 0.8 || !state.newest.degeneracy.is_clean()) hold_calibration(factor);
    if (intervals > 0.8) {
      trajectory.prior.add(factor);
      continue;
    }
    trajectory.open_factor = factor;
    trajectory.fused_until_s = first_s;
  }
  trajectory.step(trajectory.equations());
  if (information.head<3>().isZero(0)) return ImuUse::kGyroOnly;
  return information.tail<3>().isZero(0) ? ImuUse::kAccelerometerOnly : ImuUse::kFused;
}

// With a sound IMU the innovation's median is about 2: a scan moves only the few directions that it knows better.
// The logarithm keeps one shock from counting for more than a few scans.
double adapted_noise_scale(double scale, double innovation, double step_s) {
  const double surprise = std::clamp(std::log(std::max(innovation, 1e-9) / 2), -1.0, 3.0);
  return std::clamp(scale * std::exp(memory_share(step_s) * surprise / 2), 1.0, kLargestNoiseScale);
}

MovingPose dead_reckon(const Trajectory& trajectory, const ImuStream& imu, double from_s, double to_s, ImuTrust trust) {
  const Inertial& inertial = trajectory.inertial;
  const SplineSample start = trajectory.spline.sample(from_s);
  const Pose& T_lidar_imu = inertial.T_lidar_imu;
  MovingPose now{start.pose, start.velocity};
  const auto& readings = imu.readings();
  for (auto next = readings.begin(); trust.gyro && next != readings.end() && from_s < to_s; ++next) {
    const double until_s = std::min(next->time_s - inertial.time_offset_s, to_s);
    if (until_s <= from_s) continue;
    const std::optional<Preintegration> delta = inertial.preintegrate(imu, from_s, until_s);
    if (!delta || !delta->variance.head<3>().allFinite()) break;
    const Eigen::Quaterniond R_before = now.pose.rotation * T_lidar_imu.rotation;
    const Eigen::Quaterniond R_after = R_before * delta->rotation;
    const Eigen::Quaterniond rotation = (R_after * T_lidar_imu.rotation.conjugate()).normalized();
    const Eigen::Vector3d rate = R_after * delta->last_rate;
    Eigen::Vector3d change = Eigen::Vector3d::Zero();
    if (trust.accelerometer && inertial.knows_gravity() && delta->variance.allFinite()) {
      change = R_before * delta->velocity + inertial.gravity_m_s2 * (until_s - from_s) +
               (R_before * delta->first_rate).cross(now.pose.rotation * T_lidar_imu.position) -
               rate.cross(rotation * T_lidar_imu.position);
    }
    now.pose = {rotation, now.pose.position + (now.velocity.head<3>() + change / 2) * (until_s - from_s)};
    now.velocity << now.velocity.head<3>() + change, rate;
    from_s = until_s;
  }
  return {now.steady_from(from_s)(to_s), now.velocity};
}

}  // namespace tharsis
