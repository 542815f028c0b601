#pragma once

#include "estimator/estimator.hpp"
#include "estimator/registration.hpp"
#include "estimator/surfelizer.hpp"

namespace tharsis {

/// MARS as Quenzel and Behnke published it: one spline segment over the last few scans, each of them rigid. It has no
/// prior, and keeps nothing of a scan that has left the window but its pose. Equation numbers are the paper's.
class PaperWindow : public Estimator {
 public:
  PaperWindow(const Options& options, const Workers& workers);

  State begin(const State& known, const Measured& measured, const Guess& guess, double pose_sigma,
              ImuTrust trust) const override;
  State predict(State state, const Measured& measured, ImuTrust trust) const override;
  Solution solve(State state, const LocalMap& map, Effort effort, Costs& costs) const override;
  State settle(const Solution& solution, Settling settling) const override;

  Pose pose_of(const State& state, const WindowScan& scan, double time_s) const override;
  double known_until_s(const State& state) const override;

 private:
  void admit_scan(State& state, const Measured& measured, ImuTrust trust) const;
  void surfelize(const WindowScan& scan, int level, Slices& slices) const;
  void iterate(Registration& registration, double range_m) const;

  Options options_;
  const Workers& workers_;
  mutable Surfelizer surfelizer_;
  /// One for each scan of the window.
  mutable std::vector<Slices> slices_;
};

/// Replaces the spline by one segment from the first pose to `last_s`, fitted to the poses by least squares.
void fit_segment(int order, double last_s, std::span<const TimedPose> poses, Trajectory& trajectory);

}  // namespace tharsis
