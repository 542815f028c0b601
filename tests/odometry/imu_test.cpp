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
  EXPECT_FALSE(drive.run(0, 1).odometry.R_level_odom());
  EXPECT_LT(drive.run(1, 60).error_m(), 0.04);
  for (const Estimate& estimate : drive.odometry.revised_start()) EXPECT_EQ(estimate.imu, ImuUse::kFused);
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
    const InertialState state = drive.odometry.state_at(World::stamp_ns(i * 0.005)).value();
    const Vector6d velocity = swaying(i * 0.005 + 1e-4).minus(swaying(i * 0.005)) / 1e-4;
    EXPECT_LT((state.twist - rotate_tangent(swaying(i * 0.005).rotation.conjugate()) * velocity).norm(), 0.05);
    EXPECT_LT((state.gyro_bias_rad_s - Eigen::Vector3d(0.004, -0.003, 0.002)).norm(), 0.001);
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
    while (next == samples.begin() || late.odometry.awaits_imu(end_time_ns(scan))) late.odometry.add_imu(*next++);
    EXPECT_LT((next - 1)->stamp_ns, end_time_ns(scan) + 15'000'000) << "it waits only for what covers the sweep";
  };
  EXPECT_TRUE(early.run(0, 40).estimates.back().T_odom_lidar.matrix() ==
              late.run(0, 40).estimates.back().T_odom_lidar.matrix());
}

TEST(ImuTest, EstimatesAClockOffset) {
  for (const TimeNs offset_ns : {48'000'000, -50'000'000}) {
    const Drive drive = with_imu([&](ImuSample& sample) { return (sample.stamp_ns += offset_ns) != 0; });
    EXPECT_LT(roughness_m(drive), 0.6 * lidar_roughness_m()) << offset_ns;
    EXPECT_THAT(drive.warnings, testing::IsEmpty());
    EXPECT_NEAR(drive.odometry.imu_calibration().value().time_offset_s, static_cast<double>(offset_ns) / 1e9, 0.002);
  }
}

TEST(ImuTest, CalibratesAnyExtrinsicsAndALargeOffsetAndSaysSo) {
  for (const double offset_s : {0.4, -0.3}) {
    Drive drive([](double t) { return swaying(2 * t); });
    drive.T_lidar_imu = {so3::exp({2, 0.5, -1}), {0.2, -0.1, 0.15}};
    drive.edit_imu = [&](ImuSample& sample) { return (sample.stamp_ns += std::llround(offset_s * 1e9)) != 0; };
    drive.imu_lead_s = 0.4;
    const ImuCalibration found = drive.run(0, 90).odometry.imu_calibration().value();
    const Vector6d error = Pose::from(found.T_lidar_imu).minus(drive.T_lidar_imu);
    EXPECT_LT(error.head<3>().norm(), 0.03);
    EXPECT_LT(error.tail<3>().norm(), 0.008);
    EXPECT_NEAR(found.time_offset_s, offset_s, 0.002);
    EXPECT_TRUE(found.rotation_observed && found.lever_arm_observed && found.time_offset_observed);
    EXPECT_THAT(drive.event_kinds(), testing::IsSupersetOf({"imu_validating", "extrinsics", "time_offset"}));
    EXPECT_EQ(drive.count(Status::kOk), 90);
  }
}

TEST(ImuTest, HoldsWhatTheMotionDoesNotShowAndWhatIsFixed) {
  Drive resting(at_rest);
  resting.edit_imu = sound_imu;
  const ImuCalibration held = resting.run(0, 20).odometry.imu_calibration().value();
  EXPECT_FALSE(held.rotation_observed || held.lever_arm_observed || held.time_offset_observed);
  EXPECT_LT(held.T_lidar_imu.translation().norm(), 0.01);

  Options options;
  options.imu = {.time_offset_s = 0.004, .fix_time_offset = true, .fix_extrinsics = true};
  Drive fixed(swaying, options);
  fixed.T_lidar_imu.position.x() = 0.05;
  fixed.edit_imu = sound_imu;
  const ImuCalibration given = fixed.run(0, 30).odometry.imu_calibration().value();
  EXPECT_TRUE(given.T_lidar_imu.matrix().isIdentity(1e-7));
  EXPECT_NEAR(given.time_offset_s, 0.004, 1e-7);
}

TEST(ImuTest, ThePublishedMethodAlsoConvertsDegreesAndG) {
  Drive drive([](double t) { return swaying(0.5 * t); }, Options::paper());
  drive.edit_imu = [](ImuSample& sample) {
    sample.angular_velocity_rad_s *= 57.296;
    return (sample.acceleration_m_s2 /= 9.80665).allFinite();
  };
  EXPECT_LT(drive.run(0, 40).error_m(), 0.25);
  EXPECT_EQ(drive.estimates.back().imu, ImuUse::kGyroOnly);
  EXPECT_THAT(drive.warnings, one_warning_about("deg/s"));
}

TEST(ImuTest, ScalesAnAccelerationInG) {
  const Drive drive = with_imu([](ImuSample& sample) { return (sample.acceleration_m_s2 /= 9.80665).allFinite(); });
  EXPECT_LT(roughness_m(drive), 0.6 * lidar_roughness_m());
  EXPECT_THAT(drive.warnings, one_warning_about("in g"));
}

struct Fault {
  const char* kind;
  /// At the end of the run.
  ImuUse use;
  /// Gets the sample's time. Returns false to drop it.
  std::function<bool(ImuSample&, double)> spoil;
};

TEST(ImuTest, AFaultIsNamedDoesNoHarmAndIsForgiven) {
  using Eigen::Vector3d;
  const auto gyro = [](const std::function<Vector3d(Vector3d, double)>& edit) {
    return [=](ImuSample& s, double t) {
      return (s.angular_velocity_rad_s = edit(s.angular_velocity_rad_s, t)).size() > 0;
    };
  };
  const auto accel = [](const std::function<Vector3d(Vector3d, double)>& edit) {
    return [=](ImuSample& s, double t) { return (s.acceleration_m_s2 = edit(s.acceleration_m_s2, t)).size() > 0; };
  };
  const Vector3d absent = Vector3d::Constant(std::numeric_limits<double>::quiet_NaN());
  const std::vector<Fault> faults = {
      {"imu_units", ImuUse::kFused, gyro([](const Vector3d& w, double) -> Vector3d { return w * 57.296; })},
      {"gyro_bias", ImuUse::kFused,
       gyro([](const Vector3d& w, double t) -> Vector3d { return w + Vector3d(0, 0, t > 2 ? 3 : 0); })},
      {"gyro_clipped", ImuUse::kFused, gyro([](const Vector3d& w, double) -> Vector3d { return w.cwiseMin(0.3); })},
      {"imu_spike", ImuUse::kFused,
       gyro([](const Vector3d& w, double t) -> Vector3d { return w.array() + (t == 2.5 ? 9 : 0); })},
      {"imu_dead_axis", ImuUse::kFused,
       gyro([](const Vector3d& w, double) -> Vector3d { return Vector3d(w.x(), 0, w.z()); })},
      {"no_gyro", ImuUse::kAccelerometerOnly, gyro([&](const Vector3d&, double) -> Vector3d { return absent; })},
      {"no_accelerometer", ImuUse::kGyroOnly, accel([&](const Vector3d&, double) -> Vector3d { return absent; })},
      {"accelerometer_bias", ImuUse::kFused,
       accel([](const Vector3d& f, double t) -> Vector3d { return f + Vector3d(t > 2 ? 1.5 : 0, 0, 0); })},
      {"vibration", ImuUse::kFused,
       accel([](const Vector3d& f, double t) -> Vector3d { return f.array() + 15 * std::sin(1100 * t); })},
      {"gravity_removed", ImuUse::kGyroOnly, accel([](const Vector3d& f, double t) -> Vector3d {
         return f - swaying(t).rotation.conjugate() * Vector3d(0, 0, 9.81);
       })},
      {"imu_gap", ImuUse::kFused, [](ImuSample&, double t) { return t < 2 || t > 3; }},
      {"imu_silent", ImuUse::kFused,
       [](ImuSample& sample, double t) {
         return (sample = t > 2 && t < 3 ? ImuSample{sample.stamp_ns} : sample).stamp_ns != 0;
       }},
      {"imu_clock", ImuUse::kNone,
       [](ImuSample& sample, double) { return (sample.stamp_ns -= 1'000'000'000'000'000) != 0; }},
  };
  const double alone_m = lidar_roughness_m();
  for (const Fault& fault : faults) {
    Drive drive = with_imu([&](ImuSample& sample) { return fault.spoil(sample, World::time_s(sample.stamp_ns)); });
    EXPECT_LT(roughness_m(drive), 1.3 * alone_m) << fault.kind;
    EXPECT_LT(drive.error_m(), 0.04) << fault.kind;
    EXPECT_THAT(drive.event_kinds(), testing::Contains(fault.kind));
    EXPECT_EQ(to_string(drive.estimates.back().imu), to_string(fault.use)) << fault.kind;
  }
}

TEST(ImuTest, OneThatStartsLateJoinsThen) {
  const Drive drive = with_imu([](ImuSample& sample) { return World::time_s(sample.stamp_ns) > 2.05; });
  EXPECT_FALSE(is_fused(drive.estimates[19].imu));
  EXPECT_EQ(drive.estimates[22].imu, ImuUse::kFused);
  EXPECT_LT(roughness_m(drive), 0.6 * lidar_roughness_m());
}

TEST(ImuTest, IsNotBlamedForACoveredLidar) {
  Drive drive(swaying);
  drive.edit_imu = sound_imu;
  drive.edit_scan = [](int i, Scan& scan) {
    Random random(i);
    for (Eigen::Vector3f& point : scan.points) point = i >= 20 && i < 30 ? random.point(3) : point;
  };
  EXPECT_LT(drive.run(0, 50).error_m(), 0.04);
  EXPECT_THAT(drive.event_kinds(), testing::ElementsAre("no_structure"));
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
