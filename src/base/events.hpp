#pragma once

#include <bitset>
#include <deque>
#include <optional>
#include <string>
#include <vector>

#include "tharsis/events.hpp"

namespace tharsis {

/// events.cpp has the name and the text of each.
enum class EventKind {
  kNoPoints,
  kAllOutOfRange,
  kMillimetres,
  kEqualPointTimes,
  kWidePointTimes,
  kAlreadyDeskewed,
  kFixedFrame,
  kRepeatedScan,
  kJoinedParts,
  kSkippedScan,
  kStrayStamp,
  kClockJump,
  kGap,
  kDegenerate,
  kSensorsDisagree,
  kLost,
  kNoStructure,
  kRelocalizing,
  kJump,
  kPlaceUnconfirmed,
  kNewMap,
  kImuClock,
  kImuGap,
  kImuSilent,
  kImuBursts,
  kImuSpike,
  kGyroClipped,
  kAccelerometerClipped,
  kImuDeadAxis,
  kNoGyro,
  kNoAccelerometer,
  kVibration,
  kGyroInDegrees,
  kAccelerationInG,
  kImuInDegreesAndG,
  kGravityRemoved,
  kImuValidating,
  kImuUnexplained,
  kGyroBias,
  kAccelerometerBias,
  kExtrinsicRotation,
  kLeverArm,
  kTimeOffset,
  kLidarSilent,
  kLidarExtrinsics,
  kWheelsSilent,
  kWheelSlip,
  kWheelReset,
  kCount,
};

/// What holds for one scan. `value` is the figure in the event's text, where it has one.
struct Finding {
  EventKind kind = EventKind::kCount;
  double value = 0;
  /// The sensor that the text begins with, where there may be several. Each has events of its own.
  std::string subject{};
};
using Findings = std::vector<Finding>;

/// Joins the findings of successive scans into events.
class EventLog {
 public:
  /// Once for each scan, with its estimate's stamp. An event ends with the last scan in a row that has its kind.
  void add(TimeNs stamp_ns, const Findings& findings);
  /// For a scan whose stamp the next one may revoke. Its findings show as ongoing, and count from the next `add`.
  void hold(TimeNs stamp_ns, const Findings& findings);

  std::vector<Event> take_ended();
  std::vector<Event> ongoing() const;
  /// The text of the first event of each kind that a user should hear of.
  std::vector<std::string> take_warnings();

 private:
  struct Ongoing {
    EventKind kind;
    std::string subject;
    Event event;
  };

  void record(TimeNs stamp_ns, const Findings& findings);

  std::optional<std::pair<TimeNs, Findings>> held_;
  std::vector<Ongoing> ongoing_;
  std::deque<Event> ended_;
  std::bitset<static_cast<std::size_t>(EventKind::kCount)> warned_;
  std::vector<std::string> warnings_;
};

}  // namespace tharsis
