#pragma once

#include <span>
#include <vector>

#include "factors/fit.hpp"
#include "factors/locate_kernel.hpp"
#include "factors/robust_kernel.hpp"
#include "surfel/local_map.hpp"

namespace tharsis {

/// One map surfel for each scan surfel, weighed by a robust kernel. It refers to both sets until it is next placed.
class SurfelFactor {
 public:
  /// Needed once the map or the scan's surfels have changed.
  void forget() { keys_.clear(); }
  /// Of one with the same surfels, so that only those that are then placed in other cells are looked up.
  void take_links(const SurfelFactor& other);
  /// Puts the first `count` surfels where `motion` takes them.
  void place(const ScanSurfels& surfels, std::size_t count, const SweepMotion& motion, int finest_level,
             const LocalMap& map);
  /// Associates those that were placed in a new cell with the finest valid surfel there.
  void link_own_cells(const LocalMap& map);
  /// Associates all with the nearest surfel in the cells around them.
  void link_nearest(const LocalMap& map);

  ResidualSums weigh(const Eigen::Vector3d& sensor_position, const Inflation& inflation);
  float facing_weight(const KernelStep& step, const Eigen::Vector3d& sensor_position, const Inflation& inflation) const;

  // As last weighed.
  std::span<const float> weights() const { return {weighed_[Weighed::kWeight], rows_.size}; }
  Support support(const KernelStep& step) const {
    const auto [correspondences, inliers] = solid_support(rows_, weighed_, step);
    return {correspondences, inliers};
  }
  void add_fit(Fit& fit) const;

 private:
  template <class Index>
  void link_nearest(const LocalMap& map, const Index& index);

  RobustRows rows_;
  RobustSums sums_{};
  std::size_t arrivals_ = 0;
  LargeArray<Four> places_;
  LargeArray<Correspondence> links_;
  LargeArray<float> fades_;
  Weighed::Table weighed_;
  LargeArray<std::uint32_t> keys_;
  LargeArray<std::uint32_t> arrived_;
};

}  // namespace tharsis
