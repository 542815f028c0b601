#include "odometry/imu_coupling.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numbers>

namespace tharsis {
namespace {

constexpr double kGravity = 9.80665;
constexpr double kProbationS = 3.0;
/// Verdicts against the gyro, and rejections by the solver, before the IMU is given up.
constexpr int kContradictionsToFail = 15;
/// Two sure verdicts are worth this many that rest on one axis.
constexpr int kAgreementsToCouple = 40;
constexpr int kRejectionsToFail = 3;
constexpr int kUncoveredScansToWarn = 10;
constexpr double kLongestIntervalS = 0.5;

// A consumer IMU: what is known at first, and the random walks per square root of a second.
constexpr double kGyroBiasSigma = 0.01;
constexpr double kAccelBiasSigma = 0.15;
constexpr double kGravityTiltSigma = 0.5;
constexpr double kGravityNormSigma = 0.03;
constexpr double kClockOffsetSigmaS = 0.01;
constexpr double kGyroBiasWalk = 1e-4;
constexpr double kAccelBiasWalk = 1e-3;
/// Gravity is constant, but the map that it is expressed in tilts slowly.
constexpr double kGravityWalk = 1e-3;
constexpr double kClockOffsetWalk = 1e-4;

/// The pull of a scan has about as many degrees of freedom as this. If it is mostly more, the IMU is noisier than told.
constexpr double kExpectedPull = 5.0;
constexpr double kImpossiblePull = 1000.0;
constexpr double kLargestNoiseScale = 30.0;

InertialVector per_unknown(double gyro_bias, double accel_bias, double gravity, double clock_offset) {
  InertialVector values;
  values << Eigen::Vector3d::Constant(gyro_bias), Eigen::Vector3d::Constant(accel_bias),
      Eigen::Vector3d::Constant(gravity), clock_offset;
  return values;
}

std::string cause_of(const GyroCheck& check) {
  switch (check.verdict) {
    case GyroVerdict::kDegrees:
      return "the gyro's unit seems to be deg/s: convert it to rad/s";
    case GyroVerdict::kWrongScale:
      return "the gyro's readings have the wrong size for the LiDAR's turning: check that its unit is rad/s";
    case GyroVerdict::kWrongMounting:
      return "the IMU's mounting seems to be wrong by about " +
             std::to_string(std::lround(check.mounting_error_rad * 180 / std::numbers::pi)) +
             " degrees: check T_lidar_imu or the tf";
    default:
      return "the gyro does not match the LiDAR's turning at any offset up to 50 ms: check the IMU's clock";
  }
}

}  // namespace

ImuCoupling::ImuCoupling(const Options::Imu& options, ImuStream& imu, Warnings& warnings)
    : least_noise_{options.gyro_noise_rad_s_sqrt_hz, options.accel_noise_m_s2_sqrt_hz},
      imu_(imu),
      warnings_(warnings) {}

bool ImuCoupling::propagate(Trajectory& trajectory, double from_s, double to_s) {
  if (!coupled() || !(to_s > from_s)) return false;
  const InertialVector walk = per_unknown(kGyroBiasWalk, kAccelBiasWalk, kGravityWalk, kClockOffsetWalk);
  for (int i = 0; i < Unknown::kInertialCount; ++i) trajectory.prior.relax(i, walk[i] * walk[i] * (to_s - from_s));

  const ImuNoise noise{least_noise_.gyro_rad_s_sqrt_hz * noise_scale_, least_noise_.accel_m_s2_sqrt_hz * noise_scale_};
  const int blocks = std::max(1, static_cast<int>(std::lround(2 * (to_s - from_s) / trajectory.spline.interval_s())));
  const auto add_factors = [&](NormalEquations& equations) {
    int added = 0;
    for (int i = 0; i < blocks; ++i) {
      const auto factor = imu_factor(trajectory, imu_, std::lerp(from_s, to_s, 1.0 * i / blocks),
                                     std::lerp(from_s, to_s, (i + 1.0) / blocks), noise);
      if (factor) equations.add(*factor);
      added += static_cast<int>(factor.has_value());
    }
    return added;
  };
  // One step brings the spline so near that the terms need not be linearised again when the scan moves it.
  equations_ = trajectory.prior;
  if (add_factors(equations_) == 0) return false;
  stepper_.step(equations_, trajectory);
  add_factors(trajectory.prior);
  return true;
}

bool ImuCoupling::withstands(double pull) {
  if (pull < kImpossiblePull) {
    const double surprise = std::clamp(std::log(std::max(pull, 1e-9) / kExpectedPull), -1.0, 3.0);
    noise_scale_ = std::clamp(noise_scale_ * std::exp(0.05 * surprise), 1.0, kLargestNoiseScale);
    return true;
  }
  state_ = State::kProbation;
  poses_.clear();
  noise_scale_ = std::min(2 * noise_scale_, kLargestNoiseScale);
  if (++rejections_ >= kRejectionsToFail) {
    fail("the IMU keeps contradicting the LiDAR: check its mounting (T_lidar_imu or the tf), clock and units");
  }
  return false;
}

void ImuCoupling::fail(const std::string& cause) {
  state_ = State::kFaulty;
  gravity_.reset();
  warnings_.add(Warning::kImuFault, cause + "; going on with the LiDAR alone");
}

bool ImuCoupling::check_samples(const TimedPose& from, const TimedPose& to) {
  const std::optional<ImuDelta> delta = imu_.integrate(from.time_s, to.time_s);
  if (!delta) {
    if (ever_covered_) {
      warnings_.add(Warning::kImuFault, "the IMU's samples have a gap: the LiDAR alone bridges it");
    } else if (++uncovered_scans_ == kUncoveredScansToWarn) {
      warnings_.add(Warning::kImuFault,
                    "no IMU samples at 20 Hz or more cover the scans' times: check the IMU's clock and rate; going on "
                    "with the LiDAR alone");
    }
    return false;
  }
  ever_covered_ = true;
  const double turn_rad = so3::log(from.pose.rotation.conjugate() * to.pose.rotation).norm();
  if (delta->saturated && turn_rad > 1.03 * so3::log(delta->rotation).norm()) {
    warnings_.add(Warning::kImuFault, "the gyro is saturated in fast turns: the LiDAR alone bridges them");
    return false;
  }
  return true;
}

void ImuCoupling::observe(const TimedPose& middle, bool degenerate, Trajectory& trajectory) {
  if (state_ == State::kFaulty || !imu_.ever_fed()) return;
  if (!poses_.empty()) {
    const double step_s = middle.time_s - poses_.back().time_s;
    if (step_s <= 0 || step_s > kLongestIntervalS || !check_samples(poses_.back(), middle)) poses_.clear();
  }
  poses_.push_back(middle);
  while (poses_.size() > 10 && middle.time_s - poses_.front().time_s > kProbationS) poses_.erase(poses_.begin());
  if (state_ == State::kProbation) judge(degenerate, trajectory);
}

bool ImuCoupling::find_gravity(double offset_s) {
  std::optional<ForceBalance> balance = balance_forces(imu_, poses_, offset_s);
  if (!balance) return false;
  if (std::abs(balance->force.norm() - 1) < 0.3) {
    warnings_.add(Warning::kImuInG, "the IMU's acceleration is in g: it is scaled to m/s^2");
    imu_.scale_acceleration(kGravity);
    balance->force *= kGravity;
  }
  const Eigen::Vector3d gravity = balance->acceleration - balance->force;
  if (std::abs(gravity.norm() - kGravity) > 0.2 * kGravity) return false;
  gravity_ = gravity.normalized() * kGravity;
  return true;
}

void ImuCoupling::judge(bool degenerate, Trajectory& trajectory) {
  const GyroCheck check = check_gyro(imu_, poses_);
  const bool agrees = check.verdict == GyroVerdict::kAgrees || check.verdict == GyroVerdict::kAgreesSoFar;
  if (!agrees && check.verdict != GyroVerdict::kUndecided) {
    agreements_ = 0;
    if (++contradictions_ >= kContradictionsToFail) fail(cause_of(check));
    return;
  }
  if (!find_gravity(check.clock_offset_s)) {
    if (agrees && ++contradictions_ >= kContradictionsToFail) {
      fail("the accelerometer does not show gravity: check that its unit is m/s^2 or g, and that gravity is left in");
    }
    return;
  }
  if (agrees) {
    agreements_ += check.verdict == GyroVerdict::kAgrees ? kAgreementsToCouple / 2 : 1;
    contradictions_ = std::max(contradictions_ - 1, 0);
  }
  // Where the LiDAR is blind, an IMU that nothing speaks against is the better bet.
  if (contradictions_ > 0 || (agreements_ < kAgreementsToCouple && !degenerate)) return;
  agreements_ = 0;
  trajectory.inertial << check.bias, Eigen::Vector3d::Zero(), gravity_.value_or(Eigen::Vector3d::Zero()),
      check.clock_offset_s;
  couple(trajectory);
}

void ImuCoupling::couple(Trajectory& trajectory) {
  state_ = State::kCoupled;
  for (int i = 0; i < Unknown::kInertialCount; ++i) trajectory.prior.relax(i, std::numeric_limits<double>::infinity());
  const InertialVector sigma = per_unknown(kGyroBiasSigma, kAccelBiasSigma, kGravityTiltSigma, kClockOffsetSigmaS);
  const Eigen::Vector3d down = trajectory.inertial.segment<3>(Unknown::kGravity).normalized();
  auto hessian = trajectory.prior.hessian();
  hessian.diagonal().head<Unknown::kInertialCount>() += sigma.cwiseAbs2().cwiseInverse();
  hessian.block<3, 3>(Unknown::kGravity, Unknown::kGravity) +=
      down * down.transpose() / (kGravityNormSigma * kGravityNormSigma);
}

void ImuCoupling::restart(Trajectory& trajectory) {
  poses_.clear();
  if (coupled()) couple(trajectory);
}

std::optional<Eigen::Vector3d> ImuCoupling::gravity(const Trajectory& trajectory) const {
  if (coupled()) return trajectory.inertial.segment<3>(Unknown::kGravity);
  return gravity_;
}

Pose ImuCoupling::pose_ahead(const Trajectory& trajectory, double from_s, double to_s) const {
  constexpr double kStepS = 0.005;
  const SplineSample start = trajectory.spline.sample(from_s);
  Pose pose = start.pose;
  Vector6d velocity = start.velocity;
  const Eigen::Vector3d& arm = imu_.position_in_lidar();
  while (coupled() && from_s < to_s) {
    const double until_s = std::min(from_s + kStepS, to_s);
    const auto delta =
        measured_delta(imu_, trajectory.inertial, from_s, until_s, std::numeric_limits<double>::infinity());
    if (!delta || delta->saturated) break;
    const Eigen::Quaterniond rotation = (pose.rotation * delta->rotation).normalized();
    const Eigen::Vector3d change = pose.rotation * (delta->velocity + delta->first_rate.cross(arm)) -
                                   rotation * delta->last_rate.cross(arm) +
                                   trajectory.inertial.segment<3>(Unknown::kGravity) * (until_s - from_s);
    pose = {rotation, pose.position + (velocity.head<3>() + change / 2) * (until_s - from_s)};
    velocity.head<3>() += change;
    velocity.tail<3>() = rotation * delta->last_rate;
    from_s = until_s;
  }
  return pose.plus(velocity * (to_s - from_s));
}

}  // namespace tharsis
