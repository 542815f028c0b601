#pragma once

#include <span>

#include "mapping/cells.hpp"

namespace tharsis::mapping {

/// The height of the floor everywhere in a rectangle, in a frame whose z is up. It spreads from under the sensor over
/// the flat patches that join without a step, so it climbs a ramp but not a table. Elsewhere it goes on level.
class Floor {
 public:
  /// `cells` are of the size `column_m`. The rectangle starts at the origin, and holds the sensor's positions.
  Floor(const Voxels<Cell>& cells, float column_m, const Eigen::Vector2f& size_m,
        std::span<const Eigen::Vector3f> sensors, float step_m);

  float height_m(const Eigen::Vector2f& at) const;

 private:
  struct Patch {
    Eigen::Vector2i column;
    /// At the column's centre.
    float height_m = 0;
    Eigen::Vector2f slope = Eigen::Vector2f::Zero();
  };
  using Patches = Voxels<std::vector<Patch>>;

  Patches flat_patches(const Voxels<Cell>& cells) const;
  std::vector<Patch> seeds(const Patches& flat, std::span<const Eigen::Vector3f> sensors, float step_m) const;
  void spread(const Patches& flat, const std::vector<Patch>& seeds, float step_m);

  Eigen::Vector2i column_of(const Eigen::Vector2f& at) const {
    return (at / column_m_).cast<int>().cwiseMax(0).cwiseMin(columns_ - Eigen::Vector2i::Ones());
  }
  Eigen::Vector2f centre_of(const Eigen::Vector2i& column) const {
    return (column.cast<float>().array() + 0.5F) * column_m_;
  }
  std::size_t index_of(const Eigen::Vector2i& column) const {
    return static_cast<std::size_t>(column.y()) * columns_.x() + column.x();
  }

  float column_m_;
  Eigen::Vector2i columns_;
  /// Per column, the two slopes and the height at its centre.
  std::vector<Eigen::Vector3f> surface_;
};

}  // namespace tharsis::mapping
