#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "base/workers.hpp"
#include "estimator/keyframes.hpp"
#include "estimator/uncertainty.hpp"
#include "supervisor/supervisor.hpp"

namespace tharsis {

/// All that is known after a scan, but for the map.
struct Belief {
  State state;
  Supervisor supervisor;
  /// Other states that fit as well, while relocalising.
  std::vector<State> rivals;
  Uncertainty uncertainty;
  /// Of the forecast that a search started from, at the origin of `odom`, until the place is certain.
  Matrix6d doubt = Matrix6d::Zero();
  std::shared_ptr<const Factorization> posterior;
  /// The newest scan begins a new map.
  bool renews_map = false;
};

/// One scan from its measurements to its estimate: predict, solve, decide, commit.
class Pipeline {
 public:
  Pipeline(const Options& options, int threads);

  /// Forgets all, and makes the first map from a sweep that moved as `guess` says.
  Estimate begin(const Measured& measured, const Guess& guess, const Inertial& given, bool imu_trusted,
                 Findings& findings);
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
  Solution track(const State& predicted, const Supervisor& supervisor, StageTimes& times) const;
  Solution first_solution(const State& known, const Measured& measured, const Guess& guess, Belief& next) const;
  Estimate conclude(Solution solution, const Decision& decision, const Measured& measured, Belief& next,
                    Findings& findings) const;
  bool commit(Belief next, StageTimes& times);

  Options options_;
  Workers workers_;
  std::unique_ptr<Estimator> estimator_;
  Relocalizer relocalizer_;
  LocalMap map_;
  Keyframes keyframes_;
  std::optional<Belief> committed_;
  /// After a scan whose stamp only the next one can confirm.
  std::optional<Belief> tentative_;
};

}  // namespace tharsis
