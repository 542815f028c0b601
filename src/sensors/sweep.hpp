#pragma once

#include <optional>

#include "base/events.hpp"
#include "sensors/contrast.hpp"
#include "sensors/downsample_kernel.hpp"
#include "tharsis/options.hpp"
#include "tharsis/scan.hpp"

namespace tharsis {

/// The finest cells are this part of the typical range: the budget then puts about one point in each.
inline constexpr float kCellsPerRange = 45.0F;

/// A scan as the engine uses it: cleaned, downsampled, and on the engine's clock.
struct Sweep {
  static constexpr float kDenser = 4;

  PointColumns points;
  /// The point times count from here.
  double stamp_s = 0;
  /// The span of the point times; the same for a rigid scan.
  float first_s = 0;
  float last_s = 0;
  /// The geometric mean over the kept points: the scale of the site.
  float typical_range_m = 1;
  /// Finer cells than this would hold too few of its points.
  float least_cell_m = 0;
  /// The median of the points as they came, and their median distance from it.
  Eigen::Vector3f centre = Eigen::Vector3f::Zero();
  float spread_m = 0;
  /// Other points, with their intensity. Sampled only while that may be needed.
  std::vector<ContrastPoint> contrast{};
  /// A sample of the first LiDAR's with `kDenser` times as many of the near points. Made only while that may be needed.
  PointColumns denser{};
  /// With several LiDARs: the row after each one's last, beginning with the first LiDAR.
  std::vector<std::size_t> lidar_ends{};

  bool usable() const { return points.size() >= 30; }
  bool rigid() const { return !(last_s > first_s); }
  double start_s() const { return stamp_s + first_s; }
  double end_s() const { return stamp_s + last_s; }
  double middle_s() const { return (start_s() + end_s()) / 2; }

  /// A deskewed cloud is in the sensor's frame at its stamp, as ROS has it and whichever end of the sweep that marks. A
  /// stamp outside the sweep is one of arrival, and stands for the nearer end. The instant is kept after `after_s`.
  void take_as_deskewed(std::optional<double> after_s);
};

/// Makes sweeps of about the budget's size, whatever the sensor and the site.
class Downsampler {
 public:
  explicit Downsampler(const Options::Points& options) : options_(options) {}

  /// Fills in all of `sweep` but its stamp, and says what is wrong with it. With faulty times, the sweep is rigid.
  std::optional<Finding> downsample(const ScanView& scan, Sweep& sweep);
  /// For the sweep that was just made of this scan. Adds none if that has all the points.
  void add_denser(const ScanView& scan, Sweep& sweep) const;
  /// For a sweep that was made of this scan.
  void add_contrast(const ScanView& scan, Sweep& sweep) const {
    sweep.contrast = sample_contrast(scan, static_cast<float>(options_.min_range_m), sweep.typical_range_m,
                                     std::max(options_.budget, Options::Points().budget) / 2);
  }

 private:
  Options::Points options_;
  /// The last sweep's, and what would have met the budget.
  float used_range_m_ = 0;
  /// It begins at a LiDAR's reach, since a pass that keeps too many points would take memory for them.
  float full_range_m_ = 100;
  TimeSpan span_;
  float least_cell_m_ = 0;
};

/// The latest time that `Downsampler::downsample` would find, or 0.
float last_time_s(const ScanView& scan);

}  // namespace tharsis
