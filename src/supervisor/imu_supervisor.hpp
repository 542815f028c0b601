#pragma once

#include "estimator/estimator.hpp"
#include "supervisor/imu_calibration.hpp"

namespace tharsis {

/// Other values for some of the IMU's unknowns, as `Trajectory::reopen` takes them.
struct Recalibration {
  Inertial inertial;
  InertialVector sigmas = InertialVector::Zero();
};

/// Decides which halves of the IMU to believe. Both are believed from the first scan. One that disagrees with the LiDAR
/// is left out until a unit, a calibration or a new bias explains it, or it agrees again.
class ImuSupervisor {
 public:
  /// `given` is what the user said of it. An IMU that is not `trusted` starts in validation.
  ImuSupervisor(const Options::Imu& options, const Inertial& given, bool trusted)
      : options_(options), given_(given), gyro_(trusted ? Half::kTrusted : Half::kDisputed) {}

  ImuTrust trust(const Measured& measured, const Inertial& inertial) const;
  /// Whether the accelerometer felt another motion than the LiDAR saw, while the gyro agrees.
  bool sensors_disagree() const { return gyro_ == Half::kTrusted && accelerometer_ == Half::kDisputed; }

  /// Whether the gyro is so far from the solution's rotation that no calibration within the priors explains it.
  bool gyro_is_far_off(const Solution& solution, const ImuStream& imu) const;
  /// Disputes the half that a sound solution without the IMU contradicts, if there is one.
  bool disputes(const Solution& with_imu, const Solution& alone, const Measured& measured);

  /// After each scan that was accepted.
  std::optional<Recalibration> observe(const Solution& solution, const Measured& measured, Findings& findings);
  /// The next pose does not follow from the last.
  void note_jump(double time_s);

 private:
  enum class Half {
    kTrusted,
    kDisputed,
    /// An accelerometer whose readings are not yet known to be m/s^2 with gravity.
    kUnknown,
  };

  std::span<const TimedPose> poses_since(double time_s) const;
  bool contradicts_gyro(const Forecast& by_imu, const Solution& alone, const Measured& measured) const;
  void dispute_accelerometer(double by_m_s2);
  void watch_accelerometer(const Solution& solution, const ImuStream& imu, double step_s);
  std::optional<Recalibration> validate_gyro(const ImuStream& imu, const Inertial& inertial, Findings& findings);
  bool classify_accelerometer(const ImuStream& imu, Recalibration& change, Findings& findings);
  bool validate_accelerometer(const ImuStream& imu, Recalibration& change, Findings& findings);
  void report_calibration(const Solution& solution, Findings& findings);

  Options::Imu options_;
  Inertial given_;
  Half gyro_;
  Half accelerometer_ = Half::kUnknown;
  /// When a half last changed its state.
  double since_s_ = 0;
  double last_s_ = 0;
  double last_calibration_s_ = 0;
  bool gravity_removed_ = false;
  /// When the rotation, the lever arm and the time offset last agreed with what was given. Infinite once it is said.
  std::array<double, 3> agreed_s_{};
  /// A running mean of what the scans added to the accelerometer's forecasts, in m/s^2.
  Eigen::Vector3d unexplained_ = Eigen::Vector3d::Zero();
  double disagreement_m_s2_ = 0;
  /// The estimates at the last two whole seconds with a trusted accelerometer. The first is older than any dispute.
  std::array<Inertial, 2> sound_;
  /// Of the last few seconds, at the sweeps' middles.
  std::vector<TimedPose> poses_;
  /// When the IMU last carried the pose with no check from the LiDAR.
  double last_unchecked_s_ = -1;
};

}  // namespace tharsis
