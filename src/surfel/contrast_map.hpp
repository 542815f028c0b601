#pragma once

#include <tsl/robin_map.h>

#include <optional>
#include <span>

#include "geometry/sweep_motion.hpp"
#include "sensors/contrast.hpp"
#include "surfel/cell_index.hpp"

namespace tharsis {

/// A contrast point where a motion puts it.
struct PlacedContrast {
  Eigen::Vector3d position;
  /// From the sensor.
  Eigen::Vector3f arm;
  float contrast = 0;
};

/// One for each point. `motion` is relative to `origin`.
std::vector<PlacedContrast> place_contrast(std::span<const ContrastPoint> points, const SweepMotion& motion,
                                           const Eigen::Vector3d& origin);

/// The contrast on the surfaces around the sensor, as weighted means at the corners of a sparse grid. Between them it
/// is interpolated, so it has a gradient on surfaces of any shape.
class ContrastMap {
 public:
  struct Sample {
    float contrast = 0;
    Eigen::Vector3f gradient;
  };

  bool empty() const { return corners_.empty(); }
  double cell_m() const { return cell_m_; }
  void clear() { corners_.clear(); }
  /// The points lie within `reach_m` of the sensor, which sets the size of the cells.
  void insert(std::span<const PlacedContrast> points, double reach_m);
  /// Nothing where too few points have been.
  std::optional<Sample> at(const Eigen::Vector3d& position) const;

 private:
  struct Corner {
    float sum = 0;
    float weight = 0;
    std::uint32_t seen_at = 0;
  };

  template <class Use>
  void for_each_corner(const Eigen::Vector3d& position, const Use& use) const;

  tsl::robin_map<std::uint64_t, Corner, KeyHash> corners_;
  double cell_m_ = 1;
  std::uint32_t insertions_ = 0;
};

}  // namespace tharsis
