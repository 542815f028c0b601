#include "geometry/sweep_motion.hpp"
#include "support/every_target.hpp"
#include "support/random.hpp"
#include "surfel/bin_kernel.hpp"
#include "surfel/shape_kernel.hpp"
#include "surfel/storage.hpp"

namespace tharsis {
namespace {

Pose turning(double t) { return {so3::exp({t, 0.3, 4 * t}), {1 + 20 * t, -2, t}}; }

template <class Layout>
void check_placement(bool lattice) {
  constexpr std::size_t kSize = 251;
  const Levels levels{lattice, 3, 32, 0.5F, 0.25F * Layout::kEdgePerCellSize};
  const SweepMotion motion = SweepMotion::fit(0.F, 0.1F, turning);
  Random random;
  PointColumns points;
  points.resize(kSize);
  for (std::size_t i = 0; i < kSize; ++i) {
    points.set<3>(i, 0, random.point(0.15 * static_cast<double>(i)).data());
    points[kPointTime][i] = static_cast<float>(0.05 + random.uniform(0.05));
  }
  on_every_target([&] {
    PlacedPoints placed{};
    place_points(points, 0, kSize, {levels, motion.coefficients[0].data(), motion.terms, 0.05F, 20, 4, 0}, placed);
    std::array<Four, PlacedPoints::kCapacity> places{};
    deskew_points(points, 0, kSize, placement_of(levels, motion, 1, 0), places.data());
    int outside = 0;
    for (std::size_t i = 0; i < kSize; ++i) {
      const float time_s = points[kPointTime][i];
      const Eigen::Vector3f point =
          (turning(time_s) * Eigen::Vector3d(points[0][i], points[1][i], points[2][i])).cast<float>();
      int level = 0;
      while (level < 3 && point.lpNorm<Eigen::Infinity>() >= levels.half_side_m(level)) ++level;
      EXPECT_LT((three_of(places[i]) - point).norm(), 5e-5);
      EXPECT_EQ(places[i][3], level);
      if (level == 3) {
        EXPECT_EQ(placed.keys[i], BinKey::kOutside);
        ++outside;
        continue;
      }
      const FourInts centre = Layout::cell_of(four_of(point / levels.half_edge_m(level)));
      const int part = static_cast<int>(time_s * 40);
      EXPECT_EQ(placed.keys[i], BinKey::of(centre[0], centre[1], centre[2], level, part).bits);
      const Eigen::Vector3f offset = point - three_of(four_of(centre)) * levels.half_edge_m(level);
      EXPECT_LT((Eigen::Vector3f::Map(&placed.offsets[4 * i]) - offset).norm(), 5e-5);
      EXPECT_EQ(placed.offsets[4 * i + 3], time_s);
    }
    EXPECT_GT(outside, 0);
  });
}

TEST(BinKernelTest, MatchesThePlainGrid) { check_placement<Grid>(false); }
TEST(BinKernelTest, MatchesThePlainLattice) { check_placement<Lattice>(true); }

TEST(ShapeKernelTest, GivesEachRowItsOwnMomentsAndShape) {
  const std::array<std::pair<Eigen::Vector3f, Shape>, 4> kinds = {{{{0.005F, 0.4F, 0.4F}, Shape::kPlane},
                                                                   {{0.04F, 0.05F, 0.45F}, Shape::kPole},
                                                                   {{0.35F, 0.4F, 0.45F}, Shape::kVolume},
                                                                   {{0.005F, 0.45F, 0.005F}, Shape::kInvalid}}};
  Random random;
  std::vector<Moments> cells(37);
  for (std::size_t row = 0; row < cells.size(); ++row) {
    for (std::size_t i = 0; i < 200 + row; ++i)
      cells[row].add(four_of(kinds[row % 4].first.cwiseProduct(random.point(1))));
  }
  on_every_target([&] {
    Shaper shaper;
    for (const Moments& moments : cells) shaper.add(moments, Four{-7, 0, 0}, 1);
    const std::span<const Surfel> plain = shaper.plain();
    for (std::size_t row = 0; row < cells.size(); ++row) {
      EXPECT_LT((plain[row].mean - cells[row].mean()).norm(), 1e-6);
      EXPECT_LT((plain[row].covariance - cells[row].covariance()).norm(), 1e-6);
      EXPECT_EQ(plain[row].count, 200 + row);
      EXPECT_NEAR(plain[row].view.x(), -1, 1e-6);
      EXPECT_LE(plain[row].normal.x(), 0);
      EXPECT_EQ(plain[row].sharp, row % 4 != 2);
    }
    const std::span<const Surfel> sliding = shaper.sliding(Eigen::Vector3f::UnitZ());
    for (std::size_t row = 0; row < cells.size(); ++row) EXPECT_EQ(sliding[row].shape, kinds[row % 4].second);
    EXPECT_NEAR(sliding[0].covariance[5], kSlideVarianceM2, 0.1);
  });
}

TEST(EigenKernelTest, RecoversKnownAxesOfPlanesLinesAndBlobs) {
  const std::vector<Eigen::Vector3d> shapes = {{1e-4, 1.2, 1.3}, {1e-4, 4e-4, 1.3}, {0.01, 0.02, 0.03}, {0, 0, 0.1},
                                               {0, 0.02, 0.02},  {0.5, 0.5, 0.5},   {0, 0, 0}};
  Random random;
  std::vector<Eigen::Matrix3f> matrices;
  for (std::size_t i = 0; i < 703; ++i)
    matrices.emplace_back(random.covariance(shapes[i % shapes.size()]).cast<float>());
  on_every_target([&] {
    EigenColumns table;
    table.resize(matrices.size());
    for (std::size_t i = 0; i < matrices.size(); ++i) {
      table.set<6>(i, EigenField::kMatrix, to_symmetric(matrices[i]).data());
    }
    decompose_symmetric(table);
    for (std::size_t i = 0; i < matrices.size(); ++i) {
      const Axes axes(table, i);
      const Eigen::Vector3f known = shapes[i % shapes.size()].cast<float>();
      EXPECT_LE((axes.variances - known).norm(), 2e-6F * known[2]);
      EXPECT_LE((matrices[i] * axes.normal - known[0] * axes.normal).norm(), 1e-4F * known[2]);
      EXPECT_LE((matrices[i] * axes.long_axis - known[2] * axes.long_axis).norm(), 1e-4F * known[2]);
      EXPECT_NEAR(axes.normal.norm(), 1, 1e-5);
      EXPECT_NEAR(axes.normal.dot(axes.long_axis), 0, 1e-5);
    }
  });
}

}  // namespace
}  // namespace tharsis
