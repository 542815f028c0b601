#include "factors/mixture_kernel.hpp"

#include "support/every_target.hpp"
#include "support/jacobian.hpp"
#include "support/random.hpp"
#include "surfel/moments.hpp"

namespace tharsis {
namespace {

using Eigen::Matrix3d;
using Eigen::Vector3d;

double gaussian(double value, double variance) {
  return std::exp(-value * value / variance / 2) / std::sqrt(2 * std::numbers::pi * variance);
}

double gaussian(const Vector3d& value, const Matrix3d& covariance) {
  return std::exp(-value.dot(covariance.inverse() * value) / 2) /
         std::sqrt(std::pow(2 * std::numbers::pi, 3) * covariance.determinant());
}

/// Random pairs, in the kernels' table and in doubles.
class MixtureKernelTest : public testing::Test {
 protected:
  static constexpr double kSigmaSquared = 0.56;

  struct Pair {
    Vector3d scan_mean, map_mean, scan_normal, map_normal, scan_view, map_view;
    Matrix3d scan_covariance, map_covariance;
  };

  MixtureKernelTest() {
    Random random;
    pose = random.pose(3, 2);
    R = pose.rotation.toRotationMatrix();
    Eigen::Matrix<float, 3, 3, Eigen::RowMajor>::Map(floats.rotation.data()) = R.cast<float>();
    Eigen::Vector3f::Map(floats.position.data()) = pose.position.cast<float>();
    plain.resize(37);
    pairs.resize(plain.size());
    for (std::size_t i = 0; i < plain.size(); ++i) {
      Pair& pair = plain[i];
      pair.scan_mean = random.vector(15);
      pair.map_mean = pose * pair.scan_mean + random.vector(0.1);
      pair.scan_normal = random.vector(1).normalized();
      pair.map_normal = (R * pair.scan_normal + random.vector(0.3)).normalized();
      pair.scan_view = random.vector(1).normalized();
      pair.map_view = (R * pair.scan_view + random.vector(0.3)).normalized();
      pair.scan_covariance = random.covariance({1e-3, 0.05, 0.08});
      pair.map_covariance = random.covariance({2e-3, 2, 2});
      put(pairs, i, MixtureField::kScanMean, pair.scan_mean);
      put(pairs, i, MixtureField::kMapMean, pair.map_mean);
      pairs.set<6>(i, MixtureField::kMapCovariance, to_symmetric(pair.map_covariance.cast<float>()).data());
      pairs.set<6>(i, MixtureField::kScanCovariance, to_symmetric(pair.scan_covariance.cast<float>()).data());
      put(pairs, i, MixtureField::kScanNormal, pair.scan_normal);
      put(pairs, i, MixtureField::kMapNormal, pair.map_normal);
      put(pairs, i, MixtureField::kScanView, pair.scan_view);
      put(pairs, i, MixtureField::kMapView, pair.map_view);
      pairs[MixtureField::kSigmaSquared][i] = kSigmaSquared;
    }
  }

  template <class Table>
  static void put(Table& table, std::size_t row, int field, const Vector3d& value) {
    table.template set<3>(row, field, Eigen::Vector3f(value.cast<float>()).data());
  }

  Matrix3d information(std::size_t row) const {
    Symmetric3f values;
    pairs.get<6>(row, MixtureField::kInformation, values.data());
    return to_matrix(values).cast<double>();
  }

  Pose pose;
  Matrix3d R;
  KernelPose floats{};
  std::vector<Pair> plain;
  MixtureColumns pairs;
};

TEST_F(MixtureKernelTest, LikelihoodIsTheProductOfThePublishedFactors) {
  on_every_target([&] {
    mixture_likelihoods(pairs, floats, 3);
    mixture_information(pairs, floats);
    for (std::size_t i = 0; i < plain.size(); ++i) {
      const Pair& pair = plain[i];
      const Vector3d d = pose * pair.scan_mean - pair.map_mean;
      const Matrix3d scan = R * pair.scan_covariance * R.transpose();
      const Matrix3d blurred = pair.map_covariance + scan + kSigmaSquared * Matrix3d::Identity();
      const double angle_variance = std::pow(std::numbers::pi / 8, 2);
      const double likelihood = 0.75 * gaussian(d, blurred) *
                                gaussian(std::acos(pair.map_normal.dot(R * pair.scan_normal)), angle_variance) *
                                gaussian(std::acos(pair.map_view.dot(R * pair.scan_view)), angle_variance) *
                                gaussian(pair.map_normal.dot(blurred.inverse() * d), kSigmaSquared);
      const double outlier = 3 * 0.25 * gaussian(Vector3d::Zero(), scan + kSigmaSquared * Matrix3d::Identity());
      EXPECT_NEAR(pairs[MixtureField::kWeight][i] / likelihood, 1, 1e-4);
      EXPECT_NEAR(pairs[MixtureField::kOutlier][i] / outlier, 1, 1e-4);
      EXPECT_TRUE(information(i).isApprox(likelihood * (pair.map_covariance + scan).inverse(), 1e-3));
    }
  });
}

TEST_F(MixtureKernelTest, SumsUseTheResidualsTrueJacobian) {
  on_every_target([&] {
    std::fill_n(pairs[MixtureField::kWeight], plain.size(), 0.5F);
    mixture_information(pairs, floats);
    Matrix6d hessian = Matrix6d::Zero();
    Vector6d gradient = Vector6d::Zero();
    double cost = 0;
    double facing = 0;
    const Vector6d step{1, 0.5, 0, 0, 0, 0.125};
    for (std::size_t i = 0; i < plain.size(); ++i) {
      const Eigen::Matrix<double, 3, 6> J = numeric_jacobian(
          6, [&](const Eigen::VectorXd& by) -> Eigen::VectorXd { return pose.plus(by) * plain[i].scan_mean; });
      const Vector3d d = pose * plain[i].scan_mean - plain[i].map_mean;
      hessian += J.transpose() * information(i) * J;
      gradient += J.transpose() * information(i) * d;
      cost += d.dot(information(i) * d);
      const Vector3d way = (J * step).normalized();
      if (way.dot(information(i) * way) > kFacingShare * information(i).trace())
        facing += pairs[MixtureField::kWeight][i];
    }
    const ResidualSums sums = sum_residuals(pairs, floats);
    for (int row = 0, k = 0; row < 6; ++row) {
      for (int column = row; column < 6; ++column) {
        EXPECT_NEAR(sums.hessian[k++], hessian(row, column),
                    1e-4 * std::sqrt(hessian(row, row) * hessian(column, column)));
      }
      EXPECT_NEAR(sums.gradient[row], gradient[row], 1e-3 * gradient.norm());
    }
    EXPECT_NEAR(sums.cost, cost, 1e-3 * cost);
    EXPECT_NEAR(facing_weight(pairs, floats, {1, 0.5F, 0, 0, 0, 0.125F}), facing, 1e-4);
    EXPECT_GT(facing, 1);
  });
}

}  // namespace
}  // namespace tharsis
