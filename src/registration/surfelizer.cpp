#include "registration/surfelizer.hpp"

#include <algorithm>

namespace tharsis {
namespace {

void move_into_frame(Slice& slice, const Pose& T_bins_sensor) {
  const Eigen::Matrix3f R = T_bins_sensor.rotation.conjugate().toRotationMatrix().cast<float>();
  const Eigen::Vector3f position = T_bins_sensor.position.cast<float>();
  for (ScanSurfel& surfel : slice.surfels) surfel.mean = R * (surfel.mean - position);
  for (Surfel& shape : slice.shapes) {
    shape.covariance = to_symmetric(R * to_matrix(shape.covariance) * R.transpose());
    shape.normal = R * shape.normal;
    shape.view = R * shape.view;
  }
}

}  // namespace

template <class SliceOf>
void Surfelizer::deal(const Eigen::Vector3f& sensor_position, std::span<Slice> slices, const SliceOf& slice_of) {
  for (Slice& slice : slices) {
    slice.surfels.clear();
    slice.shapes.clear();
  }
  // When every bin is valid and none is merged, there is nothing to choose, and no shape is needed.
  if (!with_shapes_ && !rules_.adaptive && rules_.min_scan_points == 1) {
    const std::span<const Bin> bins = bins_.all();
    for (std::size_t i = 0; i < bins.size(); ++i) {
      slice_of(bins[i], i, bins.size())
          .surfels.push_back({bins_.mean(bins[i]),
                              static_cast<std::uint16_t>(std::min(bins[i].moments.count(), 65535.F)),
                              static_cast<std::uint8_t>(bins[i].key.level())});
    }
    return;
  }
  bins_.add_coarser_levels();
  const auto& choices = selection_.select(bins_, sensor_position, rules_.min_scan_points, rules_.adaptive);
  for (std::size_t i = 0; i < choices.size(); ++i) {
    const Surfel& surfel = choices[i].surfel;
    Slice& slice = slice_of(bins_.all()[choices[i].bin], i, choices.size());
    slice.surfels.push_back({surfel.mean, surfel.count, surfel.level});
    if (with_shapes_) slice.shapes.push_back(surfel);
  }
}

void Surfelizer::by_time(const PointColumns& points, const SweepMotion& motion, const Binning& binning, double stamp_s,
                         std::span<Slice> slices) {
  bins_.fill(points, motion, binning);
  for (Slice& slice : slices) slice.time_s = 0;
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
