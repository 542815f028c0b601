#include "factors/robust_kernel.hpp"

#include <utility>

#include "factors/locate_kernel.hpp"
#include "support/every_target.hpp"
#include "support/jacobian.hpp"
#include "support/random.hpp"
#include "surfel/storage.hpp"
#include "surfel/surfel.hpp"

namespace tharsis {
namespace {

using Eigen::Matrix3d;
using Eigen::Vector3d;
using Eigen::Vector3f;

constexpr std::size_t kRows = 149;
constexpr std::size_t kRoom = kRows + PointColumns::kWidestVector;

/// Random pairs of every shape and level, some seen from behind. The spare room holds NaN.
class RobustKernelTest : public testing::Test {
 protected:
  struct Pair {
    Vector3d arm, d;
    Matrix3d information = Matrix3d::Zero();
    double weight = 0;
  };

  RobustKernelTest() {
    weighed.resize(kRows);
    Random random;
    for (std::size_t i = 0; i < kRows; ++i) {
      const Vector3f centre = random.point(15);
      const Vector3f view = (sensor - centre).normalized();
      Surfel& surfel = surfels[kRows - 1 - i];
      surfel.mean = random.point(0.2);
      surfel.covariance = to_symmetric(random.covariance({2e-3, 2, 2}).cast<float>());
      surfel.normal = (view + random.point(2)).normalized();
      surfel.view = (view + random.point(0.2)).normalized();
      surfel.shape = static_cast<Shape>(i % 4);
      surfel.depth_mm = surfel.shape == Shape::kPlane ? 0 : static_cast<std::uint8_t>(i);
      surfel.level = i % 5;
      surfel.sharp = i % 3 == 0 ? 1 : 0;
      surfel.count = 4095;
      links[i] = {{centre.x(), centre.y(), centre.z()}, static_cast<std::int32_t>(kRows - 1 - i)};
      places[i] = four_of(centre + surfel.mean + random.point(0.1)) + Four{0, 0, 0, 1};
      fades[i] = static_cast<float>(0.6 + random.uniform(0.4));
      shares[i] = static_cast<float>(0.6 + random.uniform(0.5));
    }
  }

  RobustRows rows() const {
    return {kRows,
            places.data(),
            fades.data(),
            shares.data(),
            links.data(),
            surfels.data(),
            {sensor.x(), sensor.y(), sensor.z()},
            {0.02F, 0.001F}};
  }

  const Surfel& target(std::size_t row) const { return surfels[links[row].surfel]; }

  Pair plain_pair(std::size_t row) const {
    const Surfel& surfel = target(row);
    const Vector3d mean = (Vector3f::Map(links[row].centre.data()) + surfel.mean).cast<double>();
    const Vector3d view = (sensor.cast<double>() - mean).normalized();
    const Vector3d turn = view - surfel.view.cast<double>();
    const Vector3d place = three_of(places[row]).cast<double>();
    Pair pair{place - sensor.cast<double>(), place - mean - turn * surfel.depth_mm / 1000};
    const bool plane = surfel.shape == Shape::kPlane;
    if (surfel.shape == Shape::kInvalid || (plane && view.dot(surfel.normal.cast<double>()) < 0)) return pair;
    const double share = shares[row] * (plane ? 1 : 1 + kSpreadPerTurn * turn.squaredNorm());
    const double inflation = kFloorVarianceM2 + 4e-4 + 1e-6 * pair.arm.squaredNorm();
    const Matrix3d inverse =
        (share * to_matrix(surfel.covariance).cast<double>() + inflation * Matrix3d::Identity()).inverse();
    pair.weight = std::pow(1 + pair.d.dot(inverse * pair.d) / (kRobustWidth * kRobustWidth), -2);
    pair.information = pair.weight * fades[row] * inverse;
    return pair;
  }

  static Eigen::Matrix<double, 3, 6> jacobian(const Pair& pair) {
    return numeric_jacobian(6,
                            [&](const Eigen::VectorXd& by) -> Eigen::VectorXd { return Pose().plus(by) * pair.arm; });
  }

  static constexpr float kNan = std::numeric_limits<float>::quiet_NaN();
  Vector3f sensor{1, -2, 0.5F};
  Weighed::Table weighed;
  std::vector<Surfel> surfels = std::vector<Surfel>(kRows);
  std::vector<Correspondence> links = std::vector<Correspondence>(kRoom, {{kNan, kNan, kNan}, -1'000'000});
  std::vector<Four> places = std::vector<Four>(kRoom, Four{kNan, kNan, kNan, kNan});
  std::vector<float> fades = std::vector<float>(kRoom, kNan);
  std::vector<float> shares = std::vector<float>(kRoom, kNan);
};

TEST_F(RobustKernelTest, SumsAreGemanMcClureWithTheResidualsTrueJacobian) {
  on_every_target([&] {
    const RobustSums sums = sum_robustly(rows(), weighed);
    Matrix6d hessian = Matrix6d::Zero();
    Vector6d gradient = Vector6d::Zero();
    Matrix3d normals = Matrix3d::Zero();
    double cost = 0;
    double sharp_correspondences = 0;
    double sharp_weight = 0;
    int planes_from_behind = 0;
    for (std::size_t i = 0; i < kRows; ++i) {
      const Pair pair = plain_pair(i);
      EXPECT_NEAR(weighed[Weighed::kWeight][i], pair.weight, 1e-3);
      hessian += jacobian(pair).transpose() * pair.information * jacobian(pair);
      gradient += jacobian(pair).transpose() * pair.information * pair.d;
      cost += pair.d.dot(pair.information * pair.d);
      normals += pair.weight * (target(i).normal * target(i).normal.transpose()).cast<double>();
      sharp_correspondences += pair.weight > 0 ? target(i).sharp : 0;
      sharp_weight += pair.weight * target(i).sharp;
      planes_from_behind += target(i).shape == Shape::kPlane && pair.weight == 0 ? 1 : 0;
    }
    for (int row = 0, k = 0; row < 6; ++row) {
      for (int column = row; column < 6; ++column) {
        EXPECT_NEAR(sums.residuals.hessian[k++], hessian(row, column),
                    1e-3 * std::sqrt(hessian(row, row) * hessian(column, column)));
      }
      EXPECT_NEAR(sums.residuals.gradient[row], gradient[row], 1e-3 * gradient.norm());
    }
    EXPECT_NEAR(sums.residuals.cost, cost, 1e-3 * cost);
    EXPECT_TRUE(to_matrix(Symmetric3f::Map(sums.normals.data())).cast<double>().isApprox(normals, 1e-3));
    EXPECT_EQ(sums.sharp_correspondences, sharp_correspondences);
    EXPECT_NEAR(sums.sharp_weight, sharp_weight, 1e-2);
    EXPECT_GT(planes_from_behind, 0);
  });
}

TEST_F(RobustKernelTest, EachResidualIsWeighedAsInTheSums) {
  on_every_target([&] {
    std::vector<WeightedResidual> weighted(kRows);
    weigh_each(rows(), weighted.data());
    double cost = 0;
    for (const auto& [residual, information] : weighted) {
      const Vector3d d = Vector3f::Map(residual.data()).cast<double>();
      cost += d.dot(to_matrix(Symmetric3f::Map(information.data())).cast<double>() * d);
    }
    EXPECT_NEAR(cost, sum_robustly(rows(), weighed).residuals.cost, 1e-3 * cost);
  });
}

TEST_F(RobustKernelTest, OnlyPolesAndThinPlanesOfManyPointsAreSolid) {
  const Vector3d motion = sensor.cast<double>().normalized();
  const KernelStep step = {static_cast<float>(motion.x()), static_cast<float>(motion.y()),
                           static_cast<float>(motion.z())};
  for (std::size_t i = 0; i < kRows; i += 7) surfels[i].count = kSolidPoints - 1;
  std::array<double, 2> expected{};
  for (std::size_t row = 0; row < kRows; ++row) {
    const Surfel& surfel = target(row);
    const Pair pair = plain_pair(row);
    const bool plane = surfel.shape == Shape::kPlane && surfel.sharp == 1 && surfel.level <= 1 + kTrustedLevelsUp;
    const bool solid = (plane || surfel.shape == Shape::kPole) && surfel.count >= kSolidPoints;
    if (!solid || !(motion.dot(pair.information * motion) > kFacingShare * pair.information.trace())) continue;
    expected = {expected[0] + 1, expected[1] + pair.weight};
  }
  ASSERT_GT(expected[0], 5);
  on_every_target([&] {
    sum_robustly(rows(), weighed);
    EXPECT_EQ(solid_support(rows(), weighed, step)[0], expected[0]);
    EXPECT_NEAR(solid_support(rows(), weighed, step)[1], expected[1], 1e-3);
  });
}

TEST_F(RobustKernelTest, OnlyPairsOfNearlyTheirOwnLevelFaceAStep) {
  const Vector6d step{1, 0.5, 0, 0, 0, 0.125};
  double facing = 0;
  for (std::size_t i = 0; i < kRows; ++i) {
    const Pair pair = plain_pair(i);
    const Vector3d way = (jacobian(pair) * step).normalized();
    const bool faces = way.dot(pair.information * way) > kFacingShare * pair.information.trace();
    if (faces && target(i).level <= 1 + kTrustedLevelsUp) facing += pair.weight;
  }
  EXPECT_GT(facing, 1);
  on_every_target([&] { EXPECT_NEAR(facing_weight(rows(), {1, 0.5F, 0, 0, 0, 0.125F}), facing, 1e-2); });
}

template <class Layout>
void check_locations(bool lattice) {
  const Levels levels{lattice, 4, 32, 0.5F, 0.25F * Layout::kEdgePerCellSize};
  Random random;
  ScanSurfels surfels;
  for (std::size_t i = 0; i < kRows; ++i) {
    surfels.add(random.point(20), static_cast<int>(i % 4), 1, static_cast<float>(0.05 + random.uniform(0.05)));
  }
  on_every_target([&] {
    std::vector<Four> places(kRoom);
    std::vector<float> fades(kRoom);
    std::vector<std::uint32_t> keys(kRoom, Locations::kNowhere);
    std::vector<std::uint32_t> arrived(kRoom);
    std::vector<Vector3f> centres(kRows, Vector3f::Constant(1e9));
    for (const double shift_m : {0.0, 0.2, 0.2}) {
      const auto pose_at = [&](double t) -> Pose { return Pose{so3::exp({t, 0.3, 4 * t}), {shift_m + 20 * t, -2, t}}; };
      const SweepMotion motion = SweepMotion::fit(0.F, 0.1F, pose_at);
      const std::size_t arrivals = locate_surfels(surfels.table(), kRows, placement_of(levels, motion, 1, 1),
                                                  {places.data(), fades.data(), keys.data(), arrived.data()});
      std::vector<std::uint32_t> moved;
      for (std::uint32_t i = 0; i < kRows; ++i) {
        const Pose pose = pose_at(surfels.table()[kPointTime][i]);
        const Vector3f point = (pose * surfels.mean(i).cast<double>()).cast<float>();
        const int level = std::max(surfels.level(i), 1);
        EXPECT_LT((three_of(places[i]) - point).norm(), 5e-5);
        EXPECT_EQ(places[i][3], level);
        const Vector3f in_half_edges = point / levels.half_edge_m(level);
        const Vector3f centre = three_of(four_of(Layout::cell_of(four_of(in_half_edges))));
        EXPECT_NEAR(fades[i], ((1 - (in_half_edges - centre).array().abs()) / Locations::kFadeWidth).min(1).prod(),
                    1e-3);
        if (std::exchange(centres[i], centre) != centre) moved.push_back(i);
      }
      EXPECT_EQ(std::vector(arrived.data(), arrived.data() + arrivals), moved);
    }
  });
}

TEST(LocateKernelTest, ListsJustTheSurfelsThatChangeTheirVoxel) { check_locations<Grid>(false); }
TEST(LocateKernelTest, ListsJustTheSurfelsThatChangeTheirLatticeCell) { check_locations<Lattice>(true); }

}  // namespace
}  // namespace tharsis
