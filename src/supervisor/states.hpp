#pragma once

#include <optional>

#include "base/events.hpp"
#include "tharsis/odometry.hpp"

namespace tharsis {

enum class Phase { kTracking, kLost, kRelocalizing };

/// The worst that the monitors found in a scan, from bad to good.
enum class Evidence {
  kFewPoints,
  kNoStructure,
  kPoorFit,
  /// After a search, more than one pose fits.
  kRivals,
  /// After a search, one pose fits, but too little of the scan is in the map to be sure of it.
  kUnconfirmed,
  /// The place is certain, but no gap explains how the sensor got there.
  kJumped,
  kSensorsDisagree,
  kOpenDirection,
  /// Good enough for the pose, but not for the map.
  kDoubtfulFit,
  kGoodFit,
};

enum class MapAction { kKeep, kExtend, kRenew };

/// What becomes of the doubt about the place that a search leaves in the covariance.
enum class Doubt { kHeld, kCleared, kPermanent };

struct Decision {
  Phase next = Phase::kTracking;
  Status status = Status::kOk;
  Reason reason = Reason::kNone;
  MapAction map = MapAction::kKeep;
  Doubt doubt = Doubt::kHeld;
  std::optional<EventKind> event;

  /// Otherwise the pose is the prediction.
  bool accepted() const { return status != Status::kPredicted && status != Status::kLost; }
};

/// The table of states. `overdue` says that the phase has lasted longer than evidence is waited for.
Decision decide(Phase phase, Evidence evidence, bool overdue);

}  // namespace tharsis
