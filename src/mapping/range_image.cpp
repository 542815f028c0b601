#include "mapping/range_image.hpp"

#include <algorithm>
#include <numbers>

namespace tharsis::mapping {
namespace {

constexpr int kColumns = 2 * RangeImage::kRows;
constexpr float kPi = std::numbers::pi_v<float>;
/// Bridges the 2 degrees between the rings of a 16-beam sensor.
constexpr int kWidestGapRows = 5;
constexpr std::uint16_t kFar = 65535;

/// Good to 0.1 degrees, and several times as fast as the library's.
float angle_of(float y, float x) {
  const float ratio = std::min(std::abs(x), std::abs(y)) / std::max({std::abs(x), std::abs(y), 1e-20F});
  float angle = ratio * (kPi / 4 + (1 - ratio) * (0.2447F + 0.0663F * ratio));
  angle = std::abs(y) > std::abs(x) ? kPi / 2 - angle : angle;
  return std::copysign(x < 0 ? kPi - angle : angle, y);
}

int row_of(const Eigen::Vector3f& point) {
  const float from_below_rad = angle_of(point.z(), point.head<2>().norm()) + kPi / 2;
  return std::clamp(static_cast<int>(from_below_rad / RangeImage::kPixelRad), 0, RangeImage::kRows - 1);
}

int column_of(const Eigen::Vector3f& point) {
  return std::clamp(static_cast<int>((angle_of(point.y(), point.x()) + kPi) / RangeImage::kPixelRad), 0, kColumns - 1);
}

/// Of two ranges, where 0 is none.
std::uint16_t nearer(std::uint16_t a, std::uint16_t b) {
  return static_cast<std::uint16_t>(std::min<std::uint16_t>(a - 1, b - 1) + 1);
}

}  // namespace

RangeImage::Returns RangeImage::returns_of(std::span<const Eigen::Vector3f> points) {
  std::vector<std::uint16_t> image(std::size_t{kRows} * kColumns);
  int first_row = kRows;
  int end_row = 0;
  for (const Eigen::Vector3f& point : points) {
    const int row = row_of(point);
    std::uint16_t& pixel = image[row * kColumns + column_of(point)];
    pixel = nearer(pixel, static_cast<std::uint16_t>(std::clamp<float>(100 * point.norm(), 1, kFar)));
    first_row = std::min(first_row, row);
    end_row = std::max(end_row, row + 1);
  }
  if (points.empty()) return {};
  return {first_row, {image.begin() + first_row * kColumns, image.begin() + end_row * kColumns}};
}

RangeImage::RangeImage(Returns returns)
    : returns_(std::move(returns)),
      rows_(static_cast<int>(returns_.ranges_cm.size() / kColumns)),
      clear_cm_(returns_.ranges_cm.size()) {
  std::vector<std::uint16_t> widened(clear_cm_.size());
  for (int row = 0; row < rows_; ++row) {
    const std::uint16_t* ranges = &returns_.ranges_cm[row * kColumns];
    for (int column = 0; column < kColumns; ++column) {
      const std::uint16_t beside = nearer(ranges[(column + kColumns - 1) % kColumns], ranges[(column + 1) % kColumns]);
      widened[row * kColumns + column] = nearer(ranges[column], beside);
    }
  }
  for (int pixel = 0; pixel < rows_ * kColumns; ++pixel) {
    int gap_rows = 0;
    const auto next_return = [&](int step) -> std::uint16_t {
      for (int i = 1, at = pixel + step; i <= kWidestGapRows && at >= 0 && at < rows_ * kColumns; ++i, at += step) {
        if (widened[at] == 0) continue;
        gap_rows = std::max(gap_rows, i);
        return widened[at];
      }
      return 0;
    };
    const std::uint16_t around = std::min(next_return(-kColumns), next_return(kColumns));
    if (around == 0) continue;
    const auto trusted_cm = static_cast<std::uint16_t>(100 * kWidestGapM / (kPixelRad * static_cast<float>(gap_rows)));
    clear_cm_[pixel] = std::min(nearer(around, widened[pixel]), trusted_cm);
  }
}

RangeImage::Verdict RangeImage::judge(const Eigen::Vector3f& point) const {
  const float range_m = point.norm();
  const int row = row_of(point) - returns_.first_row;
  if (range_m > kReachM || row < 0 || row >= rows_) return Verdict::kUnknown;
  const int pixel = row * kColumns + column_of(point);
  const float margin_m = 0.1F + 0.005F * range_m;
  if (0.01F * static_cast<float>(clear_cm_[pixel]) > range_m + margin_m) return Verdict::kFree;
  const float return_m = 0.01F * static_cast<float>(returns_.ranges_cm[pixel]);
  return std::abs(return_m - range_m) < margin_m ? Verdict::kOccupied : Verdict::kUnknown;
}

}  // namespace tharsis::mapping
