#include "geometry/spline.hpp"

#include <gtest/gtest.h>
#include <rapidcheck.h>

#include "geometry/sweep_motion.hpp"
#include "support/jacobian.hpp"
#include "support/random.hpp"

namespace tharsis {
namespace {

Spline random_spline(int order) {
  Random random;
  Spline spline;
  spline.reset(order, 2.0, 0.1);
  Pose control = random.pose(5, 2);
  for (int i = 0; i < 6; ++i) spline.push_back(control = control * random.pose(0.5, 0.3));
  return spline;
}

TEST(So3Test, LogInvertsExpFromTinyToLargeAngles) {
  EXPECT_TRUE(rc::check([](unsigned seed) {
    const Eigen::Vector3d phi = Random(seed).vector(1.7) * std::pow(10.0, -1.0 * (seed % 12));
    RC_ASSERT((so3::log(so3::exp(phi)) - phi).norm() <= 1e-9 * phi.norm());
    RC_ASSERT((so3::right_jacobian(phi) * so3::right_jacobian_inverse(phi)).isIdentity(1e-7));
  }));
}

TEST(So3Test, SeriesAndClosedFormsAgreeToRounding) {
  const Eigen::Vector3d axis = Eigen::Vector3d(1, -2, 2) / 3;
  for (const double angle : {1e-3, 0.049, 0.051, 0.099, 0.101, 0.199, 0.201}) {
    EXPECT_LT((so3::log(Eigen::Quaterniond(Eigen::AngleAxisd(angle, axis))) - angle * axis).norm(), 1e-15);
    EXPECT_LT((so3::exp(angle * axis).coeffs() - Eigen::Quaterniond(Eigen::AngleAxisd(angle, axis)).coeffs()).norm(),
              1e-15);
    EXPECT_TRUE((so3::right_jacobian(angle * axis) * so3::right_jacobian_inverse(angle * axis)).isIdentity(1e-14));
  }
}

TEST(So3Test, RightJacobianMatchesCentralDifferences) {
  const Eigen::Vector3d phi(0.7, -1.1, 0.4);
  const Eigen::MatrixXd numeric = numeric_jacobian(3, [&](const Eigen::VectorXd& step) -> Eigen::VectorXd {
    return so3::log(so3::exp(phi).conjugate() * so3::exp(phi + step));
  });
  EXPECT_LT((numeric - so3::right_jacobian(phi)).norm(), 1e-8);
}

class SplineTest : public testing::TestWithParam<int> {};
INSTANTIATE_TEST_SUITE_P(Order, SplineTest, testing::Values(2, 3, 4));

TEST_P(SplineTest, JacobianMatchesCentralDifferences) {
  const Spline spline = random_spline(GetParam());
  const SplineSample sample = spline.sample(2.137);
  const Eigen::MatrixXd numeric = numeric_jacobian(36, [&](const Eigen::VectorXd& step) -> Eigen::VectorXd {
    Spline moved = spline;
    moved.move(step);
    return moved.pose(2.137).minus(sample.pose);
  });
  Eigen::MatrixXd analytic = Eigen::MatrixXd::Zero(6, 36);
  for (int i = 0; i < sample.order; ++i)
    analytic.middleCols<6>(Eigen::Index{6} * (sample.first + i)) = sample.jacobian(i);
  EXPECT_LT((numeric - analytic).norm(), 1e-7);
}

TEST_P(SplineTest, VelocityIsThePosesDerivative) {
  const Spline spline = random_spline(GetParam());
  const Vector6d numeric = spline.pose(2.171 + 1e-6).minus(spline.pose(2.171 - 1e-6)) / 2e-6;
  EXPECT_LT((numeric - spline.sample(2.171).velocity).norm(), 1e-6);
}

TEST_P(SplineTest, IsAsSmoothAtAKnotAsItsOrderAllows) {
  const Spline spline = random_spline(GetParam());
  const SplineSample before = spline.sample(2.1 - 1e-9);
  const SplineSample after = spline.sample(2.1 + 1e-9);
  ASSERT_NE(before.first, after.first);
  EXPECT_LT(after.pose.minus(before.pose).norm(), 1e-7);
  EXPECT_EQ((after.velocity - before.velocity).norm() < 1e-5, GetParam() >= 3);
}

TEST_P(SplineTest, ReproducesSteadyMotionAlsoAheadOfItsKnots) {
  const Vector6d velocity{3, -1, 0.5, 0.2, 0.4, -1};
  Spline spline;
  spline.reset(GetParam(), 1.0, 0.05);
  for (int i = 0; i < 7; ++i) spline.push_back(Pose().plus(velocity * spline.control_time_s(i)));
  spline.drop_front(2);
  for (const double time_s : {1.1, 1.173, spline.end_s() + 0.1}) {
    EXPECT_LT(spline.pose(time_s).minus(Pose().plus(velocity * time_s)).norm(), 1e-10);
  }
}

TEST(SweepMotionTest, FollowsAFastSmoothMotion) {
  const auto motion = [](double t) {
    return Pose{so3::exp({std::sin(9 * t), 3.1 + 2 * t, 4 * t}), {30 * t, std::cos(20 * t), 1}};
  };
  const SweepMotion fitted = SweepMotion::fit(-0.1F, 0.F, motion);
  for (int i = 0; i <= 20; ++i) {
    const float time_s = -0.005F * static_cast<float>(i);
    EXPECT_LT(fitted.pose(time_s).minus(motion(time_s)).norm(), 1e-5);
    // Over a slice of the sweep, what is of third order stays below a tenth of a millimetre.
    EXPECT_LT(fitted.around(time_s + 0.004F).pose(time_s).minus(motion(time_s)).norm(), 1e-4);
  }
}

}  // namespace
}  // namespace tharsis
