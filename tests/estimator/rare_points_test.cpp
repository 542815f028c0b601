#include "estimator/rare_points.hpp"

#include <gtest/gtest.h>

#include <algorithm>

#include "support/random.hpp"
#include "surfel/bins.hpp"

namespace tharsis {
namespace {

int points_on_pole(const Sweep& sweep) {
  const float* heights_m = sweep.points[2];
  return static_cast<int>(std::count_if(heights_m, heights_m + sweep.points.size(), [](float z) { return z > -1; }));
}

TEST(RarePointsTest, APoleGetsMorePointsAndTheGroundHardlyAny) {
  Random random;
  Scan scan;
  for (int i = 0; i < 60000; ++i) {
    const Eigen::Vector3f u = random.point(1);
    scan.points.push_back(i % 300 == 0 ? Eigen::Vector3f(8.3F + 0.07F * u.x(), 3.4F + 0.07F * u.y(), 1 + 2 * u.z())
                                       : Eigen::Vector3f(20 * u.x(), 20 * u.y(), -1.7F + 0.01F * u.z()));
  }
  const Options options;
  Downsampler downsampler(options.scan);
  Sweep usual;
  downsampler.downsample(scan, usual);
  downsampler.add_denser(scan, usual);
  const Sweep enriched = with_rare_points(usual, levels_of(options.map));
  EXPECT_GT(points_on_pole(usual), 0);
  EXPECT_GE(points_on_pole(enriched), 2 * points_on_pole(usual));
  EXPECT_LT(enriched.points.size(), usual.points.size() * 11 / 10);
}

TEST(RarePointsTest, WhatFillsTheViewIsNotRare) {
  Random random;
  Scan scan;
  for (int i = 0; i < 60000; ++i) scan.points.emplace_back(random.point(5) + Eigen::Vector3f(15, 0, 0));
  const Options options;
  Downsampler downsampler(options.scan);
  Sweep usual;
  downsampler.downsample(scan, usual);
  downsampler.add_denser(scan, usual);
  ASSERT_GT(usual.denser.size(), 3 * usual.points.size());
  EXPECT_EQ(with_rare_points(usual, levels_of(options.map)).points.size(), usual.points.size());
}

}  // namespace
}  // namespace tharsis
