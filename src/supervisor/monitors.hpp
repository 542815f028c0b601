#pragma once

#include "estimator/state.hpp"

// Each monitor is a pure function that answers one question about a solution.

namespace tharsis {

/// Of the usual share of inliers. From one sound scan to the next it varies by less.
inline constexpr double kDoubtfulQuality = 0.8;

/// From best to worst.
enum class Grade {
  kGood,
  kDoubtful,  ///< Worth a second solve from further out, and kept out of the map.
  kSuspect,   ///< Worth a search.
  kPoor,
};

/// What the last second's fits were like, which differs widely between a hall and a wood. Zero is unknown.
struct UsualFit {
  /// The share of the correspondences on thin planes that are inliers.
  double quality = 0;
  /// The share of all surfels that are.
  double inlier_share = 0;
  /// The quality with no allowance for a gap.
  double full_quality = 0;

  UsualFit after(const Fit& fit, double step_s) const;
  /// After a way without points, in typical ranges. The map of the new place is from afar, where the points thin out
  /// with the range squared.
  UsualFit beyond(double ranges) const;
};

/// Whether a fit is as good as those before the gap, as only the right pose's is.
bool explains(const Fit& fit, const UsualFit& usual);

/// Sees a sudden failure. A slow one, or one that was there from the start, shows in the degeneracy, which needs no
/// history.
Grade grade(const Fit& fit, const UsualFit& usual);

/// Whether the solid structure that faces the weakest direction mostly misses its surfels. Walls along the way fit all
/// the same, so the other shares do not show that. It needs no history.
bool has_slipped(const Fit& fit);
/// The share of inliers has fallen from one scan to the next, by more than a change of view explains.
bool has_dropped(const Fit& fit, const Fit& before);

/// Whether the scan moved the prediction further than the prior allows.
bool surprises(const Solution& solution);

/// Where a sweep's points lay, and where the sensor was.
struct View {
  Pose pose;
  Eigen::Vector3f centre = Eigen::Vector3f::Zero();
  float spread_m = 0;
};
/// The returns of a sensor that sees all around are densest around it. If they move away while the pose stays, the
/// clouds are in a fixed frame.
bool in_fixed_frame(const View& first, const View& now);

/// The widest that registration can work from.
inline constexpr Inflation kReach{.shift_m = 0.3F, .turn_rad = 0.1F};
/// How far off a forecast may be.
Inflation spread_of(const Forecast& forecast);
/// Whether it may be further off than correspondences reach.
bool out_of_reach(const Forecast& forecast);
/// No wider than `kReach`.
Inflation reachable(const Inflation& spread);

}  // namespace tharsis
