#include "factors/cholesky_kernel.hpp"

#include "support/every_target.hpp"
#include "support/random.hpp"

namespace tharsis {
namespace {

constexpr int kSide = 3 * kCholeskyBlock;
using Square = Eigen::Matrix<double, kSide, kSide>;

Square lower_of(const Square& matrix) { return matrix.triangularView<Eigen::Lower>(); }

TEST(CholeskyKernelTest, GivesBackTheFactorThatAMatrixWasMadeOf) {
  Random random;
  const Square factor = lower_of(Square::NullaryExpr([&] { return random.uniform(1); })) + 3 * Square::Identity();
  on_every_target([&] {
    Square matrix = lower_of(factor.lazyProduct(factor.transpose()));
    ASSERT_TRUE(cholesky_in_place(matrix.data(), kSide));
    EXPECT_TRUE(lower_of(matrix).isApprox(factor, 1e-12));
  });
}

TEST(CholeskyKernelTest, ADowndateChangesJustTheLowerTriangleOfItsSize) {
  constexpr int kSize = kSide - 5;
  Random random;
  Eigen::Matrix<double, kSide, 1> vector = Eigen::Matrix<double, kSide, 1>::Zero();
  for (int i = 1; i < kSize; ++i) vector[i] = random.uniform(1);
  on_every_target([&] {
    Square matrix = Square::Ones();
    downdate(matrix.data(), kSide, {vector.data(), kSize}, 0.5);
    EXPECT_TRUE(matrix.isApprox(Square::Ones() - 0.5 * lower_of(vector * vector.transpose()), 1e-14));
  });
}

}  // namespace
}  // namespace tharsis
