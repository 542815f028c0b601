#pragma once

#include <optional>
#include <vector>

#include "mapping/beam_errors.hpp"
#include "mapping/voxels.hpp"
#include "surfel/moments.hpp"
#include "tharsis/mapping.hpp"

namespace tharsis::mapping {

/// A flat patch that the scans have in common.
struct Plane {
  Eigen::Vector3d mean;
  /// The rows are its normal and two directions along it.
  Eigen::Matrix3f axes;
  /// One over the variance of the points off it.
  float information = 0;
  /// Below 1 if the stretches disagree on it by more than their points' noise, as on what is curved or has moved.
  float trust = 1;
};

/// The planes in the points of a whole run, each as large as it is flat.
class Planes {
 public:
  static constexpr std::int32_t kNone = -1;

  explicit Planes(float cell_m) : cell_m_(cell_m) {}

  /// Points are floats relative to the corner of a voxel near their sensor, so they are exact however long the run.
  Eigen::Vector3i voxel_near(const Eigen::Vector3d& position) const {
    return voxel_of((position / cell_m_).cast<float>());
  }
  Eigen::Vector3d corner_of(const Eigen::Vector3i& voxel) const { return voxel.cast<double>() * cell_m_; }

  void add(const Eigen::Vector3i& base, const std::vector<Eigen::Vector3f>& points);
  /// After the last `add`.
  void fit();

  /// Indices into `planes`, or `kNone`.
  void find(const Eigen::Vector3i& base, const Eigen::Vector3f& sensor, const std::vector<Eigen::Vector3f>& points,
            std::vector<std::int32_t>& indices) const;

  /// Of a flat cell's points, off its plane.
  struct Spread {
    float deviation_m = 0;
    float points = 0;
  };
  using Spreads = Voxels<Spread>;
  const Spreads& spreads() const { return spreads_; }
  /// The mean over the cells that are flat both now and then, if there are any. More are flat once they are sharp.
  std::optional<Thickness> thickness_since(const Spreads& earlier) const;

  /// Each twice in a row, once for either side: those of a sign or a door share a cell, but are not one surface.
  std::vector<Plane> planes;
  /// The points are corrected by these before they meet the planes.
  BeamErrors beams;

 private:
  float cell_m_;
  Voxels<Moments> cells_;
  /// For each of them.
  std::vector<std::int32_t> plane_of_cell_;
  Spreads spreads_;
};

}  // namespace tharsis::mapping
