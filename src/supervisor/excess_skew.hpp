#pragma once

#include "sensors/sweep.hpp"
#include "surfel/local_map.hpp"

namespace tharsis {

/// The least-squares estimate of how much of the deskewing was too much: 0 if none, and towards 1 if all.
struct ExcessSkew {
  /// The estimate times its information, so that those of many sweeps add up.
  double weighted = 0;
  double information = 0;
};

/// A sensor that passes a surface sees it at another time of the sweep than the map did. If both were moved by too
/// much, they are apart by the velocity times that difference, which no change of pose can mend.
/// `motion` takes the points to the map, relative to its origin. `velocity` is in the sensor's axes.
ExcessSkew excess_skew(const LocalMap& map, const Sweep& sweep, const SweepMotion& motion, const Vector6d& velocity);

}  // namespace tharsis
