#pragma once

#include <span>

#include "factors/slice.hpp"
#include "sensors/sweep.hpp"
#include "surfel/bins.hpp"
#include "surfel/selection.hpp"

namespace tharsis {

/// Turns points into the surfels that are registered.
class Surfelizer {
 public:
  explicit Surfelizer(const Options& options)
      : rules_(options.surfels), with_shapes_(options.registration.mixture), bins_(levels_of(options.map)) {}

  /// Whether every bin is valid and none is merged, so that there is nothing to choose and no shape is needed.
  bool takes_single_points() const { return !with_shapes_ && !rules_.adaptive && rules_.min_scan_points == 1; }

  /// Makes every `stride`th point a surfel as it was measured, and deals them to the slices by time, or else by
  /// azimuth. The last `whole_slices` get all of their points.
  void as_points(const Sweep& sweep, std::size_t stride, std::size_t whole_slices, std::span<Slice> slices) const;
  /// Bins the points where `motion` puts them, and deals the surfels to the slices by their mean times. Each slice
  /// gets the mean of those times, after `stamp_s`, and its surfels in the frame that `motion` has then.
  void by_time(const PointColumns& points, const SweepMotion& motion, const Binning& binning, double stamp_s,
               std::span<Slice> slices);

  /// The same for a scan that hangs on one pose: all surfels stay in the frame that `motion` leads to.
  void as_one_body(const PointColumns& points, const SweepMotion& motion, const Binning& binning,
                   std::span<Slice> slices);

 private:
  template <class SliceOf>
  void deal(const Eigen::Vector3f& sensor_position, std::span<Slice> slices, const SliceOf& slice_of);

  Options::Surfels rules_;
  bool with_shapes_;
  Bins bins_;
  Selection selection_;
};

}  // namespace tharsis
