#include "estimator/surfelizer.hpp"

#include <algorithm>
#include <bit>

#include "sensors/point_order.hpp"

namespace tharsis {
namespace {

/// Moves the slices' borders off the round parts of a sweep, where whole columns of a spinning sensor lie.
constexpr float kBorderShift = 0.00414F;

/// Each level reaches twice as far as the last, so the float's exponent tells it.
int level_at(float squared_reaches) {
  const int exponent = static_cast<int>(std::bit_cast<std::uint32_t>(squared_reaches) >> 23) - 127;
  return std::max(exponent + 2, 0) / 2;
}

void move_into_frame(Slice& slice, const Pose& T_bins_sensor) {
  const Eigen::Matrix3f R = T_bins_sensor.rotation.conjugate().toRotationMatrix().cast<float>();
  const Eigen::Vector3f position = T_bins_sensor.position.cast<float>();
  for (std::size_t i = 0; i < slice.surfels.size(); ++i)
    slice.surfels.set_mean(i, R * (slice.surfels.mean(i) - position));
  for (Surfel& shape : slice.shapes) {
    shape.covariance = to_symmetric(R * to_matrix(shape.covariance) * R.transpose());
    shape.normal = R * shape.normal;
    shape.view = R * shape.view;
  }
}

}  // namespace

template <class SliceOf>
void Surfelizer::deal(const Eigen::Vector3f& sensor_position, std::span<Slice> slices, const SliceOf& slice_of) {
  for (Slice& slice : slices) slice.clear(0);
  if (takes_single_points()) {
    const std::span<const Bin> bins = bins_.all();
    for (std::size_t i = 0; i < bins.size(); ++i) {
      slice_of(bins[i], i, bins.size()).surfels.add(bins_.mean(bins[i]), bins[i].key.level(), bins[i].moments.count());
    }
    return;
  }
  bins_.add_coarser_levels();
  const auto& choices = selection_.select(bins_, sensor_position, rules_.min_scan_points, rules_.adaptive);
  for (std::size_t i = 0; i < choices.size(); ++i) {
    const Surfel& surfel = choices[i].surfel;
    Slice& slice = slice_of(bins_.all()[choices[i].bin], i, choices.size());
    slice.surfels.add(surfel.mean, surfel.level, surfel.count);
    if (with_shapes_) slice.shapes.push_back(surfel);
  }
}

void Surfelizer::as_points(const Sweep& sweep, int stride, std::span<Slice> slices) const {
  const PointColumns& points = sweep.points;
  const Levels levels = bins_.levels();
  const auto count = static_cast<float>(slices.size());
  const float slices_per_s = sweep.rigid() ? 0 : count / (sweep.last_s - sweep.first_s);
  const float per_reach_m2 = 1 / std::pow(levels.half_side_m(0), 2.F);
  const float farthest_m = levels.half_side_m(levels.count - 1);
  for (Slice& slice : slices) slice.clear(0);
  for (int start = 0; start < stride; ++start) {
    for (std::size_t i = start; i < points.size(); i += stride) {
      const Eigen::Vector3f point(points[0][i], points[1][i], points[2][i]);
      // Beyond the coarsest cube there is no map, and a point would only count as unmatched.
      if (point.cwiseAbs().maxCoeff() > farthest_m) continue;
      const float time_s = sweep.rigid() ? sweep.last_s : points[kPointTime][i];
      const float place = sweep.rigid() ? count * share_of_turn(point.x(), point.y())
                                        : (time_s - sweep.first_s) * slices_per_s + kBorderShift;
      Slice& slice = slices[static_cast<int>(std::min(place, count - 1))];
      slice.surfels.add(point, std::min(level_at(point.squaredNorm() * per_reach_m2), levels.count - 1), 1, time_s);
      slice.time_s += time_s;
    }
    if (start > 0) continue;
    for (Slice& slice : slices) slice.sample_size = slice.surfels.size();
  }
  for (Slice& slice : slices) {
    const std::size_t size = slice.surfels.size();
    slice.time_s = size > 0 ? sweep.stamp_s + slice.time_s / static_cast<double>(size) : sweep.middle_s();
  }
}

void Surfelizer::by_time(const PointColumns& points, const SweepMotion& motion, const Binning& binning, double stamp_s,
                         std::span<Slice> slices) {
  bins_.fill(points, motion, binning);
  const auto count = static_cast<float>(slices.size());
  deal(motion.pose(motion.middle_s).position.cast<float>(), slices,
       [&](const Bin& bin, std::size_t index, std::size_t total) -> Slice& {
         if (motion.terms == 1) return slices[index * slices.size() / total];
         const float time_s = bin.moments.mean_time_s();
         Slice& slice = slices[static_cast<int>(std::clamp((motion.phase(time_s) + 1) / 2 * count, 0.F, count - 1))];
         slice.time_s += time_s - motion.middle_s;
         return slice;
       });
  for (Slice& slice : slices) {
    const double time_s = motion.middle_s + slice.time_s / std::max(1.0, static_cast<double>(slice.surfels.size()));
    slice.time_s = stamp_s + time_s;
    move_into_frame(slice, motion.pose(static_cast<float>(time_s)));
  }
}

void Surfelizer::as_one_body(const PointColumns& points, const SweepMotion& motion, const Binning& binning,
                             std::span<Slice> slices) {
  bins_.fill(points, motion, binning);
  deal(Eigen::Vector3f::Zero(), slices, [&](const Bin&, std::size_t index, std::size_t total) -> Slice& {
    return slices[index * slices.size() / total];
  });
}

}  // namespace tharsis
