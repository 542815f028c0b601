#include "supervisor/wheel_supervisor.hpp"

#include <utility>

#include "base/statistics.hpp"
#include "factors/wheel_factor.hpp"

namespace tharsis {
namespace {

/// A stretch ends after so many metres or radians, or else after a second: the LiDAR knows that to about 1 %.
constexpr double kStretch = 0.2;
constexpr double kLeastStretchS = 0.19;
constexpr std::size_t kLeastStretches = 5;
constexpr std::size_t kKeptStretches = 100;
/// A tyre's radius changes by this share with its load and speed, and ten times as much slips in normal driving.
constexpr double kLeastScaleSigma = 0.002;
constexpr double kUsualSlip = 10 * kLeastScaleSigma;
/// After so long, the prediction is worth less than a wheel that may still spin.
constexpr double kLongestSpinS = 2;
/// The standard deviation of a median, in median absolute deviations, times the root of the count.
constexpr double kSigmaOfMedian = 1.86;

double median_of(std::vector<float>& values) {
  std::ranges::nth_element(values, values.begin() + std::ssize(values) / 2);
  return values[values.size() / 2];
}

}  // namespace

bool WheelSupervisor::Ratio::known() const { return stretches.size() >= kLeastStretches; }

void WheelSupervisor::Ratio::add(double wheels, double lidar) {
  if (std::abs(lidar) < kStretch / 2) return;
  if (stretches.size() == kKeptStretches) stretches.erase(stretches.begin());
  stretches.push_back(static_cast<float>(wheels / lidar));
  if (!known()) return;
  std::vector<float> values = stretches;
  median = median_of(values);
  for (float& value : values) value = std::abs(value - static_cast<float>(median));
  sigma = std::max(kSigmaOfMedian * median_of(values) / std::sqrt(values.size()), kLeastScaleSigma);
}

std::optional<double> WheelSupervisor::scale() const {
  return way_.known() && way_.plausible() ? std::optional(1 / way_.median) : std::nullopt;
}

WheelUse WheelSupervisor::use(const Measured& measured) const {
  const bool needed =
      measured.after_gap || !measured.sweep->usable() || measured.sweep->start_s() < last_unseen_s_ + kMemoryS;
  if (measured.wheels == nullptr || !needed || spin_ || !way_.plausible()) return {};
  // A driver may leave the yaw rate at zero, which must not hold the heading.
  const bool turns = turn_.plausible();
  return {.wanted = true,
          .scales = {1 / way_.median, 1 / way_.median, turns ? 1 / turn_.median : 0},
          .scale_sigmas = {way_.sigma, way_.sigma, turn_.sigma},
          .holds_heading = turns};
}

void WheelSupervisor::compare(const TimedPose& base, const WheelStream& wheels) {
  const TimedPose anchor = anchor_.value_or(base);
  anchor_ = anchor;
  const double duration_s = base.time_s - anchor.time_s;
  if (duration_s < kLeastStretchS) return;
  slip_m_s_.reset();
  const std::optional<Eigen::Vector3d> travel = wheels.travel(anchor.time_s, base.time_s);
  // The logarithm of the motion: what a steady twist would have travelled.
  const Vector6d step = (anchor.pose.inverse() * base.pose).minus({});
  const Eigen::Vector3d way = so3::right_jacobian_inverse(-step.tail<3>()) * step.head<3>();
  const bool ends = std::max(way.norm(), std::abs(step[5])) >= kStretch || duration_s >= kMemoryS;
  if (ends || !travel) anchor_ = base;
  if (!travel) return;

  const double missed_m = std::abs(travel->x() * scale().value_or(1) - way.x());
  const double sigma_m = std::hypot(kWheelForwardNoise * std::sqrt(duration_s), way.x() * kUsualSlip,
                                    way.x() * (way_.plausible() ? way_.sigma : 0));
  if (missed_m > kNormalGate * sigma_m) slip_m_s_ = missed_m / duration_s;
  if (!ends) return;
  way_.add(travel->x(), way.x());
  turn_.add(travel->z(), step[5]);
  carried_m_ = 0;
}

// The prediction's doubt soon grows to let any reading in. A carrier may really brake that hard, but does not speed up
// so. So a wheel that was too fast stays out until most of its excess has gone.
void WheelSupervisor::watch_spin(const Solution& solution, const WheelStream& wheels) {
  const double now_s = solution.state.reached_s;
  const double step_s = solution.state.trajectory.spline.interval_s();
  const double speed_m_s =
      wheels.travel(now_s - step_s, now_s).value_or(Eigen::Vector3d::Zero()).head<2>().norm() / step_s;
  const double excess_m_s = speed_m_s / way_.median - solution.end.velocity.head<3>().norm();
  slip_m_s_ = solution.state.wheels.slip_m_s;
  if (!spin_ && slip_m_s_ && excess_m_s > 0) spin_ = {now_s};
  if (!spin_) return;
  spin_->peak_m_s = std::max(spin_->peak_m_s, excess_m_s);
  slip_m_s_ = spin_->peak_m_s;
  if (excess_m_s < spin_->peak_m_s / 4 || now_s > spin_->since_s + kLongestSpinS) spin_.reset();
}

Matrix6d WheelSupervisor::observe(const Solution& solution, bool seen, const Measured& measured, Findings& findings) {
  Matrix6d drift = Matrix6d::Zero();
  const State& state = solution.state;
  const Sweep& sweep = *measured.sweep;
  const double step_s = sweep.end_s() - std::exchange(last_s_, sweep.end_s());
  if (seen) {
    spin_.reset();
    const Pose base = state.trajectory.spline.pose(sweep.middle_s()) * measured.wheels->T_lidar_base.value_or(Pose());
    compare({sweep.middle_s(), base}, *measured.wheels);
  } else {
    last_unseen_s_ = sweep.end_s();
    anchor_.reset();
    watch_spin(solution, *measured.wheels);
  }
  if (slip_m_s_) findings.push_back({EventKind::kWheelSlip, *slip_m_s_});
  if (seen || !state.wheels.fused) return drift;
  // The scale's error is the same all along, so it grows with the way and not with its root.
  const Eigen::Vector3d step = solution.end.velocity.head<3>() * step_s;
  const double before_m = std::exchange(carried_m_, carried_m_ + step.norm());
  drift.topLeftCorner<3, 3>() = step.normalized() * step.normalized().transpose() * way_.sigma * way_.sigma *
                                (carried_m_ * carried_m_ - before_m * before_m);
  return drift;
}

}  // namespace tharsis
