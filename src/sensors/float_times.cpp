#include <algorithm>
#include <array>
#include <limits>

#include "sensors/point_times.hpp"

namespace tharsis {
namespace {

/// The least and the greatest value, at the speed of memory.
std::array<float, 2> extremes(std::span<const float> values) {
  using Lanes = Eigen::Array<float, 16, 1>;
  constexpr std::size_t kLanes = Lanes::SizeAtCompileTime;
  Lanes low = Lanes::Constant(std::numeric_limits<float>::infinity());
  Lanes high = -low;
  for (; values.size() >= kLanes; values = values.subspan(kLanes)) {
    const Lanes block = Lanes::Map(values.data());
    low = low.min(block);
    high = high.max(block);
  }
  std::array ends = {low.minCoeff(), high.maxCoeff()};
  for (const float value : values) ends = {std::min(ends[0], value), std::max(ends[1], value)};
  return ends;
}

}  // namespace

// Decoding shifts and scales the times by their range, so what leaves the earliest and the latest point as they are
// leaves all the others too.
bool accepts_times(PointTimeDecoder& decoder, const ScanView& scan) {
  if (scan.times_s.empty()) return false;
  const std::array ends = extremes(scan.times_s);
  const auto shows = [&](std::size_t i, float time_s) {
    return scan.times_s[i] == time_s && scan.point(i).squaredNorm() > 0;
  };
  std::size_t first = 0;
  std::size_t last = scan.size - 1;
  while (first < scan.size && !shows(first, ends[0])) ++first;
  while (last > 0 && !shows(last, ends[1])) --last;
  if (first == scan.size || !shows(last, ends[1])) return false;

  const Scan two_points{scan.stamp_ns, {scan.point(first), scan.point(last)}, {}, {}};
  PointTimeDecoder trial = decoder;
  std::vector<float> decoded;
  trial.decode(two_points, std::array<double, 2>{ends[0], ends[1]}, decoded);
  if (!std::ranges::equal(decoded, ends)) return false;
  decoder = std::move(trial);
  return true;
}

}  // namespace tharsis
