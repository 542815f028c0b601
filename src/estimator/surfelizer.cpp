#include "estimator/surfelizer.hpp"

#include <algorithm>
#include <bit>

#include "sensors/point_order.hpp"

namespace tharsis {
namespace {

/// Moves the slices' borders off the round parts of a sweep, where whole columns of a spinning sensor lie.
constexpr float kBorderShift = 0.00414F;

// The standard's return references, which keeps loops from being vectorised.
float least(float a, float b) { return a < b ? a : b; }
float most(float a, float b) { return a > b ? a : b; }

/// Each level reaches twice as far as the last, so the float's exponent tells it.
float level_at(float squared_reaches) {
  return most(static_cast<float>(((std::bit_cast<int>(squared_reaches) >> 23) - 125) >> 1), 0);
}

/// Each point's slice, by time or else by azimuth. Beyond the coarsest cube there is no map, and a point would only
/// count as unmatched: it gets the slice after the last.
void choose_slices(const Sweep& sweep, int count, float farthest_m, int* slices) {
  const PointColumns& points = sweep.points;
  const float* x = points[0];
  const float* y = points[1];
  const float* z = points[2];
  const float* times_s = points[kPointTime];
  const std::size_t size = points.size();
  const float first_s = sweep.first_s;
  const auto whole = static_cast<float>(count);
  const auto choose = [=](const auto& place_of) {
    for (std::size_t i = 0; i < size; ++i) {
      const float inside = least(most(place_of(i), 0), whole - 1);
      const bool outside = most(std::abs(x[i]), most(std::abs(y[i]), std::abs(z[i]))) > farthest_m;
      slices[i] = static_cast<int>(outside ? whole : inside);
    }
  };
  if (sweep.rigid()) {
    choose([=](std::size_t i) { return whole * share_of_turn(x[i], y[i]); });
  } else {
    const float per_s = whole / (sweep.last_s - first_s);
    choose([=](std::size_t i) { return (times_s[i] - first_s) * per_s + kBorderShift; });
  }
}

/// Fills in the rest of rows that hold single points.
void complete_points(ScanSurfels::Table& table, const Levels& levels) {
  const float per_reach_m2 = 1 / std::pow(levels.half_side_m(0), 2.F);
  const auto coarsest = static_cast<float>(levels.count - 1);
  const float* x = table[0];
  const float* y = table[1];
  const float* z = table[2];
  float* level = table[ScanSurfels::kLevel];
  const std::size_t size = table.size();
  for (std::size_t i = 0; i < size; ++i) {
    level[i] = least(level_at((x[i] * x[i] + y[i] * y[i] + z[i] * z[i]) * per_reach_m2), coarsest);
  }
  std::fill_n(table[ScanSurfels::kSpreadShare], size, ScanSurfels::spread_share(1));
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

void Surfelizer::as_points(const Sweep& sweep, std::size_t stride, std::size_t whole_slices,
                           std::span<Slice> slices) const {
  const Levels levels = bins_.levels();
  thread_local std::vector<int> chosen;
  chosen.resize(sweep.points.size());
  const auto count = static_cast<int>(slices.size());
  choose_slices(sweep, count, levels.half_side_m(levels.count - 1), chosen.data());

  // The points are sorted along the sweep, so they come in long runs.
  for (Slice& slice : slices) slice.clear(sweep.middle_s());
  for (auto first = chosen.begin(), last = first; first != chosen.end(); first = last) {
    last = std::find_if(first, chosen.end(), [slice = *first](int other) { return other != slice; });
    if (*first == count) continue;
    Slice& slice = slices[*first];
    const std::size_t before = slice.surfels.size();
    slice.surfels.table().append(sweep.points, first - chosen.begin(), last - chosen.begin(),
                                 *first + whole_slices < slices.size() ? stride : 1);
    slice.left_out += before + (last - first) - slice.surfels.size();
  }
  for (Slice& slice : slices) {
    ScanSurfels::Table& table = slice.surfels.table();
    complete_points(table, levels);
    if (sweep.rigid() || table.size() == 0) continue;
    slice.time_s = sweep.stamp_s + Eigen::ArrayXf::Map(table[kPointTime], std::ssize(table)).mean();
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
