#include "odometry/predictor.hpp"

#include <algorithm>
#include <utility>

namespace tharsis {
namespace {

// Accelerations in m/s^2 and rad/s^2: at the start, at least and at most.
constexpr double kLinearAcceleration = 3.0;
constexpr double kAngularAcceleration = 4.0;
constexpr double kLeastLinear = 1.5;
constexpr double kLeastAngular = 4.0;
constexpr double kMostAcceleration = 12.0;
/// Motion comes in bursts and has detail between scans, so the model allows for this multiple of what it has seen.
constexpr double kAgilityMargin = 3.0;
constexpr double kAgilityMemoryS = 2.0;
constexpr double kAccelerationMemoryS = 0.15;
constexpr double kTurningMemoryS = 0.4;
constexpr double kCoastStepS = 0.2;
constexpr double kLeastSegmentS = 0.01;

}  // namespace

Predictor::Predictor(const Options::Spline& options, const ImuStream& imu, ImuCoupling& coupling)
    : options_(options), imu_(imu), coupling_(coupling) {
  model_.acceleration << Eigen::Vector3d::Constant(kLinearAcceleration),
      Eigen::Vector3d::Constant(kAngularAcceleration);
  model_.acceleration_memory_s = kAccelerationMemoryS;
  model_.turning_memory_s = kTurningMemoryS;
}

void Predictor::find_rotation(WindowScan& scan) const {
  const Sweep& sweep = scan.sweep;
  scan.to_middle = SweepMotion::rigid({});
  if (sweep.rigid() || !imu_.integrate(sweep.start_s(), sweep.end_s())) return;
  const auto turn_until = [&](double time_s) {
    return imu_.integrate(sweep.start_s(), time_s).value_or(ImuDelta{}).rotation;
  };
  const Eigen::Quaterniond R_middle_start = turn_until(sweep.middle_s()).conjugate();
  scan.to_middle = SweepMotion::fit(sweep.first_s, sweep.last_s, [&](double time_s) {
    return Pose{.rotation = R_middle_start * turn_until(sweep.stamp_s + time_s)};
  });
}

void Predictor::start(Trajectory& trajectory, WindowScan& scan, const std::function<Pose(double)>& guess,
                      double pose_sigma) {
  const Sweep& sweep = scan.sweep;
  if (!one_segment()) {
    trajectory.start(options_.order, options_.knot_interval_s, sweep.start_s(), sweep.end_s(), guess, model_,
                     pose_sigma);
    coupling_.restart(trajectory);
    middles_ = {};
    return;
  }
  find_rotation(scan);
  poses_ = {{sweep.middle_s(), guess(sweep.middle_s())}};
  trajectory.refit(options_.order, sweep.middle_s() - kLeastSegmentS, sweep.end_s() + options_.prediction_s, poses_);
  trajectory.prior.add({.hessian = Matrix6d::Identity() / (pose_sigma * pose_sigma)},
                       trajectory.spline.sample(sweep.middle_s()));
}

void Predictor::refit(Trajectory& trajectory, std::span<WindowScan* const> window) {
  // The pose of a scan that has left the window stays what it was then.
  const std::size_t kept = std::min(poses_.size(), window.size());
  poses_.erase(poses_.begin(), poses_.end() - static_cast<std::ptrdiff_t>(kept));
  for (TimedPose& known : poses_) known.pose = trajectory.spline.pose(known.time_s);
  const TimedPose& last = poses_.back();
  const TimedPose& before = poses_[poses_.size() - std::min<std::size_t>(poses_.size(), 2)];
  const double time_s = std::max(window.back()->sweep.middle_s(), last.time_s + 1e-6);
  const double share = (time_s - last.time_s) / std::max(last.time_s - before.time_s, kLeastSegmentS);
  poses_.push_back({time_s, last.pose.plus(last.pose.minus(before.pose) * share)});

  const double first_s = std::min(poses_.front().time_s, time_s - kLeastSegmentS);
  trajectory.refit(options_.order, first_s, time_s + options_.prediction_s, poses_);
  // A scan that cannot be used must still leave the segment determined.
  for (std::size_t i = 0; i < poses_.size(); ++i) {
    trajectory.prior.add({.hessian = Matrix6d::Identity()}, trajectory.spline.sample(poses_[i].time_s));
  }
}

// A car, a walker and a drone differ tenfold in how abruptly they move, so the model learns it. It looks at one pose
// per sweep: a real sensor's calibration errors repeat with each turn, and within a sweep they pass for motion.
void Predictor::learn_agility(const TimedPose& middle) {
  const auto [before, last] = std::exchange(middles_, {middles_[1], middle});
  if (!before || !last) return;
  const double first_s = last->time_s - before->time_s;
  const double second_s = middle.time_s - last->time_s;
  if (!(std::min(first_s, second_s) > 0.005 && std::max(first_s, second_s) < 0.5)) return;
  const Vector6d acceleration =
      (middle.pose.minus(last->pose) / second_s - last->pose.minus(before->pose) / first_s) * 2 / (first_s + second_s);
  const auto update = [&](int first, double least) {
    const double seen = kAgilityMargin * kAgilityMargin * acceleration.segment<3>(first).squaredNorm() / 3;
    const double variance = std::lerp(std::pow(model_.acceleration[first], 2), seen, second_s / kAgilityMemoryS);
    model_.acceleration.segment<3>(first).setConstant(std::clamp(std::sqrt(variance), least, kMostAcceleration));
  };
  update(0, kLeastLinear);
  update(3, kLeastAngular);
}

void Predictor::expect_jerks() {
  model_.acceleration.tail<3>() = (1.5 * model_.acceleration.tail<3>()).cwiseMin(kMostAcceleration);
}

bool Predictor::extend(Trajectory& trajectory, std::span<WindowScan* const> window, double reached_s) {
  WindowScan& scan = *window.back();
  if (one_segment()) {
    find_rotation(scan);
    refit(trajectory, window);
    return false;
  }
  trajectory.extend_to(scan.sweep.end_s(), model_);
  return coupling_.propagate(trajectory, reached_s, scan.sweep.end_s());
}

void Predictor::coast(Trajectory& trajectory, double from_s, double to_s) {
  while (from_s < to_s) {
    const double until_s = to_s - from_s < 1.5 * kCoastStepS ? to_s : from_s + kCoastStepS;
    trajectory.forget_before(from_s);
    trajectory.extend_to(until_s, model_);
    coupling_.propagate(trajectory, from_s, until_s);
    from_s = until_s;
  }
}

Inflation Predictor::inflation(const Trajectory& trajectory, double time_s) {
  if (one_segment() || !factorization_.compute(trajectory.prior)) return {};
  const Matrix6d covariance = pose_covariance(factorization_, trajectory.spline.sample(time_s));
  return {static_cast<float>(std::sqrt(covariance.diagonal().head<3>().maxCoeff())),
          static_cast<float>(std::sqrt(covariance.diagonal().tail<3>().maxCoeff()))};
}

}  // namespace tharsis
