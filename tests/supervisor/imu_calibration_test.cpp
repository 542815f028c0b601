#include "supervisor/imu_calibration.hpp"

#include <gtest/gtest.h>

#include "support/world.hpp"

namespace tharsis {
namespace {

struct Recorded {
  /// Four seconds of true poses, and of an IMU that `truth` describes.
  explicit Recorded(const Inertial& truth, const Motion& motion = swaying) {
    World world = World::hall();
    for (int i = -200; i < 1000; ++i) {
      const ImuSample sample = world.imu(motion, i * 0.005, truth.T_lidar_imu);
      ImuReading reading{.time_s = i * 0.005 + truth.time_offset_s};
      reading.value << (sample.angular_velocity_rad_s + truth.gyro_bias_rad_s) / truth.gyro_scale,
          (sample.acceleration_m_s2 + truth.accel_bias_m_s2) / truth.accel_scale;
      imu.push_back(reading);
    }
    for (int i = 0; i <= 40; ++i) poses.push_back({0.1 * i, motion(0.1 * i)});
  }

  ImuStream imu;
  std::vector<TimedPose> poses;
};

TEST(ImuCalibrationTest, FindsAnyRotationOffsetAndUnitAtOnce) {
  Random random;
  for (int i = 0; i < 8; ++i) {
    Inertial truth;
    truth.T_lidar_imu.rotation = so3::exp(random.vector(1.8));
    truth.time_offset_s = random.uniform(0.48);
    truth.gyro_scale = i % 2 == 0 ? 1 : std::numbers::pi / 180;
    const Recorded recorded(truth);
    const Inertial found = calibrate_gyro(recorded.imu, {}, recorded.poses, {}).value().inertial;
    EXPECT_LT(found.T_lidar_imu.rotation.angularDistance(truth.T_lidar_imu.rotation), 0.02);
    EXPECT_NEAR(found.time_offset_s, truth.time_offset_s, 0.011);
    EXPECT_EQ(found.gyro_scale, truth.gyro_scale);
  }
}

TEST(ImuCalibrationTest, ChangesNothingThatIsRightFixedOrNotShown) {
  const Recorded sound({});
  EXPECT_FALSE(calibrate_gyro(sound.imu, {}, sound.poses, {}));
  Inertial turned;
  turned.T_lidar_imu.rotation = so3::exp({0, 0, 2});
  const Recorded moving(turned);
  EXPECT_FALSE(calibrate_gyro(moving.imu, {}, moving.poses, {.fix_extrinsics = true}));
  const Recorded resting(turned, at_rest);
  EXPECT_FALSE(calibrate_gyro(resting.imu, {}, resting.poses, {}));
}

TEST(ImuCalibrationTest, ABiasIsToldFromWrongAxes) {
  Inertial truth;
  truth.gyro_bias_rad_s = {0, 0, 3};
  const Recorded biased(truth);
  EXPECT_LT((fit_gyro_bias(biased.imu, {}, biased.poses).value() - truth.gyro_bias_rad_s).norm(), 0.01);
  truth.T_lidar_imu.rotation = so3::exp({0.5, 0, 0});
  const Recorded turned(truth);
  EXPECT_FALSE(fit_gyro_bias(turned.imu, {}, turned.poses));
}

TEST(ImuCalibrationTest, TheForceBalanceGivesTheUnitAndTheBias) {
  Inertial truth;
  truth.accel_bias_m_s2 = {1, 0, -0.5};
  Inertial assumed;
  assumed.gravity_m_s2 = {0, 0, -9.81};
  const Recorded biased(truth);
  const ForceBalance balance = balance_forces(biased.imu, assumed, std::span(biased.poses).first(11)).value();
  EXPECT_EQ(kind_of(balance), AccelerometerKind::kSi);
  EXPECT_LT((balance.implied_bias(assumed) - truth.accel_bias_m_s2).norm(), 0.1);
  truth.accel_scale = kGravityMS2;
  const Recorded in_g(truth);
  EXPECT_EQ(kind_of(balance_forces(in_g.imu, assumed, in_g.poses).value()), AccelerometerKind::kInG);
  // A car that speeds up at 1 m/s^2 reads what an accelerometer in g does at rest.
  EXPECT_EQ(kind_of({{1, 0, 0}, {1, 0, 0}, Eigen::Matrix3d::Identity()}), AccelerometerKind::kGravityRemoved);
}

}  // namespace
}  // namespace tharsis
