#include <gtest/gtest.h>

#include "tharsis/run.hpp"

namespace tharsis {
namespace {

Eigen::Isometry3d pose_of(const Eigen::Vector3d& translation, const Eigen::Vector3d& rotation) {
  return Eigen::Translation3d(translation) * Eigen::AngleAxisd(rotation.norm(), rotation.normalized());
}

Eigen::Vector3d rotation_vector(const Eigen::Matrix3d& rotation) {
  const Eigen::AngleAxisd turn(rotation);
  return turn.angle() * turn.axis();
}

class BaseFrameTest : public testing::Test {
 protected:
  static constexpr double kStep = 1e-6;

  BaseFrameTest() {
    estimate_.T_odom_lidar = pose_of({3, -2, 1}, {0.2, 0.9, -0.4});
    direction_ << 0.3, -1.0, 0.5, 0.7, 0.2, -0.6;
  }

  Eigen::Isometry3d base_pose(const Eigen::Isometry3d& T_odom_lidar) const {
    Estimate estimate;
    estimate.T_odom_lidar = T_odom_lidar;
    return in_base_frame(estimate, T_base_lidar_).T_odom_lidar;
  }

  Eigen::Isometry3d T_base_lidar_ = pose_of({1.2, 0.3, 0.8}, {0.5, -0.1, 1.4});
  Estimate estimate_;
  Vector6d direction_;
};

TEST_F(BaseFrameTest, ASpinOnTheSpotLeavesTheBaseInPlace) {
  const Eigen::Isometry3d spin = pose_of({0, 0, 0}, {0, 0, 2});
  EXPECT_TRUE(base_pose(T_base_lidar_.inverse() * spin * T_base_lidar_).isApprox(spin, 1e-12));
}

TEST_F(BaseFrameTest, TwistMatchesTheDifferenceOfPoses) {
  estimate_.twist = direction_;
  estimate_.twist_covariance = direction_ * direction_.transpose();
  const Eigen::Isometry3d later =
      estimate_.T_odom_lidar * pose_of(kStep * direction_.head<3>(), kStep * direction_.tail<3>());
  const Eigen::Isometry3d motion = base_pose(estimate_.T_odom_lidar).inverse() * base_pose(later);
  Vector6d expected;
  expected << motion.translation() / kStep, rotation_vector(motion.linear()) / kStep;

  const Estimate moved = in_base_frame(estimate_, T_base_lidar_);
  EXPECT_TRUE(moved.twist.isApprox(expected, 1e-5));
  EXPECT_TRUE(moved.twist_covariance.isApprox(expected * expected.transpose(), 1e-5));
}

TEST_F(BaseFrameTest, CovarianceFollowsAnErrorOfThePose) {
  estimate_.covariance = direction_ * direction_.transpose();
  Eigen::Isometry3d wrong = estimate_.T_odom_lidar;
  wrong.translation() += kStep * direction_.head<3>();
  wrong.linear() = pose_of({0, 0, 0}, kStep * direction_.tail<3>()).linear() * wrong.linear();
  const Eigen::Isometry3d from = base_pose(estimate_.T_odom_lidar);
  const Eigen::Isometry3d to = base_pose(wrong);
  Vector6d expected;
  expected << (to.translation() - from.translation()) / kStep,
      rotation_vector(to.linear() * from.linear().transpose()) / kStep;

  EXPECT_TRUE(in_base_frame(estimate_, T_base_lidar_).covariance.isApprox(expected * expected.transpose(), 1e-5));
}

}  // namespace
}  // namespace tharsis
