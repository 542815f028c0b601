#pragma once

#include <array>
#include <span>

#include "surfel/surfel.hpp"

namespace tharsis {

/// Turns the moments of many cells into surfels at once.
class Shaper {
 public:
  void clear() { size_ = 0; }
  /// `view` points to the sensor, and may have any length. With none, either side counts as seen.
  void add(const Moments& moments, Four view, float cell_m) {
    if (size_ + EigenColumns::kWidestVector >= quarters_[0].size()) {
      for (LargeArray<Four>& quarter : quarters_) quarter.resize(2 * (size_ + EigenColumns::kWidestVector));
    }
    const std::array<Four, 3> sums = moments.sums();
    for (std::size_t k = 0; k < sums.size(); ++k) quarters_[k][size_] = sums[k];
    view[3] = cell_m;
    quarters_[3][size_++] = view;
  }

  /// The surfels as published: valid if their two largest eigenvalues are not zero. Their level is left at 0.
  std::span<const Surfel> plain() { return shape(nullptr); }
  /// Also widens the axes along which the mean says nothing about the motion, and gives up on a single scan line.
  /// `spin_axis` is the sensor's z.
  std::span<const Surfel> sliding(const Eigen::Vector3f& spin_axis) { return shape(spin_axis.data()); }
  /// Once they are shaped.
  Axes axes(std::size_t row) const { return {axes_, row}; }

 private:
  std::span<const Surfel> shape(const float* spin_axis);

  std::size_t size_ = 0;
  /// Of each row: the three sums of its moments, then its view and its cell's size.
  std::array<LargeArray<Four>, 4> quarters_;
  EigenColumns axes_;
  LargeArray<Surfel> surfels_;
};

}  // namespace tharsis
