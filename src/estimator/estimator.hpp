#pragma once

#include "estimator/costs.hpp"
#include "estimator/imu_fusion.hpp"
#include "estimator/state.hpp"
#include "sensors/synchronizer.hpp"

namespace tharsis {

/// What the supervisor has decided about the newest scan, and what else decides how it settles.
struct Settling {
  bool mappable = false;
  /// The map needs the scan at once: it is nearly empty, or the next scan is far off.
  bool at_once = false;
};

struct Effort {
  /// How far off the newest scan may be.
  Inflation inflation;
  /// A sample of its points will do.
  bool sampled = false;
};

/// Turns states into states. It holds none, judges nothing, and never tries twice; its only members are scratch memory.
class Estimator {
 public:
  virtual ~Estimator() = default;

  /// Begins a new trajectory over the sweep, which moved as `guess` says and ended there to `pose_sigma`. Of `known`,
  /// only what it has learnt about the IMU and the carrier stays.
  virtual State begin(const State& known, const Measured& measured, const Guess& guess, double pose_sigma,
                      ImuTrust trust) const = 0;
  /// Carries a settled state on to the end of the next sweep.
  virtual State predict(State state, const Measured& measured, ImuTrust trust) const = 0;
  /// Registers the window against the map.
  virtual Solution solve(State state, const LocalMap& map, Effort effort, Costs& costs) const = 0;
  /// Moves the window on, and learns from the scan.
  virtual State settle(const Solution& solution, Settling settling) const = 0;

  /// The pose of a scan's points at a time after its stamp.
  virtual Pose pose_of(const State& state, const WindowScan& scan, double time_s) const = 0;
  /// Up to this time, the spline holds the best estimate.
  virtual double known_until_s(const State& state) const = 0;

  /// Where the state puts a scan's points, relative to `origin`.
  SweepMotion motion_of(const State& state, const WindowScan& scan, const Eigen::Vector3d& origin) const;

 protected:
  /// Hands a scan that has left the window on to the map, if it may enter it.
  void hand_on(const WindowScan& scan, State& state) const;
};

/// For a state whose window holds the terms that count. Without any of the newest scan, it is the prediction.
/// `posterior` saves the factorisation of those terms.
Solution solution_of(State state, const Fit& fit = {}, std::shared_ptr<const Factorization> posterior = nullptr);
/// Adds the scan to the window, and notes the forecast.
void admit(WindowScan scan, State& state);

}  // namespace tharsis
