#include "supervisor/floor_plan.hpp"

#include <gtest/gtest.h>

#include <algorithm>

#include "sensors/sweep.hpp"
#include "support/world.hpp"

namespace tharsis {
namespace {

TEST(FloorPlanTest, APeakLiesAtTheTruePoseWhateverTheHeadingAndTheSensorsTilt) {
  const Options options;
  const Eigen::Quaterniond tilt = so3::exp({0.1, 0.2, 0});
  World world = World::hall();
  Downsampler downsampler(options.scan);
  LocalMap map(options.map, options.surfels);
  Sweep sweep;
  for (int i = 0; i < 5; ++i) {
    const Pose pose{.position = {i - 2.0, 0, 0}};
    downsampler.downsample(world.scan([&](double) { return pose; }, 0), sweep);
    map.insert(sweep.points, SweepMotion::rigid(pose));
  }
  for (const double heading_rad : {0.0, 1.3, -2.9}) {
    const Pose truth{so3::exp({0, 0, heading_rad}) * tilt, {4.2, -2.7, 0.1}};
    const Scan scan = world.scan([&](double) { return Pose(truth); }, 0);
    const std::vector<Pose> peaks =
        FloorPlan(map, 1, {.rotation = tilt}, 7).peaks(scan.points, std::numbers::pi, 8, {}, 3);
    const auto is_right = [&](const Pose& peak) {
      return (peak.position - truth.position).norm() < 0.75 && peak.rotation.angularDistance(truth.rotation) < 0.12;
    };
    EXPECT_TRUE(std::ranges::any_of(peaks, is_right)) << heading_rad;
  }
}

}  // namespace
}  // namespace tharsis
