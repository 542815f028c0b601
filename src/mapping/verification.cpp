#include "mapping/verification.hpp"

#include "mapping/registration.hpp"

namespace tharsis::mapping {
namespace {

/// A rival leaves less than this many times as much unexplained.
constexpr double kRivalMisfit = 1.8;
constexpr std::size_t kBeams = 500;

/// Each column has one vote, which its members share.
class Votes {
 public:
  void add(const Eigen::Vector3f& point_in_cells, bool success) {
    Share& column = columns_[voxel_of({point_in_cells.x(), point_in_cells.y(), 0})];
    column = {column.successes + (success ? 1 : 0), column.trials + 1};
  }

  Share share() const {
    Share total{0, static_cast<double>(columns_.entries().size())};
    for (const auto& [voxel, column] : columns_.entries()) total.successes += column.successes / column.trials;
    return total;
  }

 private:
  Voxels<Share> columns_;
};

}  // namespace

bool confirms(const SubmapIndex& index, const Eigen::Vector3f& point) {
  const float cell_m = index.submap().cell_m();
  bool confirmed = false;
  index.for_each_near(point, Submap::kOutlineLevel, [&](std::int32_t cell) {
    const SurfelRecord& record = index.record(cell);
    const Eigen::Vector3f offset = point - record.mean;
    confirmed |=
        record.shape == Shape::kPlane
            ? offset.norm() < cell_m && std::abs(record.axis.dot(offset)) < kNormal99 * kRangeNoiseM + record.spread_m
            : offset.norm() < cell_m / 2 + record.spread_m;
  });
  return confirmed;
}

Share overlap(const Submap& source, std::span<const PlacedSubmap> submaps) {
  Votes votes;
  for (const SurfelRecord& record : source.records) {
    if (record.level != Submap::kOutlineLevel || !record.upright || !source.reaches(record.mean)) continue;
    bool reached = false;
    bool confirmed = false;
    for (const auto& [index, T_submap_source] : submaps) {
      const Eigen::Vector3f point = (T_submap_source * record.mean.cast<double>()).cast<float>();
      if (confirmed || !index->submap().reaches(point)) continue;
      reached = true;
      confirmed = confirms(*index, point);
    }
    if (reached) votes.add(record.mean / source.cell_m(), confirmed);
  }
  return votes.share();
}

Share solidity(std::span<const Eigen::Vector3f> points, const PlacedSubmap& submap) {
  const SubmapIndex& index = *submap.index;
  const float cell_m = index.submap().cell_m();
  const Eigen::Isometry3f T_submap_lidar = submap.T_submap_source.isometry().cast<float>();
  const Eigen::Vector3f sensor = T_submap_lidar.translation();
  Votes votes;
  for (std::size_t i = 0; i < points.size(); i += points.size() / kBeams + 1) {
    const float range_m = points[i].norm();
    const Eigen::Vector3f beam = T_submap_lidar.linear() * points[i] / range_m;
    const auto steps = static_cast<int>(std::min(range_m, index.submap().reach_m()) / cell_m);
    for (int step = 1; step <= steps + 1; ++step) {
      const std::int32_t cell = index.cell_at(sensor + static_cast<float>(step) * cell_m * beam, Submap::kOutlineLevel);
      if (cell == kNoCell) continue;
      const SurfelRecord& record = index.record(cell);
      if (record.shape != Shape::kPlane || !record.upright) continue;
      // A plane stands for the disc that fits its cell. A beam that ends within that radius of it has hit it.
      const float slope = record.axis.dot(beam);
      const float crossing_m = record.axis.dot(record.mean - sensor) / slope;
      const float behind_m = (range_m - crossing_m) * std::abs(slope);
      const bool meets = (sensor + crossing_m * beam - record.mean).norm() < cell_m / 2 && behind_m > -cell_m / 2;
      if (meets) votes.add(record.mean / cell_m, behind_m < cell_m / 2);
    }
  }
  return votes.share();
}

bool is_rival(const Share& other, const Share& best) {
  return 1 - other.at_least() < kRivalMisfit * (1 - best.at_least());
}

}  // namespace tharsis::mapping
