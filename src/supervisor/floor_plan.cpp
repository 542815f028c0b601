#include "supervisor/floor_plan.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>
#include <numbers>

namespace tharsis {
namespace {

constexpr int kSide = 256;
constexpr int kWindow = 2 * FloorPlan::kReach + 2;
/// So that a count fits a byte.
constexpr std::size_t kMostPoints = 255;
/// For a full turn. Their step is then within what registration pulls in.
constexpr int kMostHeadings = 64;

using Counts = std::array<std::array<std::uint8_t, kWindow>, kWindow>;
using Sixteen = std::uint8_t __attribute__((vector_size(16)));

struct Voter {
  int corner = 0;
  Sixteen layer{};
};

struct Peak {
  Pose pose;
  double count = 0;
  double contrast = 0;
};

/// A layer is two cells thick, as nothing is tried in height.
std::uint8_t layer_bit(float z) { return 1U << (static_cast<int>(std::floor(z / 2)) & 7); }

bool fits(const Eigen::Vector3f& place, int margin) {
  return 2 * (place.head<2>().lpNorm<Eigen::Infinity>() + static_cast<float>(margin)) < kSide;
}

int index_of(float x, float y) {
  constexpr float kMiddle = kSide / 2.F;
  return static_cast<int>(y + kMiddle) * kSide + static_cast<int>(x + kMiddle);
}

Counts correlate(std::span<const std::uint8_t> cells, std::span<const Voter> voters, int reach) {
  Counts counts{};
  for (int row = FloorPlan::kReach - reach; row <= FloorPlan::kReach + reach; ++row) {
    std::array<Sixteen, 2> sums{};
    for (const Voter& voter : voters) {
      for (int half = 0; half < 2; ++half) {
        Sixteen marks;
        std::memcpy(&marks, &cells[voter.corner + row * kSide + 16 * half], sizeof(marks));
        // A true comparison is -1.
        sums[half] -= (marks & voter.layer) == voter.layer;
      }
    }
    std::memcpy(counts[row].data(), sums.data(), kWindow);
  }
  return counts;
}

/// By how much a count exceeds those two cells away, along the line where it does so least. Negative unless it is a
/// peak.
int contrast_at(const Counts& counts, int x, int y, int reach) {
  const auto at = [&](int dx, int dy) {
    return counts[FloorPlan::kReach + std::clamp(y + dy, -reach, reach)]
                 [FloorPlan::kReach + std::clamp(x + dx, -reach, reach)];
  };
  int highest = 0;
  for (const auto& [dx, dy] : {std::pair(1, 0), {0, 1}, {1, 1}, {1, -1}}) {
    if (at(dx, dy) > at(0, 0) || at(-dx, -dy) > at(0, 0)) return -1;
    highest = std::max(highest, at(2 * dx, 2 * dy) + at(-2 * dx, -2 * dy));
  }
  return std::max(2 * at(0, 0) - highest, 0);
}

}  // namespace

FloorPlan::FloorPlan(const LocalMap& map, int level, const Pose& centre, double radius_m)
    : centre_(centre),
      cell_m_(std::max(map.levels().cell_m(level), static_cast<float>(radius_m / kReach))),
      reach_(std::min(static_cast<int>(radius_m / cell_m_) + 1, kReach)),
      cells_(std::size_t{kSide} * kSide) {
  level = map.levels().level_from(cell_m_ * std::numbers::sqrt2_v<float> / 2);
  const Eigen::Vector3f position = map.local(centre).position.cast<float>();
  std::vector<std::pair<const Surfel*, Eigen::Vector3f>> surfels;
  map.for_each_surfel(
      [&](const Surfel& surfel, const Eigen::Vector3f& mean) { surfels.emplace_back(&surfel, mean - position); }, level,
      level + 1);

  // Mean shift over the normals.
  Eigen::Vector3f up = (centre.rotation * Eigen::Vector3d::UnitZ()).cast<float>();
  for (int pass = 0; pass < 2; ++pass) {
    Eigen::Vector3f sum = up;
    for (const auto& [surfel, offset] : surfels) {
      const float along = surfel->normal.dot(up);
      if (surfel->shape == Shape::kPlane && 2 * along * along > 1) sum += along * surfel->normal;
    }
    up = sum.normalized();
  }
  R_map_plan_ = so3::levelling(up.cast<double>()).conjugate();

  const Eigen::Matrix3f R_plan_map = R_map_plan_.conjugate().toRotationMatrix().cast<float>();
  for (const auto& [surfel, offset] : surfels) {
    const Eigen::Vector3f place = R_plan_map * offset / cell_m_;
    const Eigen::Vector3f normal = R_plan_map * surfel->normal;
    const float size = map.levels().cell_m(surfel->level) / cell_m_;
    if (surfel->shape != Shape::kPlane) {
      mark(place, size);
    } else if (2 * normal.z() * normal.z() < 1) {
      for (const float side : {-size / 4, size / 4})
        mark(place + side * Eigen::Vector3f(normal.y(), -normal.x(), 0), size);
    }
  }
}

// The four nearest cells, so that a point within half a cell always meets one.
void FloorPlan::mark(const Eigen::Vector3f& place, float half_height) {
  if (!fits(place, 1)) return;
  const auto layers = layer_bit(place.z() - half_height) | layer_bit(place.z()) | layer_bit(place.z() + half_height);
  const int corner = index_of(place.x() - 0.5F, place.y() - 0.5F);
  for (const int step : {0, 1, kSide, kSide + 1}) cells_[corner + step] |= layers;
}

// A point is on something upright if the next one in its column is above it. Floor and ceiling are further apart.
std::vector<Eigen::Vector3f> FloorPlan::upright_points(std::span<const Eigen::Vector3f> points) const {
  const Eigen::Matrix3f to_plan =
      (R_map_plan_.conjugate() * centre_.rotation).toRotationMatrix().cast<float>() / cell_m_;
  std::vector<std::pair<int, Eigen::Vector3f>> columns;
  for (const Eigen::Vector3f& point : points) {
    const Eigen::Vector3f place = to_plan * point;
    if (2 * (place.head<2>().norm() + kReach + 2) < kSide)
      columns.emplace_back(index_of(place.x() / 2, place.y() / 2), place);
  }
  std::ranges::stable_sort(columns, {}, [](const auto& entry) { return std::pair(entry.first, entry.second.z()); });
  std::vector<Eigen::Vector3f> upright;
  for (std::size_t i = 1, below = 0; i < columns.size(); ++i) {
    const float rise = columns[i].second.z() - columns[below].second.z();
    const bool same = columns[i].first == columns[below].first;
    if (same && rise < 0.5F) continue;
    if (same && rise < 4) upright.push_back(columns[i].second);
    below = i;
  }
  const std::size_t count = std::min(upright.size(), kMostPoints);
  for (std::size_t i = 0; i < count; ++i) upright[i] = upright[i * upright.size() / count];
  upright.resize(count);
  return upright;
}

std::vector<Pose> FloorPlan::peaks(std::span<const Eigen::Vector3f> points, double turn_rad, double range_m,
                                   const PosePrior& prior, std::size_t count) const {
  const std::vector<Eigen::Vector3f> upright = upright_points(points);
  turn_rad = std::min(turn_rad, std::numbers::pi);
  const double step_rad = std::max(cell_m_ / range_m, std::max(2 * turn_rad, std::numbers::pi) / kMostHeadings);
  const int steps = static_cast<int>(turn_rad / step_rad);
  std::vector<Peak> found;
  std::vector<Voter> voters(upright.size());
  for (int step = -steps; step <= steps; ++step) {
    const Eigen::Quaterniond turn = so3::exp({0, 0, step * step_rad});
    const Eigen::Matrix3f R = turn.toRotationMatrix().cast<float>();
    std::ranges::transform(upright, voters.begin(), [&](const Eigen::Vector3f& point) {
      const Eigen::Vector3f place = R * point;
      return Voter{index_of(place.x(), place.y()) - kReach * (kSide + 1), Sixteen{} + layer_bit(place.z())};
    });
    const Counts counts = correlate(cells_, voters, reach_);
    const Eigen::Quaterniond rotation = R_map_plan_ * turn * R_map_plan_.conjugate() * centre_.rotation;
    for (int y = -reach_; y <= reach_; ++y) {
      for (int x = -reach_; x <= reach_; ++x) {
        const double met = counts[kReach + y][kReach + x];
        const int contrast = met > 0 ? contrast_at(counts, x, y, reach_) : -1;
        if (contrast < 0) continue;
        const Pose pose{rotation, centre_.position + R_map_plan_ * Eigen::Vector3d(x, y, 0) * cell_m_};
        const double weight = prior ? std::sqrt(prior(pose)) : 1;
        found.push_back({pose, weight * met, weight * met * contrast});
      }
    }
  }

  std::vector<Pose> poses;
  for (std::size_t i = 0; i < 2 * count && !found.empty(); ++i) {
    poses.push_back(std::ranges::max_element(found, {}, i % 2 == 0 ? &Peak::count : &Peak::contrast)->pose);
    // Registration would take those within two steps to the same place.
    std::erase_if(found, [&](const Peak& peak) {
      return (peak.pose.position - poses.back().position).norm() < 2.5 * cell_m_ &&
             std::abs(peak.pose.rotation.dot(poses.back().rotation)) > std::cos(1.25 * step_rad);
    });
  }
  return poses;
}

}  // namespace tharsis
