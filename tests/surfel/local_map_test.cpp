#include "surfel/local_map.hpp"

#include <gtest/gtest.h>

#include <map>
#include <numeric>

#include "support/every_target.hpp"
#include "support/random.hpp"
#include "surfel/selection.hpp"

namespace tharsis {
namespace {

using Eigen::Vector3f;

template <class Make>
PointColumns make_points(std::size_t count, const Make& make) {
  Random random;
  PointColumns points;
  points.resize(count);
  for (std::size_t i = 0; i < count; ++i) points.set<3>(i, 0, Vector3f(make(random.point(1))).data());
  return points;
}

PointColumns floor_points(float height_m) {
  return make_points(20000,
                     [&](const Vector3f& u) { return Vector3f(12 * u.x(), 12 * u.y(), height_m + 0.01F * u.z()); });
}

Vector3f lattice_vertex(const Vector3f& point) { return three_of(four_of(Lattice::cell_of(four_of(point)))); }

TEST(LatticeTest, FindsTheNearestVertexByBruteForce) {
  Random random;
  for (int trial = 0; trial < 500; ++trial) {
    const Vector3f point = random.point(4);
    float least = 100;
    for (int i = 0; i < 11 * 11 * 11; ++i) {
      const Eigen::Vector3i vertex(i % 11 - 5, i / 11 % 11 - 5, i / 121 - 5);
      if ((vertex.x() - vertex.y()) % 2 != 0 || (vertex.y() - vertex.z()) % 2 != 0) continue;
      least = std::min(least, (vertex.cast<float>() - point).norm());
    }
    EXPECT_FLOAT_EQ((lattice_vertex(point) - point).norm(), least);
  }
}

// The general construction: in the plane x . 1 = 0, round to the nearest point whose coordinates all leave the same
// remainder by 4.
TEST(LatticeTest, AgreesWithRoundingInThePermutohedralPlane) {
  Eigen::Matrix<double, 4, 3> lift;
  lift << 1, 1, 1, 1, -1, -1, -1, 1, -1, -1, -1, 1;
  Random random;
  for (int trial = 0; trial < 500; ++trial) {
    const Vector3f point = random.point(30);
    const Eigen::Vector4d lifted = lift * point.cast<double>();
    Eigen::Vector4d nearest = Eigen::Vector4d::Constant(1e9);
    for (int remainder = 0; remainder < 4; ++remainder) {
      Eigen::Vector4d vertex = ((lifted.array() - remainder) / 4).round() * 4 + remainder;
      while (vertex.sum() != 0) {
        const double sign = vertex.sum() > 0 ? 1 : -1;
        int worst = 0;
        (sign * (vertex - lifted)).maxCoeff(&worst);
        vertex[worst] -= 4 * sign;
      }
      if ((vertex - lifted).norm() < (nearest - lifted).norm()) nearest = vertex;
    }
    EXPECT_TRUE(lift * lattice_vertex(point).cast<double>() == nearest);
  }
}

TEST(LatticeTest, NeighboursAreOneCellSizeAwayAndDistinct) {
  const auto candidate = [](int i) { return three_of(four_of(Lattice::candidate(i))); };
  Vector3f sum = Vector3f::Zero();
  for (int i = 1; i < Lattice::kCandidates; ++i) {
    EXPECT_FLOAT_EQ(candidate(i).norm() * Lattice::kEdgePerCellSize / 2, 1);
    for (int j = 0; j < i; ++j) EXPECT_TRUE(candidate(i) != candidate(j));
    sum += candidate(i);
  }
  EXPECT_TRUE(sum.isZero());
}

TEST(MomentsTest, ShiftingMovesTheMeanAndKeepsTheCovariance) {
  Moments moments;
  moments.add(1, 0, 2, 0.1F);
  moments.add(-1, 2, 0, 0.3F);
  const Moments moved = moments.shifted({0.5F, -2, 3});
  EXPECT_TRUE(moved.mean().isApprox(Vector3f(0.5F, -1, 4)));
  EXPECT_TRUE(moved.covariance().isApprox(Symmetric3f(1, -1, 1, 1, -1, 1)));
  EXPECT_FLOAT_EQ(moved.mean_time_s(), 0.2F);
}

Surfel surfel_of(const PointColumns& points, const Vector3f& view) {
  Moments moments;
  for (std::size_t i = 0; i < points.size(); ++i) moments.add(points[0][i], points[1][i], points[2][i], 0);
  Shaper shaper;
  shaper.add(moments, four_of(view), 1);
  return shaper.sliding(Vector3f::UnitZ()).front();
}

struct Found {
  const Surfel& surfel;
  Vector3f mean;
};

/// The finest valid surfel at a position, from `level` up, by single look-ups.
std::optional<Found> find(const LocalMap& map, const Vector3f& position, int level) {
  std::optional<Found> found;
  map.with_index([&]<class Index>(const Index& index) {
    for (; level < map.levels().count && !found; ++level) {
      const float half_edge_m = map.levels().half_edge_m(level);
      const FourInts centre = Index::Layout::cell_of(four_of(position) / half_edge_m);
      const std::int32_t slot = index.cells.find(map.key_of(level, centre));
      if (slot != kNoCell)
        found.emplace(Found{map.surfel(slot), three_of(four_of(centre) * half_edge_m) + map.surfel(slot).mean});
    }
  });
  return found;
}

Surfel box_surfel(const Vector3f& half, const Vector3f& view) {
  return surfel_of(make_points(400, [&](const Vector3f& u) { return half.cwiseProduct(u); }), view);
}

TEST(SurfelTest, APlanePullsOnlyAlongItsNormal) {
  const Surfel plane = box_surfel({0.5F, 0.3F, 0.02F}, {1, 0, -1});
  EXPECT_EQ(plane.shape, Shape::kPlane);
  EXPECT_NEAR(plane.normal.z(), -1, 1e-3);
  EXPECT_LT(plane.normal.dot(to_matrix(plane.covariance) * plane.normal), 1e-3);
  EXPECT_GT(std::min(plane.covariance[0], plane.covariance[3]), 5);
}

TEST(SurfelTest, OneScanLineIsLeftOutButAPoleIsKept) {
  EXPECT_EQ(box_surfel({0.03F, 0.5F, 0.003F}, {1, 0, 0.3F}).shape, Shape::kInvalid);
  EXPECT_EQ(box_surfel({0.5F, 0.5F, 0.001F}, {1, 0, 0}).shape, Shape::kInvalid);
  EXPECT_EQ(box_surfel({0.03F, 0.05F, 0.5F}, {1, 0, 0}).shape, Shape::kPole);
}

TEST(SurfelTest, AWallThatClipsACornerOfItsCellIsNoPole) {
  const auto strip_at = [](float offset) {
    const auto make = [=](const Vector3f& u) {
      return Vector3f(offset + 0.08F * u.x() + 0.01F * u.y(), offset - 0.08F * u.x() + 0.01F * u.y(), 0.5F * u.z());
    };
    return surfel_of(make_points(400, make), {1, 1, 0});
  };
  EXPECT_EQ(strip_at(0).shape, Shape::kPole);
  EXPECT_EQ(strip_at(0.42F).shape, Shape::kInvalid);
}

TEST(SurfelTest, OnlyWhatIsNotFlatHasADepth) {
  EXPECT_EQ(box_surfel({0.5F, 0.3F, 0.02F}, {1, 0, -1}).depth_mm, 0);
  EXPECT_NEAR(box_surfel({0.06F, 0.08F, 0.5F}, {1, 0, 0}).depth_mm, 60 / std::sqrt(3), 3);
}

class LocalMapTest : public testing::TestWithParam<Storage> {
 protected:
  LocalMapTest() { options.map.storage = GetParam(); }

  Bins bins_of(const PointColumns& points) const {
    Bins bins(levels_of(options.map));
    bins.fill(points, SweepMotion::rigid({}));
    bins.add_coarser_levels();
    return bins;
  }

  static void insert(LocalMap& map, const PointColumns& points, const Pose& pose = {}) {
    map.follow(pose.position);
    map.insert(points, SweepMotion::rigid(map.local(pose)), 0, 1);
  }

  /// By level and place in the odometry's frame, to the millimetre: the count.
  static std::map<std::array<long, 4>, int> contents(const LocalMap& map) {
    std::map<std::array<long, 4>, int> surfels;
    map.for_each_surfel([&](const Surfel& surfel, const Vector3f& mean) {
      const Eigen::Vector3d mm = 1000 * (map.origin() + mean.cast<double>());
      surfels[{surfel.level, std::lround(mm.x()), std::lround(mm.y()), std::lround(mm.z())}] = surfel.count;
    });
    return surfels;
  }

  static double mean_x(const LocalMap& map, int level) {
    double sum = 0;
    double count = 0;
    for (const auto& [place, points] : contents(map)) {
      sum += place[0] == level ? static_cast<double>(place[1]) / 1000 * points : 0;
      count += place[0] == level ? points : 0;
    }
    return sum / count;
  }

  Options options = Options::paper();
};
INSTANTIATE_TEST_SUITE_P(Storage, LocalMapTest,
                         testing::Values(Storage::kLattice, Storage::kGrid, Storage::kBlockGrid));

TEST_P(LocalMapTest, EveryLevelHoldsAllPointsOfItsCube) {
  const Bins bins = bins_of(floor_points(-1.3F));
  std::array<double, 3> counts{};
  std::array<double, 3> heights{};
  for (const Bin& bin : bins.all()) {
    counts.at(bin.key.level()) += bin.moments.count();
    heights.at(bin.key.level()) += bin.moments.count() * bins.mean(bin).z() / 20000;
  }
  for (int level = 0; level < 3; ++level) {
    EXPECT_EQ(counts[level], 20000);
    EXPECT_NEAR(heights[level], -1.3, 1e-3);
  }
}

TEST_P(LocalMapTest, FindsTheSurfelAtAPlaceWithTheMeanSkewOfItsPoints) {
  PointColumns points = floor_points(-1.3F);
  for (std::size_t i = 0; i < points.size(); ++i) points[kPointTime][i] = points[0][i] / 100;
  LocalMap map(options.map, options.surfels);
  insert(map, points);
  const Vector3f place(5.3F, -2.1F, -1.3F);
  for (int level = 0; level < 3; ++level) {
    const Found found = find(map, place, level).value();
    EXPECT_EQ(found.surfel.level, level);
    EXPECT_LT((found.mean - place).norm(), map.levels().cell_m(level));
    const std::array<Four, kMostLookUps> places = {Four{place.x(), place.y(), place.z(), static_cast<float>(level)}};
    Correspondence link;
    map.link({places.data(), std::array{0U}}, &link);
    EXPECT_NEAR(map.skew_m(link.surfel), found.mean.x() / 100, 1e-5);
  }
  EXPECT_FALSE(find(map, {5.3F, -2.1F, 9}, 0));
}

TEST_P(LocalMapTest, RemovingAKeyframeEqualsNeverAddingIt) {
  options.map.keyframes = 2;
  LocalMap with(options.map, options.surfels);
  LocalMap without(options.map, options.surfels);
  insert(with, floor_points(-1.05F), {.position = {3, 0, 0}});
  for (LocalMap* map : {&with, &without}) {
    insert(*map, floor_points(-1.3F));
    insert(*map, floor_points(-1.35F));
  }
  EXPECT_GT(contents(with).size(), 500);
  EXPECT_EQ(contents(with), contents(without));
  EXPECT_EQ(with.size(), without.size());
}

TEST_P(LocalMapTest, AShiftKeepsSurfelsInPlaceAndDropsThoseThatLeaveTheirCube) {
  LocalMap map(options.map, options.surfels);
  insert(map, floor_points(-1.3F));
  const std::size_t count = contents(map).size();
  const double middle_m = mean_x(map, 0);
  map.follow({9, 0, 0});
  const double cells = map.origin().x() / (2 * map.levels().half_edge_m(2));
  EXPECT_NEAR(cells, 2, 1e-9);
  EXPECT_EQ(contents(map).size(), count);
  EXPECT_NEAR(mean_x(map, 0), middle_m, 1e-3);
  map.follow({37, 0, 0});
  EXPECT_GT(mean_x(map, 0), 7);
  EXPECT_NEAR(mean_x(map, 2), middle_m, 0.1);
}

TEST_P(LocalMapTest, SizeLevelsOffOnAnEndlessRoadEvenWhereKeysWrap) {
  options.map.keyframes = 0;
  LocalMap map(options.map, options.surfels);
  const PointColumns points = floor_points(-1.3F);
  const double start_m = 0.5 * CellKey::kWrap * map.levels().half_edge_m(0) - 300;
  std::size_t settled = 0;
  for (int i = 0; i < 100; ++i) {
    insert(map, points, {.position = {start_m + 6.0 * i, 0, 0}});
    if (i == 35) settled = map.size();
  }
  EXPECT_LT(map.size(), settled * 6 / 5);
  EXPECT_NEAR(mean_x(map, 0), start_m + 594 - 60, 30);
}

TEST_P(LocalMapTest, ASettledCellStaysPutButForgetsWhatHasLeft) {
  options.map.keyframes = 0;
  options.surfels.planes_slide = true;
  LocalMap map(options.map, options.surfels);
  const auto height_after = [&](float floor_m) {
    const PointColumns points = floor_points(floor_m);
    for (int i = 0; i < 40; ++i) insert(map, points);
    return find(map, {0.55F, 0.55F, floor_m}, 0).value().mean.z();
  };
  const float settled_m = height_after(-1.6F);
  EXPECT_NEAR(settled_m, -1.6, 0.002);
  EXPECT_EQ(height_after(-1.61F), settled_m);
  EXPECT_NEAR(height_after(-1.8F), -1.8, 0.002);
}

TEST_P(LocalMapTest, ABatchOfLookUpsAgreesWithSingleOnesOnEveryTarget) {
  LocalMap map(options.map, options.surfels);
  insert(map, floor_points(-1.3F), {.position = {-5003, 77, -9}});
  Random random;
  std::array<Four, kMostLookUps> places{};
  for (std::size_t i = 0; i < places.size(); ++i) {
    const Vector3f place = random.point(15);
    places[i] = Four{place.x(), place.y(), place.z() / 10 - 2, static_cast<float>(i % 3)};
  }
  on_every_target([&] {
    // In falling order, and not a whole number of vectors.
    std::vector<std::uint32_t> rows(places.size() - 3);
    std::iota(rows.rbegin(), rows.rend(), 0);
    std::array<Correspondence, kMostLookUps> own;
    std::array<Correspondence, kMostLookUps> finest;
    map.link({places.data(), rows}, own.data());
    map.link_finest(places.data(), rows, finest.data());
    int hits = 0;
    int climbs = 0;
    for (std::size_t i = 0; i < rows.size(); ++i) {
      const std::optional<Found> single = find(map, three_of(places[i]), static_cast<int>(i % 3));
      ASSERT_EQ(finest[i].surfel != kNoCell, single.has_value());
      ASSERT_EQ(own[i].surfel, single && single->surfel.level == i % 3 ? finest[i].surfel : kNoCell);
      if (!single) continue;
      ++(own[i].surfel != kNoCell ? hits : climbs);
      EXPECT_EQ(&map.surfel(finest[i].surfel), &single->surfel);
      EXPECT_LT((three_of(finest[i].centre_four()) + single->surfel.mean - single->mean).norm(), 1e-5);
    }
    EXPECT_GT(hits, 40);
    EXPECT_GT(climbs, 10);
  });
}

TEST_P(LocalMapTest, SurfelsAreCountedAndListedByLevel) {
  LocalMap map(options.map, options.surfels);
  for (int i = 0; i < 12; ++i) insert(map, floor_points(-1.3F), {.position = {20.0 * i, 0, 0}});
  for (int level = 0; level < map.levels().count; ++level) {
    int count = 0;
    map.for_each_surfel([&](const Surfel& surfel, const Vector3f&) { count += surfel.level == level ? 1 : -1000; },
                        level, level);
    EXPECT_GT(count, 0);
    EXPECT_EQ(map.surfel_counts()[level], count);
  }
}

// The uncertainty's drift grows by this share.
TEST_P(LocalMapTest, TheNthKeyframeOfOneViewHasAnNthOfItsSurfels) {
  LocalMap map(options.map, options.surfels);
  const PointColumns points = floor_points(-1.3F);
  map.insert(points, SweepMotion::rigid({}), 0);
  const double second = map.insert(points, SweepMotion::rigid({}), 0);
  const double third = map.insert(points, SweepMotion::rigid({}), 0);
  // Cells that have settled take none of it.
  EXPECT_NEAR(second, 0.43, 0.12);
  EXPECT_NEAR(third, 0.28, 0.08);
}

TEST_P(LocalMapTest, AdaptiveResolutionMergesAFloorButNotClutter) {
  const auto coarse_share = [&](const PointColumns& points, bool adaptive) {
    Selection selection;
    double coarse = 0;
    double all = 0;
    for (const Selection::Choice& choice : selection.select(bins_of(points), Vector3f::Zero(), 10, adaptive)) {
      coarse += choice.surfel.level > 0 ? choice.surfel.count : 0;
      all += choice.surfel.count;
    }
    EXPECT_LE(all, static_cast<double>(points.size())) << "a point was chosen twice";
    return coarse / all;
  };
  EXPECT_GT(coarse_share(floor_points(-1.3F), true), 0.9);
  EXPECT_LT(coarse_share(floor_points(-1.3F), false), 0.05);
  EXPECT_LT(coarse_share(make_points(40000, [](const Vector3f& u) { return 4 * u; }), true), 0.05);
}

}  // namespace
}  // namespace tharsis
