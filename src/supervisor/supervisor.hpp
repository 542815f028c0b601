#pragma once

#include "base/statistics.hpp"
#include "supervisor/imu_supervisor.hpp"
#include "supervisor/relocalizer.hpp"
#include "supervisor/states.hpp"

namespace tharsis {

/// Asks the monitors, and turns what they find into a decision by the table of states. It is a small value, and it
/// touches neither the state nor the map.
class Supervisor {
 public:
  Supervisor(const Options& options, const Inertial& given, bool imu_trusted)
      : searches_(options.registration.search), imu_(options.imu, given, imu_trusted) {}

  /// Before a scan is solved.
  void expect(const State& predicted, const Measured& measured);
  /// False for a scan that is empty, or that still shows no surface.
  bool worth_solving() const { return !unusable_; }

  /// Whether to try a sample of the points, and whether its solution then leaves no doubt. After one that did, all
  /// points are used for a while.
  bool expects_routine() const;
  bool takes_as_routine(const Solution& sampled, const Measured& measured);
  /// Whether to solve again without the IMU, and whether that solution then proves the IMU wrong.
  bool doubts_imu(const Solution& solution, const Measured& measured) const;
  bool blames_imu(const Solution& with_imu, const Solution& alone, const Measured& measured);
  /// Whether to go on from the solution with a wide inflation: a jerk has mostly been further than expected.
  bool wants_second_solve(const Solution& solution) const;
  bool starts_search(const Solution& solution);
  /// Whether the place is in doubt, so that a solution must win a contest.
  bool doubts_place(const Solution& plain) const;
  /// The forecast and the last accepted pose, unless that is several scans of a fast sensor ago.
  std::vector<Pose> credible_poses() const;
  /// Whether the sensor has moved for a while without a fit.
  bool blind() const { return blind_; }

  /// Whether a direction has lately been open or in doubt. A few poles may hold it, if downsampling keeps their points.
  bool wants_more_points() const { return last_seen_.time_s < last_open_s_ + kMemoryS; }

  /// `contest` is the outcome of one, if it was held and left a doubt.
  Decision decide(const Solution& solution, std::optional<Evidence> contest, Findings& findings);
  /// The scan begins a map.
  void begin_at(const Solution& solution);

  const UsualFit& usual_fit() const { return usual_; }
  const LastSeen& last_seen() const { return last_seen_; }
  ImuSupervisor& imu() { return imu_; }
  const ImuSupervisor& imu() const { return imu_; }

 private:
  bool is_suspect(const Solution& solution) const;
  static constexpr double kNever = -std::numeric_limits<double>::infinity();

  Evidence inspect(const Solution& solution, std::optional<Evidence> contest) const;

  bool searches_;
  ImuSupervisor imu_;
  Phase phase_ = Phase::kTracking;
  double phase_since_s_ = 0;
  UsualFit usual_;
  LastSeen last_seen_;
  /// At the start of the map, for as long as the sensor has not left that place.
  std::optional<View> first_view_;
  /// At the last scan that had points, lost or not.
  Eigen::Vector3d last_usable_position_ = Eigen::Vector3d::Zero();
  double last_range_m_ = 1;
  double last_search_s_ = kNever;
  std::optional<Evidence> unusable_;
  /// Of the last scan, and whether that was a copy of the one before.
  Eigen::Vector4f last_fingerprint_ = Eigen::Vector4f::Zero();
  bool repeats_ = false;
  Forecast forecast_;
  bool missed_scans_ = false;
  bool blind_ = false;
  /// The last scan's fit if it was good, or else none.
  Fit last_good_;
  double period_s_ = 0;
  double now_s_ = 0;
  /// The most of the last second or so.
  double usual_points_ = 0;
  double last_open_s_ = kNever;
  double last_doubted_sample_s_ = kNever;
};

}  // namespace tharsis
