#include "odometry/drive.hpp"

namespace tharsis {
namespace {

using testing::Contains;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::Not;

/// Along x, already under way, at a speed that no motion model foresees.
Pose surging(double t) { return {.position = {6 * t + 1.5 * std::sin(1.3 * t), 0.2, 0}}; }
double surging_speed(double t) { return 6 + 1.95 * std::cos(1.3 * t); }

World bare_corridor() { return {400, 7.3, 0, 0}; }

int count_of(const Drive& drive, bool Estimate::*flag) {
  return static_cast<int>(std::ranges::count(drive.estimates, true, flag));
}

bool same_poses(const Drive& a, const Drive& b) {
  return std::ranges::equal(a.estimates, b.estimates, [](const Estimate& one, const Estimate& other) {
    return one.T_odom_lidar.matrix() == other.T_odom_lidar.matrix() && one.status == other.status;
  });
}

// Intensity.

using Paint = std::function<float(const Eigen::Vector3d&)>;

float stains(const Eigen::Vector3d& spot) {
  const Eigen::Vector3d cube = (so3::exp({0.4, 0.7, 0.2}) * spot / 1.1).array().floor();
  return static_cast<float>(0.4 + 0.25 * std::sin(cube.dot(Eigen::Vector3d(127.1, 311.7, 74.7)) * 43.5));
}

/// Each beam has its own gain, by up to 30 %, and echoes fade with the range.
Drive painted(World world, const Paint& paint, const Options& options = {}) {
  Drive drive(surging, options);
  drive.world = std::move(world);
  drive.edit_scan = [paint](int i, Scan& scan) {
    for (std::size_t k = 0; paint && k < scan.points.size(); ++k) {
      const Eigen::Vector3f& point = scan.points[k];
      const float beam = std::floor(std::asin(point.normalized().z()) * 24 / 0.9F);
      const float gain = (1 + 0.3F * std::sin(37 * beam)) / (1 + point.norm() / 20);
      scan.intensities.push_back(gain * paint(surging(0.1 * i + scan.times_s[k]) * point.cast<double>()));
    }
  };
  return drive;
}

TEST(IntensityTest, StainsFixTheWayAlongABareCorridorOnAnyScale) {
  for (const float scale : {1.F, 60000.F}) {
    Drive drive = painted(bare_corridor(), [&](const Eigen::Vector3d& spot) { return scale * stains(spot); });
    drive.run(0, 30);
    // The limit of the trial `painted-tunnel` with no IMU. Without the stains, all 17 m are lost.
    EXPECT_LT(drive.error_m(), 0.3);
    EXPECT_GE(drive.count(Status::kOk), 27);
    EXPECT_GE(count_of(drive, &Estimate::intensity_fused), 27);
  }
}

TEST(IntensityTest, WhatShowsNoPatternChangesNothing) {
  Drive without = painted(bare_corridor(), {});
  without.run(0, 20);
  ASSERT_GT(without.count(Status::kDegenerate), 10);
  Random random;
  const std::vector<Paint> useless = {
      [](const Eigen::Vector3d&) { return 0.F; },
      [](const Eigen::Vector3d&) { return 0.4F; },
      [&](const Eigen::Vector3d&) { return static_cast<float>(random.uniform(1)); },
      [](const Eigen::Vector3d&) { return std::numeric_limits<float>::quiet_NaN(); },
  };
  for (const Paint& paint : useless) EXPECT_TRUE(same_poses(painted(bare_corridor(), paint).run(0, 20), without));

  Options off;
  off.scan.intensity = false;
  EXPECT_TRUE(same_poses(painted(bare_corridor(), stains, off).run(0, 20), without));
}

TEST(IntensityTest, ItChangesNothingWhereTheGeometrySuffices) {
  EXPECT_TRUE(same_poses(painted(World::hall(), stains).run(0, 15), painted(World::hall(), {}).run(0, 15)));
}

// Wheels.

/// They read 3 % too little. `edit` returns false to drop a sample.
Drive on_wheels(World world, double seconds, const std::function<bool(double, WheelSample&)>& edit = {}) {
  Drive drive(surging);
  drive.world = std::move(world);
  drive.odometry.set_wheel_mounting(Eigen::Isometry3d(Eigen::Translation3d(0.3, 0, 1.5)));
  Random random;
  for (int i = 0; i < 50 * seconds; ++i) {
    const double t = i / 50.0;
    WheelSample sample{World::stamp_ns(t), {surging_speed(t) / 1.03 + random.normal(0.02), 0}, random.normal(0.01)};
    if (!edit || edit(t, sample)) drive.odometry.add_wheels(sample);
  }
  return drive;
}

/// The boxes are out of sight after 8 s.
World furnished_corridor() { return {400, 7.3, 8, 10}; }

TEST(WheelsTest, TheirScaleIsLearntAndCarriesThePoseThroughABareCorridor) {
  Drive drive = on_wheels(furnished_corridor(), 13, [](double t, WheelSample& sample) {
    // A wheel spins where the LiDAR sees it, and again where only the motion model can tell.
    if ((t > 1.5 && t < 2) || (t > 10 && t < 10.3)) sample.velocity_m_s.x() += 1.5;
    return true;
  });
  drive.run(0, 125);
  ASSERT_GT(drive.count(Status::kDegenerate), 30);
  EXPECT_NEAR(drive.odometry.wheel_scale().value_or(0), 1.03, 0.003);
  EXPECT_LT(drive.error_m(), 0.4);
  EXPECT_LT(drive.error_m(), 3 * std::sqrt(drive.estimates.back().covariance(0, 0)));
  drive.event_kinds();
  for (const double t : {1.8, 10.2}) {
    EXPECT_TRUE(std::ranges::any_of(drive.events, [&](const Event& event) {
      return event.kind == "wheel_slip" && World::time_s(event.start_ns) < t + 0.2 &&
             World::time_s(event.end_ns) > t - 0.2;
    })) << t;
  }
}

TEST(WheelsTest, TheyGiveTheSpeedOfABlindStartAlsoByAnOdometerThatIsReset) {
  Drive drive = on_wheels(bare_corridor(), 3.1, [](double t, WheelSample& sample) {
    const double way_m = surging(t).position.x() - (t > 2 ? surging(2).position.x() : -100);
    sample = {.stamp_ns = sample.stamp_ns, .odometer = Eigen::Vector3d(0, way_m, std::numbers::pi / 2)};
    return true;
  });
  drive.run(0, 30);
  EXPECT_LT(drive.error_m(), 0.2);
  EXPECT_THAT(drive.event_kinds(), Contains("wheel_reset"));
  EXPECT_THAT(drive.event_kinds(), Not(Contains("wheel_slip")));
}

TEST(WheelsTest, FaultyOnesAreReportedAndChangeNothingWhereTheLidarSees) {
  Drive without(surging);
  without.run(0, 20);
  ASSERT_EQ(without.count(Status::kOk), 20);
  const auto check = [&](const std::string& kind, const std::function<bool(double, WheelSample&)>& edit) {
    Drive drive = on_wheels(World::hall(), 2.1, edit);
    EXPECT_TRUE(same_poses(drive.run(0, 20), without)) << kind;
    EXPECT_THAT(drive.event_kinds(), Contains(kind));
  };
  check("wheels_silent", [](double t, WheelSample&) { return t < 1; });
  check("wheels_silent", [](double, WheelSample& sample) {
    sample.stamp_ns += 900'000'000'000;
    return true;
  });
  check("wheels_silent", [](double t, WheelSample& sample) {
    if (t > 1) sample = {sample.stamp_ns};
    return true;
  });
  check("wheel_slip", [](double, WheelSample& sample) {
    sample.velocity_m_s *= 3.6;
    return true;
  });
  check("wheel_reset", [](double t, WheelSample& sample) {
    if (t == 1) sample.velocity_m_s.x() = -300;
    return true;
  });
}

TEST(WheelsTest, TheyNeedAMountingAndARunningSpline) {
  EXPECT_THROW(Odometry().add_wheels({}), std::invalid_argument);
  EXPECT_THROW(Odometry(Options::paper()).set_wheel_mounting(Eigen::Isometry3d::Identity()), std::invalid_argument);
}

// Several LiDARs.

/// The second is tilted, turns at 16 Hz, and has its own phase.
struct Pair {
  explicit Pair(const Vector6d& error = Vector6d::Zero()) {
    odometry.add_lidar({"rear", T_lidar_other.plus(error).isometry()});
  }

  void run(double seconds) {
    const Motion other = [&](double t) { return swaying(t) * T_lidar_other; };
    for (int i = 0, k = 0; i < 10 * seconds; ++i) {
      for (double t = 0; (t = 0.021 + k * 0.0625) < 0.1 * (i + 1); ++k) {
        if (second_runs(t)) odometry.add_other_scan(0, world.scan(other, t, 0.0625));
        while (const std::optional<TimeNs> missing_ns = odometry.missing_scan_ns()) add({*missing_ns, {}, {}, {}});
      }
      if (first_runs(0.1 * i)) add(world.scan(swaying, 0.1 * i));
    }
  }
  void add(const Scan& scan) { estimates.push_back(odometry.add_scan(scan)); }

  double largest_error_m() const {
    const Pose T_odom_world = swaying(World::time_s(estimates.front().stamp_ns)).inverse();
    double largest_m = 0;
    for (const Estimate& estimate : estimates) {
      const Pose truth = T_odom_world * swaying(World::time_s(estimate.stamp_ns));
      if (!estimate.provisional)
        largest_m = std::max(largest_m, (estimate.T_odom_lidar.translation() - truth.position).norm());
    }
    return largest_m;
  }

  const Pose T_lidar_other{so3::exp({0.3, -0.2, 2.5}), {-0.5, 0.2, 0.3}};
  World world = World::hall();
  Odometry odometry{{}, 1};
  std::function<bool(double)> first_runs = [](double) { return true; };
  std::function<bool(double)> second_runs = first_runs;
  std::vector<Estimate> estimates;
};

TEST(SeveralLidarsTest, EitherCarriesOnWhileTheOtherIsSilent) {
  Pair pair;
  pair.first_runs = [](double t) { return t < 1.45 || t > 2.95; };
  pair.second_runs = [](double t) { return t < 3.5; };
  pair.run(5);
  EXPECT_LT(pair.largest_error_m(), 0.03);
  EXPECT_GE(pair.estimates.size(), 42U);
  EXPECT_TRUE(
      std::ranges::all_of(pair.estimates, [](const Estimate& e) { return e.status == Status::kOk && !e.skipped; }));
  const std::vector<Event> ended = pair.odometry.take_events();
  ASSERT_EQ(ended.size(), 1U);
  EXPECT_THAT(ended[0].text, HasSubstr("the first LiDAR gives no points"));
  EXPECT_NEAR(World::time_s(ended[0].start_ns), 1.6, 0.05);
  EXPECT_NEAR(World::time_s(ended[0].end_ns), 3.0, 0.05);
  EXPECT_THAT(pair.odometry.ongoing_events(),
              ElementsAre(testing::Field(&Event::text, HasSubstr("rear gives no points"))));
}

TEST(SeveralLidarsTest, WrongExtrinsicsAreRefinedAndRightOnesStay) {
  Vector6d error;
  error << 0.03, -0.04, 0, Eigen::Vector3d(1, -2, 2) / 3 * (2 * std::numbers::pi / 180);
  Pair wrong(error);
  wrong.run(7);
  const OtherLidar found = wrong.odometry.other_lidars().at(0);
  const Vector6d left = Pose::from(found.T_lidar_other).minus(wrong.T_lidar_other);
  EXPECT_LT(left.head<3>().norm(), 0.02);
  EXPECT_LT(left.tail<3>().norm(), 0.3 * std::numbers::pi / 180);
  EXPECT_TRUE(found.observed);
  EXPECT_THAT(wrong.odometry.take_warnings(), one_warning_about("rear had extrinsics"));

  Pair right;
  right.run(4);
  EXPECT_TRUE(right.odometry.other_lidars().at(0).T_lidar_other.isApprox(right.T_lidar_other.isometry(), 1e-12));
  EXPECT_THAT(right.odometry.take_warnings(), IsEmpty());
}

TEST(SeveralLidarsTest, OneOnAnotherClockIsReportedAndChangesNothing) {
  Drive alone(swaying);
  Drive drive(swaying);
  drive.odometry.add_lidar({"rear"});
  drive.edit_scan = [&](int, Scan& scan) {
    Scan other = scan;
    other.stamp_ns += 500'000'000'000;
    drive.odometry.add_other_scan(0, other);
    EXPECT_FALSE(drive.odometry.missing_scan_ns());
  };
  EXPECT_TRUE(same_poses(drive.run(0, 15), alone.run(0, 15)));
  EXPECT_THAT(drive.event_kinds(), ElementsAre("lidar_silent"));
  EXPECT_THROW(drive.odometry.add_other_scan(1, {}), std::invalid_argument);
}

}  // namespace
}  // namespace tharsis
