#include "odometry/drive.hpp"

namespace tharsis {
namespace {

/// Over the last two seconds: the error of each step from scan to scan, which the IMU smooths.
double roughness_m(const Drive& drive) {
  double sum = 0;
  const auto error = [&](std::size_t i) -> Eigen::Vector3d {
    return drive.estimates[i].T_odom_lidar.translation() - drive.truth(drive.true_times_s[i]).position;
  };
  for (std::size_t i = drive.estimates.size() - 20; i < drive.estimates.size(); ++i) {
    sum += (error(i) - error(i - 1)).squaredNorm() / 20;
  }
  return std::sqrt(sum);
}

Drive with_imu(const std::function<bool(ImuSample&)>& edit) {
  Drive drive(swaying);
  drive.edit_imu = edit;
  drive.run(0, 60);
  return drive;
}

double lidar_roughness_m() { return roughness_m(with_imu(nullptr)); }

TEST(ImuTest, StartsInMotionWithAnyMountingAndFindsTheLevel) {
  const Pose tilt{.rotation = so3::exp({0.2, -0.3, 0})};
  Drive drive([&](double t) { return swaying(t) * tilt; });
  drive.T_lidar_imu = {so3::exp({2, 0.5, -1}), {0.2, -0.1, 0.15}};
  drive.odometry.set_imu_mounting(drive.T_lidar_imu.isometry());
  drive.edit_imu = sound_imu;
  EXPECT_FALSE(drive.run(0, 3).odometry.R_level_odom());
  EXPECT_LT(drive.run(3, 60).error_m(), 0.04);
  EXPECT_LT(roughness_m(drive), 0.6 * lidar_roughness_m());
  EXPECT_THAT(drive.warnings, testing::IsEmpty());
  const Eigen::Vector3d up = drive.motion(drive.true_times_s[0]).rotation.conjugate() * Eigen::Vector3d::UnitZ();
  EXPECT_LT((drive.odometry.R_level_odom().value() * up - Eigen::Vector3d::UnitZ()).norm(), 0.015);
}

TEST(ImuTest, GivesPosesAtItsOwnRateBetweenScans) {
  Drive drive = with_imu(sound_imu);
  const Eigen::Vector3d offset =
      drive.estimates.back().T_odom_lidar.translation() - drive.truth(drive.true_times_s.back()).position;
  for (int i = drive.next_imu; i < drive.next_imu + 60; ++i) {
    drive.odometry.add_imu(drive.world.imu(swaying, i * 0.005));
    const Pose pose = Pose::from(drive.odometry.pose_at(World::stamp_ns(i * 0.005)).value());
    const Vector6d error = pose.minus(drive.truth(i * 0.005));
    EXPECT_LT((error.head<3>() - offset).norm(), 0.01);
    EXPECT_LT(error.tail<3>().norm(), 0.005);
  }
}

TEST(ImuTest, HowEarlySamplesAreAddedChangesNoBit) {
  World sensor = World::hall();
  std::vector<ImuSample> samples;
  for (int i = -4; i < 900; ++i) samples.push_back(sensor.imu(swaying, i * 0.005));
  Drive early(swaying);
  for (const ImuSample& sample : samples) early.odometry.add_imu(sample);
  Drive late(swaying);
  auto next = samples.begin();
  late.edit_scan = [&](int, Scan& scan) {
    while (next->stamp_ns <= end_time_ns(scan) + Odometry::kImuLookaheadNs) late.odometry.add_imu(*next++);
  };
  EXPECT_TRUE(early.run(0, 40).estimates.back().T_odom_lidar.matrix() ==
              late.run(0, 40).estimates.back().T_odom_lidar.matrix());
}

TEST(ImuTest, EstimatesAClockOffset) {
  for (const TimeNs offset_ns : {48'000'000, -50'000'000}) {
    const Drive drive = with_imu([&](ImuSample& sample) { return (sample.stamp_ns += offset_ns) != 0; });
    EXPECT_LT(roughness_m(drive), 0.6 * lidar_roughness_m()) << offset_ns;
    EXPECT_THAT(drive.warnings, testing::IsEmpty());
  }
}

TEST(ImuTest, ScalesAnAccelerationInG) {
  const Drive drive = with_imu([](ImuSample& sample) { return (sample.acceleration_m_s2 /= 9.80665).allFinite(); });
  EXPECT_LT(roughness_m(drive), 0.6 * lidar_roughness_m());
  EXPECT_THAT(drive.warnings, one_warning_about("in g"));
}

TEST(ImuTest, AFaultIsNamedAndDoesNoHarm) {
  const auto turned = [](double angle_rad) {
    return [=](ImuSample& sample) {
      sample.angular_velocity_rad_s = so3::exp({0, 0, angle_rad}) * sample.angular_velocity_rad_s;
      sample.acceleration_m_s2 = so3::exp({0, 0, angle_rad}) * sample.acceleration_m_s2;
    };
  };
  const std::vector<std::pair<std::string, std::function<void(ImuSample&)>>> faults = {
      {"mounting", turned(std::numbers::pi)},
      {"mounting", turned(0.3)},
      {"deg/s", [](ImuSample& sample) { sample.angular_velocity_rad_s *= 57.3; }},
      {"clock", [](ImuSample& sample) { sample.stamp_ns -= 400'000'000; }},
      {"clock", [](ImuSample& sample) { sample.stamp_ns -= 1'000'000'000'000'000; }},
      {"gravity",
       [](ImuSample& sample) {
         sample.acceleration_m_s2.z() -= 9.81;
         sample.acceleration_m_s2 *= 0.2;
       }},
      {"saturated",
       [](ImuSample& sample) { sample.angular_velocity_rad_s = sample.angular_velocity_rad_s.cwiseMin(0.3); }},
      {"gap", [](ImuSample& sample) { sample.stamp_ns = std::min(sample.stamp_ns, World::stamp_ns(3)); }},
  };
  const double alone_m = lidar_roughness_m();
  for (const auto& fault : faults) {
    const Drive drive = with_imu([&](ImuSample& sample) {
      fault.second(sample);
      return true;
    });
    EXPECT_LT(roughness_m(drive), 1.3 * alone_m) << fault.first;
    EXPECT_THAT(drive.warnings, one_warning_about(fault.first));
  }
}

TEST(ImuTest, CarriesThePoseThroughABareCorridor) {
  const auto motion = [](double t) {
    return Pose{swaying(t).rotation, {12 * t + 3 * std::sin(0.8 * t) - 25, 0.2 * std::sin(t), 0}};
  };
  Drive drive(motion);
  drive.world = World(600, 7.3, 25, 16);
  drive.edit_imu = sound_imu;
  EXPECT_LT(drive.run(0, 110).error_m(), 0.7);
  EXPECT_GT(drive.count(Status::kDegenerate), 30);
}

}  // namespace
}  // namespace tharsis
