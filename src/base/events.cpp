#include "base/events.hpp"

#include <algorithm>
#include <array>
#include <cstdio>
#include <string_view>
#include <utility>

namespace tharsis {
namespace {

/// For a caller who never takes them.
constexpr std::size_t kMostEvents = 10'000;

struct Wording {
  EventKind kind;
  std::string_view name;
  /// "{}" stands for the finding's value.
  std::string_view text;
  bool warns = true;
};

using enum EventKind;
constexpr std::array<Wording, static_cast<std::size_t>(kCount)> kWordings = {{
    {kNoPoints, "no_points", "a scan has no finite, non-zero points: such scans get a predicted pose"},
    {kAllOutOfRange, "out_of_range",
     "scan.min_range and scan.max_range leave a scan no points: such scans get a predicted pose"},
    {kMillimetres, "millimetres",
     "the points are typically {} units away, so they seem to be in millimetres: scale the point clouds to metres"},
    {kEqualPointTimes, "point_times", "a scan's point times are all equal: it is taken as rigid"},
    {kWidePointTimes, "point_times",
     "a scan's point times are not seconds from its stamp, within 2 s: it is taken as rigid"},
    {kAlreadyDeskewed, "already_deskewed",
     "the clouds are already deskewed, though they have point times: they are taken as rigid"},
    {kFixedFrame, "fixed_frame",
     "the point clouds lie around a place {} m from their origin, so they seem to be in a fixed frame: give them in "
     "the sensor's"},
    {kRepeatedScan, "repeated_scan",
     "the driver sends one point cloud again and again while the sensor moves: such scans get a predicted pose"},
    {kJoinedParts, "joined_parts",
     "the clouds are parts of a turn, or come from several LiDARs: every {} are joined into one scan, with one pose"},
    {kSkippedScan, "skipped_scan", "a scan's stamp repeats or goes back: such scans are skipped"},
    {kStrayStamp, "stray_stamp", "the last scan's stamp was {} s ahead of those around it: its pose is withdrawn"},
    {kClockJump, "clock_jump",
     "the scans' clock jumped by {} s: tracking goes on as if it had not, and poses keep the input's stamps"},
    {kGap, "gap", "the scans have a gap of {} s: the pose is predicted across it, and checked against the map"},
    {kDegenerate, "degenerate", "the geometry leaves a direction open: the IMU or the motion model carries it", false},
    {kSensorsDisagree, "sensors_disagree",
     "the LiDAR and the accelerometer disagree by {} m/s^2: all that is in view moves, as in a lift or a convoy, or "
     "the accelerometer is at fault; the poses follow the LiDAR"},
    {kLost, "lost", "the track was lost: such scans have the status 'lost' and a predicted pose"},
    {kNoStructure, "no_structure",
     "a scan shows no surface, as when the sensor is covered: such scans have the status 'lost' and a predicted pose"},
    {kRelocalizing, "relocalizing", "relocalisation has no clear winner yet: the pose is the best guess", false},
    {kJump, "jump", "the sensor was found far from where it was expected: scans may be missing that the stamps hide"},
    {kPlaceUnconfirmed, "place_unconfirmed",
     "relocalisation found no certain place: tracking goes on from the best guess, and the covariance holds the doubt"},
    {kNewMap, "new_map", "the old map was not found again: tracking goes on from the predicted pose"},
    {kImuClock, "imu_clock",
     "no IMU samples at 20 Hz or more cover the scans' times: check the IMU's clock and rate; going on with the LiDAR "
     "alone until they do"},
    {kImuGap, "imu_gap", "the IMU's samples have a gap or come too late: the LiDAR alone bridges it"},
    {kImuSilent, "imu_silent", "the IMU sends only zeros: the LiDAR alone bridges that"},
    {kImuBursts, "imu_bursts", "the IMU's samples are stamped in bursts: they are spread evenly over the time"},
    {kImuSpike, "imu_spike", "single IMU samples are far off: they are left out"},
    {kGyroClipped, "gyro_clipped", "the gyro is saturated in fast turns: that axis is left out meanwhile"},
    {kAccelerometerClipped, "accelerometer_clipped",
     "the accelerometer is saturated by shocks: that axis is left out meanwhile"},
    {kImuDeadAxis, "imu_dead_axis", "an axis of the IMU gives one value all the time: it is left out meanwhile"},
    {kNoGyro, "no_gyro", "the IMU has no gyro: only its accelerometer is used"},
    {kNoAccelerometer, "no_accelerometer", "the IMU has no accelerometer: only its gyro is used"},
    {kVibration, "vibration", "the IMU vibrates by {} m/s^2 or more, so it counts for less: damp its mount"},
    {kGyroInDegrees, "imu_units", "the gyro's readings are in deg/s: they are scaled to rad/s"},
    {kAccelerationInG, "imu_units", "the IMU's acceleration is in g: it is scaled to m/s^2"},
    {kImuInDegreesAndG, "imu_units", "the IMU's readings are in deg/s and in g: they are scaled to rad/s and m/s^2"},
    {kGravityRemoved, "gravity_removed",
     "the accelerometer shows no gravity, so its driver seems to remove it: only the gyro is used"},
    {kImuValidating, "imu_validating",
     "the gyro disagrees with the LiDAR: the IMU is left out until the cause is found", false},
    {kImuUnexplained, "imu_unexplained",
     "the gyro and the LiDAR disagree, whatever the extrinsics, the unit or a time offset up to 0.5 s: check the IMU's "
     "axes and clock; it is left out until they agree"},
    {kGyroBias, "gyro_bias", "the gyro's bias has changed by {} rad/s: it is estimated anew"},
    {kAccelerometerBias, "accelerometer_bias",
     "the accelerometer's bias seems to have changed by {} m/s^2: it is estimated anew"},
    {kExtrinsicRotation, "extrinsics",
     "the IMU's extrinsics were wrong by {} degrees, and the estimated ones are used: correct "
     "T_lidar_imu or the tf"},
    {kLeverArm, "extrinsics",
     "the IMU's extrinsics were wrong by {} m, and the estimated ones are used: correct T_lidar_imu or "
     "the tf"},
    {kTimeOffset, "time_offset",
     "the IMU's clock is {} s ahead of what was assumed, and the estimated time offset is used"},
    {kLidarSilent, "lidar_silent", " gives no points at these times: the others carry on; check its driver and clock"},
    {kLidarExtrinsics, "lidar_extrinsics",
     " had extrinsics that put its points {} m off, and the estimated ones are used: check T_lidar_other or the tf"},
    {kWheelsSilent, "wheels_silent",
     "no wheel odometry covers the scans' times: tracking goes on without it; check its driver and clock"},
    {kWheelSlip, "wheel_slip",
     "the wheels' speed is off by {} m/s, so they are left out meanwhile: they slip, or their unit or extrinsics are "
     "wrong"},
    {kWheelReset, "wheel_reset", "the wheel odometry jumps, as when its odometer is reset: the jump is left out"},
}};

static_assert([] {
  for (std::size_t i = 0; i < kWordings.size(); ++i) {
    if (static_cast<std::size_t>(kWordings[i].kind) != i) return false;
  }
  return true;
}());

std::string text_of(const Wording& wording, const Finding& finding) {
  const double value = finding.value;
  std::string text(wording.text);
  if (const std::size_t place = text.find("{}"); place != std::string::npos) {
    std::array<char, 32> figure{};
    static_cast<void>(std::snprintf(figure.data(), figure.size(), value * value < 1e4 ? "%.3g" : "%.0f", value));
    text.replace(place, 2, figure.data());
  }
  return finding.subject + text;
}

}  // namespace

void EventLog::add(TimeNs stamp_ns, const Findings& findings) {
  const bool revoked = std::ranges::count(findings, EventKind::kStrayStamp, &Finding::kind) > 0;
  if (const auto held = std::exchange(held_, {}); held && !revoked) record(held->first, held->second);
  record(stamp_ns, findings);
}

void EventLog::hold(TimeNs stamp_ns, const Findings& findings) {
  if (const auto held = std::exchange(held_, {{stamp_ns, findings}})) record(held->first, held->second);
}

void EventLog::record(TimeNs stamp_ns, const Findings& findings) {
  const auto same = [](const auto& one) {
    return [&one](const auto& other) { return one.kind == other.kind && one.subject == other.subject; };
  };
  std::erase_if(ongoing_, [&](const Ongoing& open) {
    if (std::ranges::any_of(findings, same(open))) return false;
    if (ended_.size() == kMostEvents) ended_.pop_front();
    ended_.push_back(open.event);
    return true;
  });
  for (const Finding& finding : findings) {
    if (const auto open = std::ranges::find_if(ongoing_, same(finding)); open != ongoing_.end()) {
      open->event.end_ns = std::max(open->event.end_ns, stamp_ns);
      continue;
    }
    const auto index = static_cast<std::size_t>(finding.kind);
    const Wording& wording = kWordings.at(index);
    ongoing_.push_back(
        {finding.kind, finding.subject, {std::string(wording.name), stamp_ns, stamp_ns, text_of(wording, finding)}});
    if (wording.warns && !warned_[index]) warnings_.push_back(ongoing_.back().event.text);
    warned_[index] = true;
  }
}

std::vector<Event> EventLog::take_ended() {
  const std::deque<Event> ended = std::exchange(ended_, {});
  return {ended.begin(), ended.end()};
}

std::vector<Event> EventLog::ongoing() const {
  std::vector<Event> events;
  for (const Ongoing& open : ongoing_) events.push_back(open.event);
  if (!held_) return events;
  for (const Finding& finding : held_->second) {
    const Wording& wording = kWordings.at(static_cast<std::size_t>(finding.kind));
    if (std::ranges::count(events, wording.name, &Event::kind) > 0) continue;
    events.push_back({std::string(wording.name), held_->first, held_->first, text_of(wording, finding)});
  }
  return events;
}

std::vector<std::string> EventLog::take_warnings() { return std::exchange(warnings_, {}); }

}  // namespace tharsis
