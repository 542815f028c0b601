#pragma once

#include "estimator/estimator.hpp"
#include "supervisor/monitors.hpp"
#include "supervisor/search.hpp"

namespace tharsis {

/// How the sensor was when it was last tracked.
struct LastSeen {
  double time_s = 0;
  MovingPose at;
  /// Where its z has pointed lately: a carrier that sways comes back to that.
  Eigen::Vector3d usual_up = Eigen::Vector3d::UnitZ();
  double top_speed_m_s = 0;

  LastSeen after(double now_s, const SplineSample& now) const;
};

/// A scan that was solved from its prediction.
struct Attempt {
  ImuTrust trust;
  State predicted;
  Solution solution;
};

/// Looks for the sensor in the local map, beyond the reach of registration.
class Relocalizer {
 public:
  struct Scene {
    const Estimator& estimator;
    const Measured& measured;
    const LocalMap& map;
    const UsualFit& usual;
    Costs& costs;
  };

  explicit Relocalizer(const Options& options) : search_(options) {}

  /// The solutions at the poses that fit best, the likeliest first. A `blind` sensor has been without a fit for a
  /// while.
  std::vector<Solution> search(const Scene& scene, const Attempt& attempt, const LastSeen& last, bool blind);

  RigidSearch& rigid_search() { return search_; }

 private:
  RigidSearch search_;
};

}  // namespace tharsis
