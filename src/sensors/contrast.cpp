#include "sensors/contrast.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <limits>

namespace tharsis {
namespace {

/// By the sine of the elevation: a fifth of a degree at the horizon, which parts the beams of nearly every sensor.
constexpr int kRows = 512;
constexpr int kColumns = 64;
constexpr int kHalfWindow = 3;
/// A mean of fewer says too little about the beam.
constexpr float kLeastNeighbours = 5;
/// Markings cover a few percent of a road. So the points are chosen from this many times the budget, by their contrast
/// plus that of plain ground.
constexpr int kCandidatesPerPoint = 4;
constexpr float kPlainContrast = 0.05F;
/// Of a denser scan, only a part is looked at.
constexpr std::size_t kMostPointsPerKept = 8;

/// The intensities' sum and count in each column of one elevation.
using Row = std::array<Eigen::Array2f, kColumns>;

struct Place {
  int row = 0;
  /// From 0 to `kColumns` with the azimuth, though not quite evenly.
  float column = 0;
};

Place place_of(const Eigen::Vector3f& point, float squared_m2) {
  const float forward = point.x() / (std::abs(point.x()) + std::abs(point.y()) + 1e-9F);
  return {std::min(static_cast<int>((point.z() / std::sqrt(squared_m2) + 1) * (kRows / 2.F)), kRows - 1),
          kColumns * (0.5F + std::copysign(0.25F * (1 - forward), point.y()))};
}

void spread_over_window(Row& row) {
  const Row own = row;
  for (int column = 0; column < kColumns; ++column) {
    for (int i = 1; i <= kHalfWindow; ++i)
      row[column] += own[(column + i) % kColumns] + own[(column + kColumns - i) % kColumns];
  }
}

/// Uniform in [0, 1), and a hash of the point, so that the choice does not depend on the order.
float random_key_of(const Eigen::Vector3f& point) {
  const std::uint32_t mixed =
      std::bit_cast<std::uint32_t>(point.x()) * 0x9E3779B1U ^ std::bit_cast<std::uint32_t>(point.z());
  return static_cast<float>(mixed * 0x85EBCA77U >> 8) * 0x1p-24F;
}

}  // namespace

std::vector<ContrastPoint> sample_contrast(const ScanView& scan, float least_range_m, float reach_m, int budget) {
  if (scan.intensities.size() != scan.size) return {};
  float darkest = std::numeric_limits<float>::infinity();
  float brightest = -darkest;
  // Odd, so as not to fall in step with the beams.
  const std::size_t stride = scan.size / (kMostPointsPerKept * budget) | 1U;
  for (std::size_t i = 0; i < scan.size; i += stride) {
    const float intensity = scan.intensities[i];
    if (!std::isfinite(intensity)) continue;
    darkest = std::min(darkest, intensity);
    brightest = std::max(brightest, intensity);
  }
  if (!(brightest > darkest)) return {};

  // The means reach further than the points, so that no window is cut off at their rim.
  const float least_m2 = least_range_m * least_range_m;
  const float reach_m2 = reach_m * reach_m;
  thread_local std::vector<Row> rows(kRows);
  std::array<bool, kRows> filled{};
  float squares_m2 = 0;
  for (std::size_t i = 0; i < scan.size; i += stride) {
    const float squared_m2 = scan.point(i).squaredNorm();
    if (!(squared_m2 > least_m2 && squared_m2 < 9 * reach_m2) || !std::isfinite(scan.intensities[i])) continue;
    const Place place = place_of(scan.point(i), squared_m2);
    if (!filled[place.row]) rows[place.row].fill(Eigen::Array2f::Zero());
    filled[place.row] = true;
    rows[place.row][static_cast<int>(place.column) % kColumns] += Eigen::Array2f(scan.intensities[i] - darkest, 1);
    squares_m2 += squared_m2 < reach_m2 ? squared_m2 : 0;
  }
  for (int row = 0; row < kRows; ++row) {
    if (filled[row]) spread_over_window(rows[row]);
  }

  std::vector<ContrastPoint> points;
  const float full_m2 = squares_m2 / static_cast<float>(kCandidatesPerPoint * budget);
  const auto merit_of = [&](const ContrastPoint& point) {
    return (std::abs(point.contrast) + kPlainContrast) * std::max(point.position.squaredNorm() / full_m2, 1.F);
  };
  float merits = 0;
  for (std::size_t i = 0; i < scan.size; i += stride) {
    const Eigen::Vector3f point = scan.point(i);
    const float squared_m2 = point.squaredNorm();
    if (!(squared_m2 > std::max(least_m2, random_key_of(point) * full_m2) && squared_m2 < reach_m2)) continue;
    const float intensity = scan.intensities[i] - darkest;
    const float time_s = scan.times_s.empty() ? 0 : scan.times_s[i];
    if (!std::isfinite(intensity) || !std::isfinite(time_s)) continue;
    const Place place = place_of(point, squared_m2);
    const float between = place.column + kColumns - 0.5F;
    const int left = static_cast<int>(between);
    const Row& row = rows[place.row];
    const float share = between - static_cast<float>(left);
    const Eigen::Array2f around = row[left % kColumns] * (1 - share) + row[(left + 1) % kColumns] * share;
    const float mean = around[0] / around[1];
    const float contrast = mean > 0 ? (intensity - mean) / (intensity + mean) : 0;
    if (around[1] < kLeastNeighbours || !std::isfinite(contrast)) continue;
    points.push_back({point, time_s, contrast});
    merits += merit_of(points.back());
  }
  std::erase_if(points, [&](const ContrastPoint& point) {
    return merit_of(point) * static_cast<float>(budget) < random_key_of(point.position.reverse().cwiseAbs()) * merits;
  });
  points.shrink_to_fit();
  return points;
}

}  // namespace tharsis
