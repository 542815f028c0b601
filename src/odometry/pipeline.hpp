#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "base/workers.hpp"
#include "estimator/intensity_fusion.hpp"
#include "estimator/keyframes.hpp"
#include "odometry/belief.hpp"

namespace tharsis {

/// One scan from its measurements to its estimate: predict, solve, decide, commit.
class Pipeline {
 public:
  Pipeline(const Options& options, int threads);

  /// Forgets all, and makes the first map from a sweep that moved as `guess` says.
  Estimate begin(const Measured& measured, const Guess& guess, const Inertial& given, bool imu_trusted,
                 Findings& findings);
  /// For a new scan. Replays of earlier ones are charged to it too.
  void renew_budget(const Sweep& sweep);
  /// Whether a routine scan may be registered by a sample of its points.
  void allow_samples(bool allowed) { samples_ = allowed; }
  Estimate process(const Measured& measured, Findings& findings);
  /// Makes a new map from the sweep that was processed last, now given as `measured`, where that was found.
  void renew_map(const Measured& measured);
  /// Takes other priors for the IMU, and forgets what was learnt of it.
  void restart_imu(const Inertial& given);

  /// Null before `begin`.
  const Belief* belief() const { return tentative_ ? &*tentative_ : committed_ ? &*committed_ : nullptr; }
  const Estimator& estimator() const { return *estimator_; }
  const LocalMap& map() const { return map_; }
  RigidSearch& rigid_search() { return relocalizer_.rigid_search(); }

 private:
  Attempt predict_and_solve(const Measured& measured, Belief& next, Costs& costs) const;
  Solution solve(const State& predicted, const Supervisor& supervisor, Costs& costs) const;
  Estimate conclude(std::span<const Solution> solutions, const Decision& decision, const Measured& measured,
                    Belief& next, Findings& findings) const;
  Solution begin_map(const State& known, const Measured& measured, const Guess& guess, Belief& next) const;
  bool commit(Belief next, StageTimes& times);

  Options options_;
  Workers workers_;
  std::unique_ptr<Estimator> estimator_;
  Relocalizer relocalizer_;
  LocalMap map_;
  Keyframes keyframes_;
  IntensityFusion intensity_;
  Costs costs_;
  bool samples_ = true;
  std::optional<Belief> committed_;
  /// After a scan whose stamp only the next one can confirm.
  std::optional<Belief> tentative_;
};

}  // namespace tharsis
