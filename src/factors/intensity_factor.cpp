#include "factors/intensity_factor.hpp"

#include <algorithm>

#include <algorithm>

namespace tharsis {
namespace {

/// Interpolation blurs an edge over a cell to either side.
constexpr int kFlank = 2;

Eigen::Vector3d move_of(const PlacedContrast& point, const Vector6d& step) {
  return step.head<3>() + step.tail<3>().cross(point.arm.cast<double>());
}

}  // namespace

void IntensityTerm::add(const PlacedContrast& point, const Vector6d& step, const ContrastMap& map) {
  const std::optional<ContrastMap::Sample> sample = map.at(point.position + move_of(point, step));
  if (!sample) return;
  Vector6d jacobian;
  jacobian << sample->gradient.cast<double>(), point.arm.cross(sample->gradient).cast<double>();
  const double residual = sample->contrast - point.contrast;
  term.hessian.noalias() += jacobian * jacobian.transpose();
  term.gradient += residual * jacobian;
  term.cost += residual * residual;
  ++points;
}

namespace {

// A Hessian cannot tell a pattern from noise, whose gradients are as steep. But only a pattern correlates.
ContrastPeak correlate(std::span<const PlacedContrast> points, const ContrastMap& map, const Vector6d& step, int centre,
                       int reach) {
  constexpr double kFloor = kLeastContrast * kLeastContrast;
  const int places = 2 * reach + 1;
  std::vector<double> sums(places);
  std::vector<double> variances(places);
  std::vector<double> profile(places + 2 * kFlank);
  for (const PlacedContrast& point : points) {
    const Eigen::Vector3d move = move_of(point, step);
    for (int i = 0; i < places + 2 * kFlank; i += reach == 0 ? kFlank : 1) {
      const std::optional<ContrastMap::Sample> sample = map.at(point.position + (centre + i - reach - kFlank) * move);
      profile[i] = sample ? sample->contrast : std::numeric_limits<double>::quiet_NaN();
    }
    for (int i = 0; i < places; ++i) {
      const double height = profile[i + kFlank] - (profile[i] + profile[i + 2 * kFlank]) / 2;
      if (std::isnan(height)) continue;
      sums[i] += point.contrast * height;
      variances[i] += (point.contrast * point.contrast + kFloor) * (height * height + kFloor);
    }
  }
  ContrastPeak peak;
  for (int i = 0; i < places; ++i) {
    if (sums[i] > peak.sigmas * std::sqrt(variances[i])) peak = {centre + i - reach, sums[i] / std::sqrt(variances[i])};
  }
  return peak;
}

}  // namespace

// A wide search takes only the points of the most contrast. All then tell how sure its peak is.
ContrastPeak find_peak(std::span<const PlacedContrast> points, const ContrastMap& map, const Vector6d& step,
                       int reach) {
  const std::size_t count = points.size() * (1 + 2 * kFlank) / (2 * reach + 1 + 2 * kFlank);
  if (2 * count > points.size()) return correlate(points, map, step, 0, reach);
  std::vector<PlacedContrast> boldest(points.begin(), points.end());
  std::ranges::stable_sort(boldest, {}, [](const PlacedContrast& point) { return -std::abs(point.contrast); });
  return correlate(points, map, step, correlate(std::span(boldest).first(count), map, step, 0, reach).place, 0);
}

}  // namespace tharsis
