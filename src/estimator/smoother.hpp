#pragma once

#include "estimator/estimator.hpp"
#include "estimator/registration.hpp"
#include "estimator/surfelizer.hpp"

namespace tharsis {

/// The default estimator: a fixed-lag smoother on a running spline. Each point counts at its own time, the IMU is
/// fused, and what leaves the window is marginalised.
class Smoother : public Estimator {
 public:
  Smoother(const Options& options, const Workers& workers);

  State begin(const State& known, const Measured& measured, const Guess& guess, double pose_sigma,
              ImuTrust trust) const override;
  State predict(State state, const Measured& measured, ImuTrust trust) const override;
  Solution solve(State state, const LocalMap& map, Effort effort, Costs& costs) const override;
  State settle(const Solution& solution, Settling settling) const override;

  Pose pose_of(const State& state, const WindowScan& scan, double time_s) const override {
    return state.trajectory.spline.pose(scan.sweep->stamp_s + time_s);
  }
  double known_until_s(const State& state) const override { return state.reached_s; }

 private:
  /// How closely one iteration looks.
  struct Detail {
    /// With a part of the points, and an inflated covariance.
    bool coarse = false;
    int level = 0;
    bool operator==(const Detail&) const = default;
  };

  Detail detail_for(const WindowScan& scan, const Levels& levels, const Inflation& inflation) const;
  static bool holds_open_directions(const State& state);
  void judge_degeneracy(State& state, const LocalMap& map, int level, Costs& costs) const;
  void extend(State& state, const Measured& measured, double to_s, ImuTrust trust) const;
  void retire(State& state, std::size_t kept_scans, bool at_once) const;
  void surfelize(const State& state, const LocalMap& map, const Detail& detail, const std::optional<Detail>& last,
                 bool sampled, StageTimes& times) const;
  void follow_points(const State& state, const LocalMap& map, const Detail& detail, StageTimes& times) const;

  Options options_;
  const Workers& workers_;
  mutable Surfelizer surfelizer_;
  /// One for each scan of the window.
  mutable std::vector<Slices> slices_;
};

}  // namespace tharsis
