#include "surfel/contrast_map.hpp"

#include <limits>

#include "geometry/sweep_table.hpp"

namespace tharsis {
namespace {

/// A scan then puts about one point into each cell of a surface.
constexpr double kCellsPerReach = 32;
/// A corner is forgotten after so many insertions without a point, before the pose has drifted away from it.
constexpr std::uint32_t kKeptInsertions = 16;
/// What a single point in the middle of a cell gives.
constexpr float kLeastWeight = 0.125F;

}  // namespace

std::vector<PlacedContrast> place_contrast(std::span<const ContrastPoint> points, const SweepMotion& motion,
                                           const Eigen::Vector3d& origin) {
  const SweepTable table(motion);
  std::vector<PlacedContrast> placed;
  placed.reserve(points.size());
  for (const ContrastPoint& point : points) {
    const Eigen::Matrix<float, 3, 4> T = table.at(point.time_s);
    const Eigen::Vector3f arm = T.leftCols<3>() * point.position;
    placed.push_back({origin + (arm + T.col(3)).cast<double>(), arm, point.contrast});
  }
  return placed;
}

/// Calls `use(key, weight, the weight's gradient per cell)`.
template <class Use>
void ContrastMap::for_each_corner(const Eigen::Vector3d& position, const Use& use) const {
  const Eigen::Array3d place = position.array() / cell_m_;
  if (!(place.abs() < std::numeric_limits<std::int32_t>::max() - 1).all()) return;
  const Eigen::Array3i cell = place.cast<int>() - (place < 0).cast<int>();
  const Eigen::Array3f share = (place - cell.cast<double>()).cast<float>();
#pragma GCC unroll 8
  for (int i = 0; i < 8; ++i) {
    const FourInts side = {i & 1, i >> 1 & 1, i >> 2};
    const auto weight = [&](int axis) { return side[axis] != 0 ? share[axis] : 1 - share[axis]; };
    const auto slope = [&](int axis) { return side[axis] != 0 ? 1.F : -1.F; };
    use(CellKey(0, FourInts{cell.x(), cell.y(), cell.z()} + side).bits(), weight(0) * weight(1) * weight(2),
        Eigen::Vector3f(slope(0) * weight(1) * weight(2), weight(0) * slope(1) * weight(2),
                        weight(0) * weight(1) * slope(2)));
  }
}

void ContrastMap::insert(std::span<const PlacedContrast> points, double reach_m) {
  const double cell_m = reach_m / kCellsPerReach;
  if (cell_m > 2 * cell_m_ || cell_m < cell_m_ / 2) clear();
  if (empty()) {
    cell_m_ = cell_m;
    corners_.reserve(4 * points.size());
  }
  if (++insertions_ % kKeptInsertions == 0) {
    for (auto next = corners_.begin(); next != corners_.end();) {
      next = insertions_ - next->second.seen_at > kKeptInsertions ? corners_.erase(next) : std::next(next);
    }
  }
  for (const PlacedContrast& point : points) {
    for_each_corner(point.position, [&](std::uint64_t key, float weight, const Eigen::Vector3f&) {
      Corner& corner = corners_[key];
      corner = {corner.sum + weight * point.contrast, corner.weight + weight, insertions_};
    });
  }
}

std::optional<ContrastMap::Sample> ContrastMap::at(const Eigen::Vector3d& position) const {
  // The value, then the gradient.
  Eigen::Vector4f sum = Eigen::Vector4f::Zero();
  Eigen::Vector4f weights = Eigen::Vector4f::Zero();
  for_each_corner(position, [&](std::uint64_t key, float weight, const Eigen::Vector3f& slope) {
    const auto found = corners_.find(key);
    if (found == corners_.end()) return;
    const Eigen::Vector4f share(weight, slope.x(), slope.y(), slope.z());
    sum += found->second.sum * share;
    weights += found->second.weight * share;
  });
  if (!(weights[0] >= kLeastWeight)) return std::nullopt;
  const float contrast = sum[0] / weights[0];
  return Sample{contrast, (sum - contrast * weights).tail<3>() / (weights[0] * static_cast<float>(cell_m_))};
}

}  // namespace tharsis
