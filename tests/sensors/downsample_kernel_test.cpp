#include <bit>
#include <limits>

#include "support/every_target.hpp"
#include "support/random.hpp"

namespace tharsis {
namespace {

TEST(DownsampleKernelTest, MatchesThePlainRuleInEveryLayout) {
  constexpr std::size_t kSize = 1003;
  constexpr float kNan = std::numeric_limits<float>::quiet_NaN();
  const DownsamplingRule rule{.min_range_m = 3, .max_range_m = 25, .full_range_m = 20};
  Random random;
  std::vector<Eigen::Vector3f> points;
  std::vector<float> times;
  for (std::size_t i = 0; i < kSize; ++i) {
    points.push_back(random.point(20));
    times.push_back(static_cast<float>(random.uniform(0.05)));
  }
  points[5].x() = kNan;
  points[70].z() = std::numeric_limits<float>::infinity();
  points[71].setZero();
  times[5] = times[70] = times[71] = 9;
  times[100] = kNan;
  points.back() = {21, 0, 0};
  times.back() = 0.06F;

  std::vector<std::size_t> expected;
  float first_s = 1;
  for (std::size_t i = 0; i < kSize; ++i) {
    if (!points[i].allFinite() || points[i].isZero(0) || !std::isfinite(times[i])) continue;
    first_s = std::min(first_s, times[i]);
    const std::uint32_t mixed =
        (std::bit_cast<std::uint32_t>(points[i].x()) * kKeyFactorX) ^ std::bit_cast<std::uint32_t>(points[i].y());
    const double lot = ((mixed * kKeyFactorY) >> 8) / 16777216.0;
    const double range_m = points[i].norm();
    if (range_m >= 3 && range_m <= 25 && lot <= range_m * range_m / 400) expected.push_back(i);
  }

  on_every_target([&] {
    for (const std::size_t stride : {3, 4, 7}) {
      std::vector<float> xyz((kSize - 1) * stride + 3, kNan);
      for (std::size_t i = 0; i < kSize; ++i) Eigen::Vector3f::Map(&xyz[i * stride]) = points[i];
      PointColumns kept;
      const TimeSpan span = downsample_points({xyz.data(), stride, times.data(), kSize}, rule, kept);
      EXPECT_EQ(span.first_s, first_s);
      EXPECT_EQ(span.last_s, 0.06F);
      ASSERT_EQ(kept.size(), expected.size());
      for (std::size_t row = 0; row < kept.size(); ++row) {
        EXPECT_TRUE(Eigen::Vector3f(kept[0][row], kept[1][row], kept[2][row]) == points[expected[row]]);
        EXPECT_EQ(kept[kPointTime][row], times[expected[row]]);
      }
    }
  });
}

}  // namespace
}  // namespace tharsis
