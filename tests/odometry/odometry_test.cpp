#include <algorithm>

#include "odometry/drive.hpp"

namespace tharsis {
namespace {

using testing::IsEmpty;

Options with(Options options, std::initializer_list<std::pair<const char*, const char*>> settings) {
  for (const auto& [key, value] : settings) set_option(options, key, value);
  return options;
}

TEST(OdometryTest, TracksASwayingSensorAndGivesItsTwist) {
  Drive drive(swaying);
  EXPECT_LT(drive.run(0, 40).error_m(), 0.04);
  EXPECT_EQ(drive.count(Status::kOk), 40);
  EXPECT_THAT(drive.warnings, IsEmpty());
  const double now_s = drive.true_times_s.back();
  const Vector6d twist =
      rotate_tangent(swaying(now_s).rotation.conjugate()) * swaying(now_s + 1e-4).minus(swaying(now_s)) / 1e-4;
  EXPECT_LT((drive.estimates.back().twist - twist).norm(), 0.25);
}

TEST(OdometryTest, OnlyTheFirstSecondIsProvisionalAndItBeginsAtTheIdentity) {
  Drive drive(swaying);
  const std::vector<Estimate> start = drive.run(0, 13).odometry.revised_start();
  ASSERT_EQ(start.size(), 10);
  EXPECT_TRUE(start[0].T_odom_lidar.matrix().isIdentity(0));
  EXPECT_TRUE(start[0].covariance.isZero(0));
  for (std::size_t i = 0; i < 13; ++i) EXPECT_EQ(drive.estimates[i].provisional, i < 10);
  for (std::size_t i = 0; i < 10; ++i) EXPECT_EQ(start[i].stamp_ns, drive.estimates[i].stamp_ns);
}

TEST(OdometryTest, RecoversSpeedFromAFlyingStart) {
  for (const double speed : {7.0, -22.0, 40.0}) {
    Drive drive([&](double t) { return Pose{so3::exp({0, 0, 0.7}), {speed * (t - 0.6), 0, 0}}; });
    drive.world = World(400, 19.3, 60, 40);
    drive.world.beams = 64;
    EXPECT_LT(drive.run(0, 12).error_m(), 0.15) << speed;
    EXPECT_NEAR(drive.odometry.revised_start()[0].twist.head<3>().norm(), std::abs(speed), 0.5);
  }
}

TEST(OdometryTest, EverySettingOfThePublishedMethodTracks) {
  const auto gentle = [](double t) { return swaying(0.25 * t * t / (1 + 0.5 * t)); };
  for (const Options& options :
       {Options::paper(), with(Options::paper(), {{"map.storage", "grid"}, {"surfels.adaptive", "false"}}),
        with(Options::paper(), {{"map.storage", "block_grid"}, {"spline.order", "2"}, {"spline.window", "2"}}),
        with(Options::paper(), {{"spline.order", "4"}, {"spline.window", "6"}, {"map.keyframes", "2"}})}) {
    Drive drive(gentle, options);
    drive.edit_imu = sound_imu;
    EXPECT_LT(drive.run(0, 40).error_m(), 0.25);
    EXPECT_GT(drive.estimates.back().kappa, 1);
  }
}

TEST(OdometryTest, ThePublishedPartsAlsoWorkInTheDefault) {
  for (const Options& options :
       {with({}, {{"map.storage", "lattice"}, {"spline.order", "4"}, {"spline.window", "3"}}),
        with({}, {{"surfels.adaptive", "true"}, {"spline.order", "2"}, {"map.keyframes", "10"}}),
        with({}, {{"registration.mixture", "true"}, {"surfels.min_scan_points", "5"}})}) {
    EXPECT_LT(Drive(swaying, options).run(0, 25).error_m(), 0.15);
  }
}

TEST(OdometryTest, PointsBeyondTheMapAreNotCountedAsUnmatched) {
  Drive drive(swaying, with({}, {{"scan.max_range", "1000"}, {"scan.budget", "0"}}));
  drive.edit_scan = [](int, Scan& scan) {
    for (std::size_t i = 0; i < scan.points.size(); i += 5) scan.points[i] *= 900 / scan.points[i].norm();
  };
  const Estimate& last = drive.run(0, 12).estimates.back();
  EXPECT_NEAR(last.surfels, 0.8 * last.points, 2);
}

// Simulators put the floor a round distance below the sensor.
TEST(OdometryTest, AFloorAlongTheCellsWallsHoldsTheHeight) {
  for (const double height_m : {-0.53, 0.47}) {
    Drive drive([&](double t) { return Pose{so3::exp({0, 0, 0.2 * t}), {t, 0.3 * std::sin(t), height_m}}; });
    drive.run(0, 40);
    EXPECT_EQ(drive.count(Status::kOk), 40);
    for (const Estimate& estimate : drive.odometry.revised_start()) {
      EXPECT_NEAR(estimate.T_odom_lidar.translation().z(), 0, 0.01);
    }
    EXPECT_NEAR(drive.estimates.back().T_odom_lidar.translation().z(), 0, 0.01);
  }
}

TEST(OdometryTest, TheThreadCountChangesNoBit) {
  for (const Options& options : {Options(), Options::paper()}) {
    Drive one(swaying, options, 1);
    Drive many(swaying, options, 3);
    one.edit_imu = many.edit_imu = sound_imu;
    EXPECT_TRUE(one.run(0, 25).estimates.back().T_odom_lidar.matrix() ==
                many.run(0, 25).estimates.back().T_odom_lidar.matrix());
    EXPECT_TRUE(one.estimates.back().covariance == many.estimates.back().covariance);
    EXPECT_TRUE(std::ranges::equal(one.odometry.local_map(), many.odometry.local_map(), {}, &MapSurfel::position,
                                   &MapSurfel::position));
  }
}

TEST(OdometryTest, GivesPosesInTheWindowAndAheadOfIt) {
  Drive drive(swaying);
  EXPECT_FALSE(drive.odometry.pose_at(World::stamp_ns(0)));
  drive.run(0, 20);
  for (const double time_s : {1.85, 1.97, 2.08}) {
    const Eigen::Isometry3d pose = drive.odometry.pose_at(World::stamp_ns(time_s)).value();
    EXPECT_LT((pose.translation() - drive.truth(time_s).position).norm(), 0.05);
  }
  EXPECT_FALSE(drive.odometry.pose_at(World::stamp_ns(1.0)));
}

TEST(OdometryTest, DeskewedPointsLieWhereTheyWereAtTheSweepsEnd) {
  Drive drive(swaying);
  Scan last;
  drive.edit_scan = [&](int, Scan& scan) { last = scan; };
  const std::vector<Eigen::Vector3f> points = drive.run(0, 19).odometry.deskew(last);
  const Pose T_end_world = swaying(drive.true_times_s.back()).inverse();
  double error_m = 0;
  for (std::size_t i = 0; i < points.size(); ++i) {
    const Eigen::Vector3d truth = T_end_world * (swaying(1.8 + last.times_s[i]) * last.points[i].cast<double>());
    error_m += (points[i].cast<double>() - truth).norm() / static_cast<double>(points.size());
  }
  EXPECT_LT(error_m, 0.02);
}

TEST(OdometryTest, StaysPutAtRestAndItsMapStopsGrowing) {
  Drive drive(at_rest);
  const std::size_t surfels = drive.run(0, 30).odometry.local_map().size();
  drive.run(30, 200);
  for (const Estimate& estimate : drive.estimates) EXPECT_LT(estimate.T_odom_lidar.translation().norm(), 0.02);
  EXPECT_EQ(drive.odometry.local_map().size(), surfels);
}

TEST(OdometryTest, TheStampsDecideThePeriod) {
  for (const double period_s : {0.01, 0.05, 0.2, 0.4}) {
    Drive drive([](double t) { return swaying(0.5 * t); });
    drive.period_s = period_s;
    EXPECT_LT(drive.run(0, 40).error_m(), 0.08) << period_s;
  }
}

TEST(OdometryTest, TheOrderOfThePointsChangesNoBit) {
  Drive ordered(swaying);
  Drive shuffled(swaying);
  shuffled.edit_scan = [](int seed, Scan& scan) {
    std::shuffle(scan.points.begin(), scan.points.end(), std::mt19937(seed));
    std::shuffle(scan.times_s.begin(), scan.times_s.end(), std::mt19937(seed));
  };
  EXPECT_EQ(ordered.run(0, 30).estimates.back().T_odom_lidar.matrix(),
            shuffled.run(0, 30).estimates.back().T_odom_lidar.matrix());
}

// As a driver's absolute times in doubles are.
TEST(OdometryTest, RoundingThePointTimesMattersByUnderAMillimetre) {
  Drive exact(swaying);
  Drive rounded(swaying);
  rounded.edit_scan = [](int, Scan& scan) {
    for (float& time_s : scan.times_s) time_s = static_cast<float>(1.7e9 + time_s - 1.7e9);
  };
  exact.run(0, 30);
  rounded.run(0, 30);
  for (std::size_t i = 0; i < exact.estimates.size(); ++i) {
    EXPECT_LT((exact.estimates[i].T_odom_lidar.translation() - rounded.estimates[i].T_odom_lidar.translation()).norm(),
              1e-3);
  }
}

TEST(OdometryTest, AStampAtTheSweepsEndGivesTheSameTrajectory) {
  const auto brisk = [](double t) { return swaying(3 * t); };
  Drive at_start(brisk);
  Drive at_end(brisk);
  at_end.edit_scan = [](int, Scan& scan) {
    scan.stamp_ns += 100'000'000;
    for (float& time_s : scan.times_s) time_s -= 0.1F;
  };
  const std::vector<Estimate> expected = at_start.run(0, 10).odometry.revised_start();
  const std::vector<Estimate> found = at_end.run(0, 10).odometry.revised_start();
  ASSERT_EQ(found.size(), expected.size());
  for (std::size_t i = 0; i < found.size(); ++i) {
    EXPECT_LT((found[i].T_odom_lidar.translation() - expected[i].T_odom_lidar.translation()).norm(), 1e-3);
  }
}

TEST(OdometryTest, UselessPointTimesMakeAScanRigid) {
  for (const float step_s : {0.F, 1e5F}) {
    Drive drive(at_rest);
    drive.edit_scan = [&](int, Scan& scan) {
      for (float& time_s : scan.times_s) time_s = 0.05F + step_s * time_s;
      EXPECT_EQ(end_time_ns(scan), scan.stamp_ns);
    };
    EXPECT_LT(drive.run(0, 6).error_m(), 0.02);
    EXPECT_EQ(drive.estimates.back().stamp_ns, World::stamp_ns(0.5));
    EXPECT_THAT(drive.warnings, one_warning_about("rigid"));
  }
}

TEST(OdometryTest, InvalidPointsAreDroppedWithTheirTimes) {
  constexpr float kNan = std::numeric_limits<float>::quiet_NaN();
  Drive clean(swaying);
  Drive dirty(swaying);
  dirty.edit_scan = [&](int, Scan& scan) {
    scan.points.insert(scan.points.begin() + 100, {{kNan, 1, 1}, {0, 0, 0}, {1, HUGE_VALF, 1}, {5, 5, 1}});
    scan.times_s.insert(scan.times_s.begin() + 100, {7, -7, 7, kNan});
  };
  EXPECT_TRUE(clean.run(0, 12).estimates.back().T_odom_lidar.matrix() ==
              dirty.run(0, 12).estimates.back().T_odom_lidar.matrix());
}

TEST(OdometryTest, EmptyScansArePredictedAndTheFilterIsNamed) {
  for (const Options& options : {Options(), Options::paper()}) {
    Drive drive(at_rest, options);
    drive.edit_scan = [](int i, Scan& scan) {
      if (i == 0 || i == 2 || i == 14)
        scan = {.stamp_ns = scan.stamp_ns, .points = {}, .times_s = {}, .intensities = {}};
      if (i == 16) std::ranges::for_each(scan.points, [](Eigen::Vector3f& point) { point *= 1e-3F; });
    };
    const std::size_t surfels = drive.run(0, 14).odometry.local_map().size();
    EXPECT_EQ(drive.run(14, 20).odometry.local_map().size(), surfels);
    EXPECT_EQ(drive.count(Status::kPredicted), 4);
    EXPECT_LT(drive.error_m(), 0.05);
    EXPECT_THAT(drive.warnings, testing::ElementsAre(testing::HasSubstr("no finite"), testing::HasSubstr("min_range")));
  }
}

TEST(OdometryTest, SkipsAStampThatRepeatsOrGoesBack) {
  Drive drive(swaying);
  drive.edit_scan = [](int i, Scan& scan) { scan.stamp_ns -= i == 12 ? 100'000'000 : i == 16 ? 900'000'000 : 0; };
  EXPECT_LT(drive.run(0, 25).error_m(), 0.04);
  for (std::size_t i = 0; i < 25; ++i) EXPECT_EQ(drive.estimates[i].skipped, i == 12 || i == 16);
  EXPECT_THAT(drive.warnings, one_warning_about("skipped"));
}

TEST(OdometryTest, FollowsAClockThatJumpsAndKeepsItsStamps) {
  for (const double jump_s : {67.0, -1.0, 3e8, -3e8}) {
    const TimeNs jump_ns = std::llround(jump_s * 1e9);
    Drive drive(swaying);
    drive.edit_scan = [&](int i, Scan& scan) { scan.stamp_ns += i >= 15 ? jump_ns : 0; };
    EXPECT_LT(drive.run(0, 25).error_m(), 0.04) << jump_s;
    EXPECT_NEAR(World::time_s(drive.estimates.back().stamp_ns - jump_ns), 2.5, 1e-3);
    EXPECT_THAT(drive.warnings, testing::Contains(testing::HasSubstr("clock jumped")));
  }
}

TEST(OdometryTest, ACorridorIsDegenerateAndTheVarianceGrowsAlongIt) {
  Drive drive([](double t) { return Pose{.position = {t, 0, 0}}; });
  drive.world = World(400, 3.3, 0, 0);
  const Matrix6d early = drive.run(0, 8).estimates.back().covariance;
  const Matrix6d late = drive.run(8, 40).estimates.back().covariance;
  EXPECT_GE(drive.count(Status::kDegenerate), 36);
  EXPECT_GT(late(0, 0), 2 * early(0, 0));
  EXPECT_GT(late(0, 0), 1) << "four seconds at an unknown speed";
  EXPECT_GT(late(0, 0), 1000 * late(1, 1));
  EXPECT_LT(drive.estimates.back().T_odom_lidar.translation().tail<2>().norm(), 0.05);
}

TEST(OdometryTest, TheMotionsCovarianceIsOfTheSizeOfItsError) {
  Drive drive(swaying);
  drive.run(0, 20);
  double normalized = 0;
  for (int i = 20; i < 80; ++i) {
    const Estimate& to = drive.run(i, i + 1).estimates.back();
    const Estimate& from = drive.estimates[i - 10];
    const Vector6d error = Pose::from(from.T_odom_lidar.inverse() * to.T_odom_lidar)
                               .minus(swaying(drive.true_times_s[i - 10]).inverse() * swaying(drive.true_times_s[i]));
    const Matrix6d covariance = drive.odometry.motion_covariance(from.stamp_ns, to.stamp_ns).value();
    normalized += error.cwiseAbs2().cwiseQuotient(covariance.diagonal()).mean() / 60;
  }
  EXPECT_GT(normalized, 0.1);
  EXPECT_LT(normalized, 3);
  EXPECT_FALSE(drive.odometry.motion_covariance(drive.estimates[5].stamp_ns, drive.estimates.back().stamp_ns));
}

TEST(OptionsTest, BadSettingsNameTheCause) {
  const auto refusal = [](const char* words) {
    return testing::ThrowsMessage<std::invalid_argument>(testing::HasSubstr(words));
  };
  EXPECT_THAT([] { with({}, {{"spline.oder", "3"}}); }, refusal("'spline.order'"));
  EXPECT_THAT([] { with({}, {{"spline.order", "5"}}); }, refusal("from 2 to 4"));
  EXPECT_THAT([] { with({}, {{"scan.min_range", "nan"}}); }, refusal("0.01 to 100"));
  EXPECT_THAT([] { Odometry(with(Options::paper(), {{"spline.window", "2"}})); }, refusal("at least spline.order"));
  Scan scan = World::hall().scan(at_rest, 0);
  scan.times_s.pop_back();
  EXPECT_THAT([&] { Odometry().add_scan(scan); }, refusal("one per point"));
}

TEST(OptionsTest, DescribingAndSettingRoundTrip) {
  Options options;
  for (const OptionInfo& info : describe(Options::paper())) set_option(options, info.key, info.value);
  EXPECT_TRUE(
      std::ranges::equal(describe(options), describe(Options::paper()), {}, &OptionInfo::value, &OptionInfo::value));
  EXPECT_EQ(options.map.storage, Storage::kLattice);
}

}  // namespace
}  // namespace tharsis
