#include "factors/normal_equations.hpp"

#include "support/every_target.hpp"
#include "support/random.hpp"

namespace tharsis {
namespace {

/// The first unknowns are tied to nothing, as those of an absent IMU are.
Eigen::MatrixXd random_hessian(int size) {
  Random random;
  Eigen::MatrixXd root = Eigen::MatrixXd::NullaryExpr(size, size, [&] { return random.uniform(1); });
  root.topRows(size / 4).setZero();
  return root.lazyProduct(root.transpose()) + Eigen::MatrixXd::Identity(size, size);
}

NormalEquations equations_of(const Eigen::MatrixXd& hessian) {
  NormalEquations equations;
  equations.grow_to(static_cast<int>(hessian.rows()));
  equations.hessian() = hessian.triangularView<Eigen::Lower>();
  return equations;
}

Eigen::MatrixXd inverse_of(const NormalEquations& equations) {
  Factorization factorization;
  EXPECT_TRUE(factorization.compute(equations));
  Eigen::MatrixXd inverse = Eigen::MatrixXd::Identity(equations.size(), equations.size());
  factorization.solve(inverse);
  return inverse;
}

TEST(NormalEquationsTest, TheFactorizationInvertsAHessianOfAnySize) {
  on_every_target([] {
    for (const int size : {1, 7, 8, 9, 40, 58}) {
      const Eigen::MatrixXd hessian = random_hessian(size);
      EXPECT_TRUE(Eigen::MatrixXd(hessian.lazyProduct(inverse_of(equations_of(hessian)))).isIdentity(1e-10)) << size;
    }
  });
}

TEST(NormalEquationsTest, AHessianThatIsNotPositiveDefiniteIsRefused) {
  on_every_target([] {
    for (const double spoilt : {-1.0, std::numeric_limits<double>::quiet_NaN()}) {
      NormalEquations equations = equations_of(random_hessian(22));
      equations.hessian()(13, 13) = spoilt;
      EXPECT_FALSE(Factorization().compute(equations));
    }
  });
}

TEST(NormalEquationsTest, MarginalizingLeavesTheOthersCovarianceAsItWas) {
  on_every_target([] {
    NormalEquations equations = equations_of(random_hessian(34));
    const Eigen::MatrixXd before = inverse_of(equations);
    equations.marginalize(16, 6);
    const Eigen::MatrixXd after = inverse_of(equations);
    EXPECT_TRUE(after.topLeftCorner(16, 16).isApprox(before.topLeftCorner(16, 16), 1e-10));
    EXPECT_TRUE(after.bottomLeftCorner(12, 16).isApprox(before.bottomLeftCorner(12, 16), 1e-10));
    EXPECT_TRUE(after.bottomRightCorner(12, 12).isApprox(before.bottomRightCorner(12, 12), 1e-10));
  });
}

}  // namespace
}  // namespace tharsis
