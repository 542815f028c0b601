#pragma once

#include <optional>
#include <vector>

#include "factors/imu_factor.hpp"
#include "odometry/imu_check.hpp"
#include "odometry/warnings.hpp"
#include "tharsis/options.hpp"

namespace tharsis {

/// Decides whether the IMU is trusted, and brings it into the trajectory when it is. An IMU starts on probation, so a
/// faulty one never touches the estimate.
class ImuCoupling {
 public:
  ImuCoupling(const Options::Imu& options, ImuStream& imu, Warnings& warnings);

  bool coupled() const { return state_ == State::kCoupled; }

  /// Moves the trajectory's new end by the IMU and adds its terms to the prior. False if there were none.
  bool propagate(Trajectory& trajectory, double from_s, double to_s);

  /// `pull` is by how much the scan raised the prior's cost. False if the IMU cannot have been right: it is then on
  /// probation again, and the scan must be registered without it.
  bool withstands(double pull);

  /// After each scan that was tracked. `middle` is its best-known pose.
  void observe(const TimedPose& middle, bool degenerate, Trajectory& trajectory);

  /// The trajectory has been started anew, and its prior knows nothing of the IMU.
  void restart(Trajectory& trajectory);

  /// In the trajectory's frame.
  std::optional<Eigen::Vector3d> gravity(const Trajectory& trajectory) const;

  /// Dead reckoning from the spline's state at `from_s`: by all samples that are there, then at constant velocity.
  Pose pose_ahead(const Trajectory& trajectory, double from_s, double to_s) const;

 private:
  enum class State { kProbation, kCoupled, kFaulty };

  bool check_samples(const TimedPose& from, const TimedPose& to);
  void judge(bool degenerate, Trajectory& trajectory);
  bool find_gravity(double offset_s);
  void couple(Trajectory& trajectory);
  void fail(const std::string& cause);

  ImuNoise least_noise_;
  ImuStream& imu_;
  Warnings& warnings_;
  State state_ = State::kProbation;
  std::vector<TimedPose> poses_;
  std::optional<Eigen::Vector3d> gravity_;
  bool ever_covered_ = false;
  int uncovered_scans_ = 0;
  int agreements_ = 0;
  int contradictions_ = 0;
  int rejections_ = 0;
  double noise_scale_ = 1;
  Stepper stepper_;
  NormalEquations equations_;
};

}  // namespace tharsis
