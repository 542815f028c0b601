#pragma once

#include "factors/normal_equations.hpp"
#include "surfel/contrast_map.hpp"

namespace tharsis {

/// The sum of the squared differences between the points' contrast and the map's.
struct IntensityTerm {
  /// With a weight of one for each point.
  PoseTerm term;
  int points = 0;

  /// Adds a point that has been moved by a step of its sensor's pose.
  void add(const PlacedContrast& point, const Vector6d& step, const ContrastMap& map);
};

/// Two surfaces whose reflectivity differs by less than twice this count as alike: so much of the sensor's own pattern
/// is left in the contrast.
inline constexpr double kLeastContrast = 0.05;

/// Where along a direction the points' pattern is the map's.
struct ContrastPeak {
  /// In steps.
  int place = 0;
  /// By how much they correlate better there than two steps to either side, over what chance gives. With random
  /// intensity it has the standard normal distribution.
  double sigmas = 0;
};

/// Tries from `-reach` to `reach` times a step of the pose, which should move the points by about a cell.
ContrastPeak find_peak(std::span<const PlacedContrast> points, const ContrastMap& map, const Vector6d& step, int reach);

}  // namespace tharsis
