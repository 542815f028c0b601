#include "estimator/trajectory.hpp"

#include <gtest/gtest.h>

#include "estimator/paper_window.hpp"
#include "estimator/uncertainty.hpp"
#include "factors/intensity_factor.hpp"
#include "factors/wheel_factor.hpp"
#include "support/jacobian.hpp"
#include "support/world.hpp"

namespace tharsis {
namespace {

const MotionModel kModel{Vector6d::Constant(3), 0.3};

Trajectory swaying_trajectory(int order) {
  Trajectory trajectory = Trajectory::before_start({}, InertialVector::Ones());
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

TEST_P(TrajectoryTest, WheelJacobianMatchesCentralDifferences) {
  const auto make = [](const Trajectory& trajectory) {
    return wheel_factor(trajectory.spline, Random().pose(1, 1), 1.07, 1.12, {0.3, 0.1, 0.02}, {0, 0, 0});
  };
  EXPECT_LT(jacobian_error(swaying_trajectory(GetParam()), make).norm(), 1e-7);
}

TEST(IntensityFactorTest, GradientMatchesCentralDifferences) {
  Random random;
  const auto pattern = [&](int count) {
    std::vector<PlacedContrast> points;
    for (int i = 0; i < count; ++i) {
      const Eigen::Vector3f arm = random.point(2);
      points.push_back(
          {arm.cast<double>() + Eigen::Vector3d(-700, 3, 1), arm, std::sin(arm.x() + 2 * arm.y() - arm.z())});
    }
    return points;
  };
  ContrastMap map;
  map.insert(pattern(20000), 16);
  std::vector<PlacedContrast> points = pattern(200);
  for (PlacedContrast& point : points) point.contrast = static_cast<float>(random.uniform(1));
  const auto term_after = [&](const Vector6d& step) {
    IntensityTerm sum;
    for (const PlacedContrast& point : points) sum.add(point, step, map);
    return sum.term;
  };
  const Eigen::MatrixXd numeric = numeric_jacobian(
      6, [&](const Eigen::VectorXd& step) { return Eigen::VectorXd::Constant(1, term_after(step).cost); }, 1e-4);
  EXPECT_LT((numeric.transpose() - 2 * term_after(Vector6d::Zero()).gradient).norm(), 5e-3 * numeric.norm());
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
  Trajectory trajectory = Trajectory::before_start({}, InertialVector::Ones());
  fit_segment(GetParam(), 0.1 * GetParam() + 0.1, poses, trajectory);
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
  const Pose before = cut.spline.pose(1.3);
  ASSERT_TRUE(whole.step(whole.equations()) && cut.step(cut.equations()));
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

TEST(OpenFactorTest, AnOpenFactorActsAsOneInThePriorDoes) {
  Trajectory waiting = swaying_trajectory(3);
  Factor factor = velocity_factor(waiting.spline, 2, 1, 1);
  factor.residual.setConstant(0.01);
  factor.by_inertial.setZero();
  Trajectory fused = waiting;
  waiting.open_factor = factor;
  fused.prior.add(factor);
  const Eigen::VectorXd step = Eigen::VectorXd::LinSpaced(fused.prior.size(), -0.01, 0.01);
  for (Trajectory* trajectory : {&waiting, &fused}) trajectory->move(step);
  EXPECT_TRUE(waiting.equations().gradient().isApprox(fused.equations().gradient(), 1e-9));
}

class ImuFactorTest : public testing::Test {
 protected:
  ImuFactorTest() {
    Inertial& inertial = trajectory.inertial;
    inertial.T_lidar_imu = {so3::exp({0.3, 2, -1}), {0.8, -0.3, 0.5}};
    inertial.gyro_bias_rad_s = {0.004, -0.003, 0.002};
    inertial.accel_bias_m_s2 = {0.03, -0.04, 0.02};
    inertial.gravity_m_s2 = {0, 0, -9.81};
    World world = World::hall();
    // The mean of many readings, to be rid of the noise.
    for (int i = 190; i < 250; ++i) {
      ImuReading mean{.time_s = 0.005 * i};
      for (int repeat = 0; repeat < 200; ++repeat) {
        const ImuSample sample = world.imu(swaying, 0.005 * i, inertial.T_lidar_imu);
        mean.value.head<3>() += sample.angular_velocity_rad_s / 200;
        mean.value.tail<3>() += sample.acceleration_m_s2 / 200;
      }
      imu.push_back(mean);
    }
  }

  /// The noise is so low that no derivative is held back.
  Factor factor(const Trajectory& at, double from_s = 1.087, double to_s = 1.112) const {
    return imu_factor(at.spline, at.inertial, imu, from_s, to_s, {1e-5, 4e-3}).value();
  }

  ImuStream imu;
  Trajectory trajectory = swaying_trajectory(4);
};

TEST_F(ImuFactorTest, TrueMotionLeavesNoResidualDespiteTheLeverArm) {
  EXPECT_LT(factor(trajectory).residual.head<3>().norm(), 1e-3);
  EXPECT_LT(factor(trajectory).residual.tail<3>().norm(), 1e-4);
}

TEST_F(ImuFactorTest, JacobianMatchesCentralDifferences) {
  const Eigen::MatrixXd error = jacobian_error(trajectory, [&](const Trajectory& at) { return factor(at); });
  EXPECT_LT(error.rightCols(error.cols() - Unknown::kLeverArm).norm(), 1e-6);
  EXPECT_GT(factor(trajectory).by_inertial.middleCols<3>(Unknown::kLeverArm).norm(), 0.01);
  // The biases' derivatives are first order in the rotation, and of the size of the interval, 0.025.
  EXPECT_LT(error.leftCols<9>().norm(), 1e-4);
}

TEST_F(ImuFactorTest, TimeOffsetJacobianMatchesCentralDifferences) {
  const auto long_factor = [&](const Trajectory& at) { return factor(at, 1.051, 1.099); };
  const Eigen::Vector3d analytic = long_factor(trajectory).by_inertial.col(Unknown::kTimeOffset).tail<3>();
  ASSERT_GT(analytic.norm(), 0.02);
  EXPECT_LT(jacobian_error(trajectory, long_factor).col(Unknown::kTimeOffset).tail<3>().norm(), 0.05 * analytic.norm());
}

TEST_F(ImuFactorTest, GravityNormGradientMatchesCentralDifferences) {
  trajectory.inertial.gravity_m_s2 = {1, -2, -9};
  const auto equations_after = [&](const Eigen::VectorXd& step) {
    Inertial moved = trajectory.inertial;
    moved.move(step);
    NormalEquations equations;
    equations.grow_to(Unknown::kInertialCount);
    add_gravity_norm(moved, equations);
    return equations;
  };
  const Eigen::MatrixXd numeric = numeric_jacobian(Unknown::kInertialCount, [&](const Eigen::VectorXd& step) {
    return Eigen::VectorXd::Constant(1, equations_after(step).cost());
  });
  EXPECT_TRUE(numeric.transpose().isApprox(2 * equations_after(InertialVector::Zero()).gradient(), 1e-6));
}

TEST_F(ImuFactorTest, ThereIsNoneBeyondTheReadings) {
  EXPECT_FALSE(imu_factor(trajectory.spline, trajectory.inertial, imu, 1.23, 1.27, {3e-4, 4e-3}));
}

}  // namespace
}  // namespace tharsis
