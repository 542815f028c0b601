#include "mapping/floor.hpp"

#include <algorithm>
#include <deque>

#include "mapping/statistics.hpp"

namespace tharsis::mapping {
namespace {

/// The cosine of 20 degrees: more than any road or ramp, and less than any stairs.
constexpr float kLeastUp = 0.94F;
/// A sensor with a narrow view sees no floor within this many columns.
constexpr int kBlindColumns = 32;

Eigen::Vector3i key_of(const Eigen::Vector2i& column) { return {column.x(), column.y(), 0}; }

}  // namespace

Floor::Floor(const Voxels<Cell>& cells, float column_m, const Eigen::Vector2f& size_m,
             std::span<const Eigen::Vector3f> sensors, float step_m)
    : column_m_(column_m),
      columns_((size_m / column_m).cast<int>() + Eigen::Vector2i::Ones()),
      surface_(index_of({0, columns_.y()}), Eigen::Vector3f::Constant(std::numeric_limits<float>::quiet_NaN())) {
  const Patches flat = flat_patches(cells);
  std::vector<Patch> start = seeds(flat, sensors, step_m);
  if (start.empty()) {
    // No floor was seen, so it is no higher than the lowest thing that was.
    float lowest_m = sensors.front().z();
    for (const auto& [voxel, cell] : cells.entries()) {
      lowest_m = std::min(lowest_m, static_cast<float>(voxel.z()) * column_m + cell.moments.mean().z());
    }
    start.push_back({column_of(sensors.front().head<2>()), lowest_m - step_m});
  }
  spread(flat, start, step_m);
}

float Floor::height_m(const Eigen::Vector2f& at) const {
  const Eigen::Vector2i column = column_of(at);
  return surface_[index_of(column)].dot((at - centre_of(column)).homogeneous());
}

Floor::Patches Floor::flat_patches(const Voxels<Cell>& cells) const {
  Patches flat;
  const Voxels<SurfelRecord> records = records_of(cells, 0, column_m_);
  for (const auto& [voxel, record] : records.entries()) {
    // A ceiling's normal points down.
    if (record.shape != Shape::kPlane || record.axis.z() < kLeastUp) continue;
    const Eigen::Vector2i column = column_of(record.mean.head<2>());
    const Eigen::Vector2f slope = -record.axis.head<2>() / record.axis.z();
    flat[key_of(column)].push_back(
        {column, record.mean.z() + slope.dot(centre_of(column) - record.mean.head<2>()), slope});
  }
  return flat;
}

// The lowest patch near each position of the sensor, if it is as far below as is usual: a drone passes over tables.
std::vector<Floor::Patch> Floor::seeds(const Patches& flat, std::span<const Eigen::Vector3f> sensors,
                                       float step_m) const {
  std::vector<Patch> lowest;
  std::vector<float> clearances_m;
  for (const Eigen::Vector3f& sensor : sensors) {
    const Eigen::Vector2i centre = column_of(sensor.head<2>());
    const Patch* best = nullptr;
    for (int reach = 0; reach <= kBlindColumns && best == nullptr; reach = std::max(2 * reach, 2)) {
      for (int y = -reach; y <= reach; ++y) {
        for (int x = -reach; x <= reach; ++x) {
          const std::vector<Patch>* patches = flat.find(key_of(centre + Eigen::Vector2i(x, y)));
          if (patches == nullptr) continue;
          for (const Patch& patch : *patches) {
            if (patch.height_m < (best != nullptr ? best->height_m : sensor.z())) best = &patch;
          }
        }
      }
    }
    if (best == nullptr) continue;
    lowest.push_back(*best);
    clearances_m.push_back(sensor.z() - best->height_m);
  }
  if (lowest.empty()) return {};
  const float usual_m = median_of(clearances_m);
  std::vector<Patch> usual;
  for (std::size_t i = 0; i < lowest.size(); ++i) {
    if (std::abs(clearances_m[i] - usual_m) <= step_m) usual.push_back(lowest[i]);
  }
  return usual;
}

// Breadth first, and what was seen goes before what is guessed.
void Floor::spread(const Patches& flat, const std::vector<Patch>& seeds, float step_m) {
  const auto is_open = [&](const Eigen::Vector2i& column) {
    return column.minCoeff() >= 0 && (column.array() < columns_.array()).all() &&
           std::isnan(surface_[index_of(column)].z());
  };
  std::deque<Patch> seen(seeds.begin(), seeds.end());
  std::deque<Patch> guessed;
  while (!seen.empty() || !guessed.empty()) {
    std::deque<Patch>& queue = seen.empty() ? guessed : seen;
    const Patch here = queue.front();
    queue.pop_front();
    if (!is_open(here.column)) continue;
    surface_[index_of(here.column)] << here.slope, here.height_m;
    for (int side = 0; side < 4; ++side) {
      const Eigen::Vector2i move = (side < 2 ? 1 : -1) * Eigen::Vector2i::Unit(side % 2);
      if (!is_open(here.column + move)) continue;
      const Eigen::Vector2f half_m = move.cast<float>() * column_m_ / 2;
      const float edge_m = here.height_m + here.slope.dot(half_m);
      const Patch* best = nullptr;
      float least_m = step_m;
      if (const std::vector<Patch>* patches = flat.find(key_of(here.column + move))) {
        for (const Patch& patch : *patches) {
          const float jump_m = std::abs(patch.height_m - patch.slope.dot(half_m) - edge_m);
          if (jump_m >= least_m) continue;
          least_m = jump_m;
          best = &patch;
        }
      }
      if (best != nullptr) {
        seen.push_back(*best);
      } else {
        guessed.push_back({here.column + move, edge_m});
      }
    }
  }
}

}  // namespace tharsis::mapping
