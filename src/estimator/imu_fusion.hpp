#pragma once

#include "estimator/state.hpp"

namespace tharsis {

/// Which halves of the IMU to believe. The accelerometer is believed only with the gyro.
struct ImuTrust {
  bool gyro = false;
  bool accelerometer = false;
};

// What is known of a consumer IMU when it is switched on, as standard deviations.
inline constexpr double kGyroBiasSigma = 0.01;
inline constexpr double kAccelBiasSigma = 0.15;
// And of extrinsics and a clock that nobody has calibrated: a degree, a hand's breadth, and two samples at 100 Hz.
inline constexpr double kExtrinsicRotationSigma = 0.02;
inline constexpr double kLeverArmSigma = 0.1;
inline constexpr double kTimeOffsetSigma = 0.02;

/// Of all the IMU's unknowns before the first scan. What the options fix is known exactly.
InertialVector inertial_sigmas(const Options::Imu& options);

/// Moves the spline between two times by the IMU, and adds its factors to the prior. Returns the part that it had.
ImuUse fuse_imu(State& state, const ImuStream& imu, double from_s, double to_s, ImuTrust trust,
                const Options::Imu& options);

/// Until the innovations have shown better, the IMU is taken for this much noisier than the options say.
inline constexpr double kFirstNoiseScale = 3.0;
/// The noise scale after a scan with this innovation.
double adapted_noise_scale(double scale, double innovation, double step_s);

/// A pose, and its velocity in the parent frame.
struct MovingPose {
  Pose pose;
  Vector6d velocity = Vector6d::Zero();

  /// At a steady velocity, with this pose at `time_s`.
  Guess steady_from(double time_s) const {
    return [at = *this, time_s](double when_s) { return at.pose.plus(at.velocity * (when_s - time_s)); };
  }
};

/// Dead reckoning from the spline at `from_s`: by the readings that are there, then at a steady velocity.
MovingPose dead_reckon(const Trajectory& trajectory, const ImuStream& imu, double from_s, double to_s, ImuTrust trust);

}  // namespace tharsis
