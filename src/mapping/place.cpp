#include "mapping/place.hpp"

#include <algorithm>
#include <numbers>

#include "mapping/motion.hpp"
#include "mapping/statistics.hpp"
#include "mapping/voxels.hpp"

namespace tharsis::mapping {
namespace {

constexpr float kDescriptorRangeM = 50;

constexpr int kWindow = 32;
constexpr int kSourceReachCells = 44;
/// At the nearest of these, the furthest column is within a cell of its place.
constexpr int kHeadings = static_cast<int>(std::numbers::pi * kSourceReachCells);
constexpr int kSide = 2 * (kSourceReachCells + kWindow / 2 + 4);
constexpr std::size_t kMostColumns = 170;
constexpr int kFullScore = 3;
/// So many scores still add up within a byte.
constexpr std::size_t kBatch = 255 / kFullScore;
constexpr std::size_t kOverlaysKept = 3;

using Scores = std::array<std::uint16_t, std::size_t{kWindow} * kWindow>;

/// The target's outline as an image that falls off over one cell, and the height of each column's foot.
struct Raster {
  Raster(const Outline& outline, const Eigen::Vector3f& centre) {
    for (const Eigen::Vector3f& column : outline.columns) {
      const Eigen::Vector2f at = (column - centre).head<2>().array() / outline.cell_m + kSide / 2.F;
      if (at.minCoeff() < 2 || at.maxCoeff() > kSide - 3) continue;
      for (int y = static_cast<int>(at.y()) - 1; y <= static_cast<int>(at.y()) + 2; ++y) {
        for (int x = static_cast<int>(at.x()) - 1; x <= static_cast<int>(at.x()) + 2; ++x) {
          const float squared = (at - Eigen::Vector2f(x, y)).squaredNorm();
          const std::uint8_t score = squared < 0.5F ? kFullScore : squared < 1.2F ? 2 : squared < 2.2F ? 1 : 0;
          if (score <= scores[y * kSide + x]) continue;
          scores[y * kSide + x] = score;
          feet_m[y * kSide + x] = column.z();
        }
      }
    }
  }

  std::vector<std::uint8_t> scores = std::vector<std::uint8_t>(std::size_t{kSide} * kSide);
  std::vector<float> feet_m = std::vector<float>(std::size_t{kSide} * kSide);
};

double heading_rad(int heading) { return 2 * std::numbers::pi * heading / kHeadings; }

/// Where each column falls in the raster with the window's first shift.
std::vector<int> pixels_of(const std::vector<Eigen::Vector3f>& columns, int heading, float cell_m) {
  const Eigen::Matrix2f turn = Eigen::Rotation2Df(static_cast<float>(heading_rad(heading))).matrix() / cell_m;
  std::vector<int> pixels(columns.size());
  for (std::size_t i = 0; i < columns.size(); ++i) {
    const Eigen::Vector2f at = (turn * columns[i].head<2>()).array() + (kSide - kWindow + 1) / 2.F;
    pixels[i] = static_cast<int>(at.y()) * kSide + static_cast<int>(at.x());
  }
  return pixels;
}

Scores correlate(const Raster& raster, const std::vector<int>& pixels) {
  constexpr int kRun = 16;  // One vector of bytes on every processor.
  Scores scores{};
  for (std::size_t first = 0; first < pixels.size(); first += kBatch) {
    const std::size_t end = std::min(pixels.size(), first + kBatch);
    for (int y = 0; y < kWindow; ++y) {
      std::array<std::uint8_t, kRun> left{};
      std::array<std::uint8_t, kRun> right{};
      for (std::size_t i = first; i < end; ++i) {
        const std::uint8_t* row = raster.scores.data() + pixels[i] + y * kSide;
        for (int x = 0; x < kRun; ++x) left[x] += row[x];
        for (int x = 0; x < kRun; ++x) right[x] += row[kRun + x];
      }
      for (int x = 0; x < kRun; ++x) scores[y * kWindow + x] += left[x];
      for (int x = 0; x < kRun; ++x) scores[y * kWindow + kRun + x] += right[x];
    }
  }
  return scores;
}

struct Peak {
  int heading;
  int x;
  int y;
  int score;

  bool is_near(const Peak& other) const {
    const int turn = std::abs(heading - other.heading);
    return std::min(turn, kHeadings - turn) <= 4 && std::abs(x - other.x) <= 3 && std::abs(y - other.y) <= 3;
  }
};

/// Takes the highest score and its surroundings out.
Peak take_peak(Scores& scores, int heading) {
  std::uint16_t best = 0;
  for (const std::uint16_t score : scores) best = std::max(best, score);
  const auto at = static_cast<int>(std::ranges::find(scores, best) - scores.begin());
  const Peak peak{heading, at % kWindow, at / kWindow, best};
  for (int y = std::max(0, peak.y - 3); y <= std::min(kWindow - 1, peak.y + 3); ++y) {
    for (int x = std::max(0, peak.x - 3); x <= std::min(kWindow - 1, peak.x + 3); ++x) scores[y * kWindow + x] = 0;
  }
  return peak;
}

/// How much higher the target's columns stand than the source's that fall on them.
float median_rise_m(const Raster& raster, const std::vector<Eigen::Vector3f>& columns, const Peak& peak, float cell_m) {
  const std::vector<int> pixels = pixels_of(columns, peak.heading, cell_m);
  std::vector<float> rises_m;
  for (std::size_t i = 0; i < columns.size(); ++i) {
    const int pixel = pixels[i] + peak.y * kSide + peak.x;
    if (raster.scores[pixel] > 0) rises_m.push_back(raster.feet_m[pixel] - columns[i].z());
  }
  return median_of(std::move(rises_m));
}

}  // namespace

Outline outline_of(const Submap& submap) {
  struct Column {
    Eigen::Vector2f sum = Eigen::Vector2f::Zero();
    float count = 0;
    float foot_m = std::numeric_limits<float>::infinity();
  };
  Outline outline{{}, submap.cell_m()};
  Voxels<Column> columns;
  for (const SurfelRecord& record : submap.records) {
    if (record.level != Submap::kOutlineLevel || !record.upright) continue;
    Column& column = columns[voxel_of(Eigen::Vector3f(record.mean.x(), record.mean.y(), 0) / outline.cell_m)];
    column = {column.sum + record.mean.head<2>(), column.count + 1, std::min(column.foot_m, record.mean.z())};
  }
  for (const auto& [voxel, column] : columns.entries()) {
    outline.columns.emplace_back(column.sum.x() / column.count, column.sum.y() / column.count, column.foot_m);
  }
  return outline;
}

Descriptor describe(const Outline& outline, const Eigen::Vector3f& position) {
  using Terms = Eigen::Matrix<float, 2, kHarmonics>;
  std::array<Terms, kRings + 1> rings;
  rings.fill(Terms::Zero());
  for (const Eigen::Vector3f& column : outline.columns) {
    const Eigen::Vector2f offset = (column - position).head<2>();
    const float range_m = offset.norm();
    if (range_m >= kDescriptorRangeM || range_m < 1e-3F) continue;
    const Eigen::Vector2f unit = offset / range_m;
    Terms terms;
    terms.col(0) << 1, 0;
    for (int k = 1; k < kHarmonics; ++k) {
      const Eigen::Vector2f last = terms.col(k - 1);
      terms.col(k) << last.x() * unit.x() - last.y() * unit.y(), last.x() * unit.y() + last.y() * unit.x();
    }
    // Rings widen outwards, so that the same ones serve a corridor and a street.
    const float place = std::sqrt(range_m / kDescriptorRangeM) * kRings;
    const int ring = std::min(static_cast<int>(place), kRings - 1);
    const float share = place - static_cast<float>(ring);
    rings[ring] += (1 - share) * terms;
    rings[ring + 1] += share * terms;
  }
  Descriptor descriptor;
  for (int ring = 0; ring < kRings; ++ring) {
    // Far rings hold more columns, and how many depends on how long they were looked at.
    const float scale = 1 / std::sqrt(rings[ring](0, 0) + 1) / std::sqrt(static_cast<float>(ring + 1));
    for (int k = 0; k < kHarmonics; ++k) {
      descriptor[ring * kHarmonics + k] = rings[ring].col(k).norm() * scale * (k == 0 ? 0.5F : 1.F);
    }
  }
  return descriptor.normalized();
}

float likeness(const Descriptor& descriptor, const Submap& submap) {
  float best = 0;
  for (const Place& place : submap.places) best = std::max(best, descriptor.dot(place.descriptor));
  return best;
}

std::vector<Overlay> overlays(const Submap& source, const Submap& target) {
  const float cell_m = target.cell_m();
  const Eigen::Vector3f pivot = source.middle().position;
  const Eigen::Vector3f centre = target.middle().position;
  std::vector<Eigen::Vector3f> near = outline_of(source).columns;
  std::erase_if(near, [&](const Eigen::Vector3f& column) {
    return (column - pivot).head<2>().norm() >= kSourceReachCells * cell_m;
  });
  if (near.empty()) return {};
  std::vector<Eigen::Vector3f> columns(std::min(near.size(), kMostColumns));
  for (std::size_t i = 0; i < columns.size(); ++i) columns[i] = near[i * near.size() / columns.size()] - pivot;

  const Raster raster(outline_of(target), centre);
  std::vector<Peak> peaks;
  for (int heading = 0; heading < kHeadings; ++heading) {
    Scores scores = correlate(raster, pixels_of(columns, heading, cell_m));
    for (int i = 0; i < 2; ++i) peaks.push_back(take_peak(scores, heading));
  }
  std::ranges::stable_sort(peaks, std::greater(), &Peak::score);

  std::vector<Overlay> found;
  for (auto peak = peaks.begin(); peak != peaks.end() && found.size() < kOverlaysKept; ++peak) {
    if (peak->score == 0 || peak->score < 0.75 * peaks.front().score) break;
    if (std::any_of(peaks.begin(), peak, [&](const Peak& better) { return peak->is_near(better); })) continue;
    const Eigen::Vector3d position(centre.x() + (peak->x - kWindow / 2.) * cell_m,
                                   centre.y() + (peak->y - kWindow / 2.) * cell_m,
                                   median_rise_m(raster, columns, *peak, cell_m));
    const Pose T_target_pivot{so3::exp({0, 0, heading_rad(peak->heading)}), position};
    found.push_back({T_target_pivot * Pose{.position = -pivot.cast<double>()},
                     static_cast<float>(peak->score) / static_cast<float>(kFullScore * columns.size())});
  }
  return found;
}

}  // namespace tharsis::mapping
