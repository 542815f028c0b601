#include "estimator/trajectory.hpp"

#include <gtest/gtest.h>

#include "estimator/uncertainty.hpp"
#include "factors/imu_factor.hpp"
#include "support/jacobian.hpp"
#include "support/world.hpp"

namespace tharsis {
namespace {

const MotionModel kModel{Vector6d::Constant(3), 0.15, 1.0};

Trajectory swaying_trajectory(int order) {
  Trajectory trajectory;
  trajectory.start(order, 0.05, 1.0, 1.2, swaying, kModel, 1e-3);
  return trajectory;
}

/// Analytic minus numeric, by all the trajectory's unknowns.
Eigen::MatrixXd jacobian_error(const Trajectory& trajectory, const std::function<Factor(const Trajectory&)>& make) {
  const Factor factor = make(trajectory);
  Eigen::MatrixXd error =
      -numeric_jacobian(trajectory.prior.size(), [&](const Eigen::VectorXd& step) -> Eigen::VectorXd {
        Trajectory moved = trajectory;
        moved.move(step);
        return make(moved).residual;
      });
  for (int i = 0; i < factor.controls; ++i)
    error.middleCols<6>(Unknown::control(factor.first + i)) += factor.by_control[i];
  if (factor.inertial) error.leftCols<Unknown::kInertialCount>() += factor.by_inertial;
  return error;
}

class TrajectoryTest : public testing::TestWithParam<int> {};
INSTANTIATE_TEST_SUITE_P(Order, TrajectoryTest, testing::Values(2, 3, 4));

TEST_P(TrajectoryTest, MotionJacobianMatchesCentralDifferences) {
  const auto make = [](const Trajectory& trajectory) { return motion_factor(trajectory.spline, 4, kModel); };
  EXPECT_LT(jacobian_error(swaying_trajectory(GetParam()), make).norm(), 1e-7);
}

TEST_P(TrajectoryTest, VelocityJacobianIsThatOfTheStride) {
  const auto make = [](const Trajectory& trajectory) {
    const Spline& spline = trajectory.spline;
    Factor factor = velocity_factor(spline, 2, 1, 1);
    factor.residual << spline.control(2).position - spline.control(1).position, spline.turn(2);
    return factor;
  };
  EXPECT_LT(jacobian_error(swaying_trajectory(GetParam()), make).norm(), 1e-7);
}

TEST_P(TrajectoryTest, PoseTermsGradientMatchesCentralDifferences) {
  const Trajectory trajectory = swaying_trajectory(GetParam());
  const auto equations_after = [&](const Eigen::VectorXd& step) {
    Trajectory moved = trajectory;
    moved.move(step);
    NormalEquations equations;
    equations.grow_to(moved.prior.size());
    const SplineSample at = moved.spline.sample(1.07);
    equations.add(pose_term(at.pose, Random().pose(1, 1), Vector6d(1, 2, 3, 4, 5, 6).asDiagonal()), at);
    return equations;
  };
  const int size = trajectory.prior.size();
  const Eigen::MatrixXd numeric = numeric_jacobian(
      size, [&](const Eigen::VectorXd& step) { return Eigen::VectorXd::Constant(1, equations_after(step).cost()); });
  EXPECT_LT((numeric.transpose() - 2 * equations_after(Eigen::VectorXd::Zero(size)).gradient()).norm(), 1e-6);
}

TEST_P(TrajectoryTest, RefitPassesThroughAsManyPosesAsItsOrder) {
  std::vector<TimedPose> poses;
  for (int i = 1; i <= GetParam(); ++i) poses.push_back({0.1 * i, swaying(0.1 * i)});
  Trajectory trajectory;
  trajectory.refit(GetParam(), 0, 0.1 * GetParam() + 0.1, poses);
  for (const TimedPose& known : poses) EXPECT_LT(trajectory.spline.pose(known.time_s).minus(known.pose).norm(), 1e-4);
}

TEST_P(TrajectoryTest, MarginalisingChangesNeitherTheSolutionNorItsCovariance) {
  Trajectory whole = swaying_trajectory(GetParam());
  whole.extend_to(1.3, kModel);
  const SplineSample at = whole.spline.sample(1.02);
  whole.prior.add(pose_term(at.pose, at.pose.plus(Vector6d::Constant(0.01)), 1e4 * Matrix6d::Identity()), at);
  Trajectory cut = whole;
  cut.forget_before(1.2);
  ASSERT_EQ(cut.spline.size(), whole.spline.size() - 4);
  Stepper for_whole;
  Stepper for_cut;
  const Pose before = cut.spline.pose(1.3);
  ASSERT_TRUE(for_whole.step(whole.prior, whole) && for_cut.step(cut.prior, cut));
  EXPECT_GT(cut.spline.pose(1.3).minus(before).norm(), 1e-3);
  EXPECT_LT(cut.spline.pose(1.3).minus(whole.spline.pose(1.3)).norm(), 1e-9);
  EXPECT_LT(whole.prior.gradient().norm(), 1e-6);
  const auto covariance = [](const Trajectory& trajectory) {
    Factorization posterior;
    EXPECT_TRUE(posterior.compute(trajectory.prior));
    return pose_covariance(posterior, trajectory.spline.sample(1.3));
  };
  EXPECT_TRUE(covariance(cut).isApprox(covariance(whole), 1e-6));
}

TEST(NormalEquationsTest, RelaxingAddsTheVariance) {
  NormalEquations equations;
  equations.grow_to(2);
  equations.hessian() << 2, 0, 1, 1;  // The covariance is [1, -1; -1, 2].
  equations.relax(1, 3);
  Factorization factorization;
  ASSERT_TRUE(factorization.compute(equations));
  Eigen::MatrixXd covariance = Eigen::Matrix2d::Identity();
  factorization.solve(covariance);
  EXPECT_TRUE(covariance.isApprox(Eigen::Matrix2d{{1, -1}, {-1, 5}}));
}

class ImuFactorTest : public testing::Test {
 protected:
  ImuFactorTest() {
    const Pose T_lidar_imu{so3::exp({0.3, 2, -1}), {0.8, -0.3, 0.5}};
    imu.set_mounting(T_lidar_imu);
    imu.set_clock(World::stamp_ns(0), 0);
    World world = World::hall();
    // The mean of many readings, to be rid of the noise.
    for (int i = 190; i < 250; ++i) {
      ImuSample mean{.stamp_ns = World::stamp_ns(0.005 * i)};
      for (int repeat = 0; repeat < 200; ++repeat) {
        const ImuSample sample = world.imu(swaying, 0.005 * i, T_lidar_imu);
        mean.angular_velocity_rad_s += sample.angular_velocity_rad_s / 200;
        mean.acceleration_m_s2 += sample.acceleration_m_s2 / 200;
      }
      imu.add(mean);
    }
    trajectory.inertial << T_lidar_imu.rotation * Eigen::Vector3d(0.004, -0.003, 0.002),
        T_lidar_imu.rotation * Eigen::Vector3d(0.03, -0.04, 0.02), 0, 0, -9.81, 0;
  }

  Factor factor(const Trajectory& at) const { return imu_factor(at, imu, 1.087, 1.112, {3e-4, 4e-3}).value(); }

  ImuStream imu;
  Trajectory trajectory = swaying_trajectory(4);
};

TEST_F(ImuFactorTest, TrueMotionLeavesNoResidualDespiteTheLeverArm) {
  EXPECT_LT(factor(trajectory).residual.head<3>().norm(), 1e-3);
  EXPECT_LT(factor(trajectory).residual.tail<3>().norm(), 1e-4);
}

TEST_F(ImuFactorTest, JacobianMatchesCentralDifferences) {
  const Eigen::MatrixXd error = jacobian_error(trajectory, [&](const Trajectory& at) { return factor(at); });
  EXPECT_LT(error.rightCols(error.cols() - Unknown::kInertialCount).norm(), 1e-6);
  // The biases' derivatives are first order in the turn, and of the size of the interval, 0.025.
  EXPECT_LT(error.leftCols<9>().norm(), 1e-4);
}

TEST_F(ImuFactorTest, ClockJacobianMatchesCentralDifferences) {
  const auto long_factor = [&](const Trajectory& at) {
    return imu_factor(at, imu, 1.051, 1.099, {3e-4, 4e-3}).value();
  };
  const Eigen::Vector3d analytic = long_factor(trajectory).by_inertial.col(Unknown::kClockOffset).tail<3>();
  ASSERT_GT(analytic.norm(), 0.02);
  EXPECT_LT(jacobian_error(trajectory, long_factor).col(Unknown::kClockOffset).tail<3>().norm(),
            0.05 * analytic.norm());
}

TEST_F(ImuFactorTest, SamplesPastTheHorizonAreNotUsed) {
  imu.set_horizon(1.09);
  EXPECT_FALSE(imu_factor(trajectory, imu, 1.087, 1.112, {3e-4, 4e-3}));
}

}  // namespace
}  // namespace tharsis
