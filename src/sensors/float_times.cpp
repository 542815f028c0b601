#include <algorithm>
#include <array>

#include "sensors/point_times.hpp"
#include "sensors/time_extremes.hpp"

namespace tharsis {

// Decoding shifts and scales the times by their range, so what leaves the earliest and the latest point as they are
// leaves all the others too.
bool accepts_times(PointTimeDecoder& decoder, const ScanView& scan) {
  const auto returns = extreme_returns(scan, scan.times_s);
  if (!returns) return false;
  const auto [first, last] = *returns;
  const std::array ends = {scan.times_s[first], scan.times_s[last]};
  const Scan two_points{scan.stamp_ns, {scan.point(first), scan.point(last)}, {}, {}};
  PointTimeDecoder trial = decoder;
  std::vector<float> decoded;
  trial.decode(two_points, std::array<double, 2>{ends[0], ends[1]}, decoded);
  if (!std::ranges::equal(decoded, ends)) return false;
  decoder = std::move(trial);
  return true;
}

}  // namespace tharsis
