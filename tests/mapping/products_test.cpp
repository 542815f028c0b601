// What a user gets: refined tracks, grids, extended maps, maps from clouds and tracks under real receivers.

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include "mapped_yard.hpp"

namespace tharsis {
namespace {

using testing::drive;
using testing::mapped;
using testing::miss_m;
using testing::pose_at;
using testing::Route;
using testing::there_and_back;
using testing::version_1_bytes;
using testing::Yard;

/// How far off the last pose is, or infinity unless the map holds it.
double localized_miss_m(const Map& map, const Yard& yard, const Route& route, const Pose& T_map_world) {
  Localizer localizer(map);
  drive(yard, route, 40,
        [&](int, const Scan&, const Estimate&, const Odometry& odometry) { localizer.add_frame(odometry.frame()); });
  if (!localizer.locked()) return std::numeric_limits<double>::infinity();
  return (localizer.estimate().T_odom_lidar.translation() - T_map_world * route(39).position).norm();
}

TEST(RefinementTest, TakesOutDriftAndJitterAndThinsTheSurfaces) {
  const Route route = there_and_back(0, 16, 100);
  Mapper mapper({.refine = true});
  drive(Yard(1), route, 100, [&](int i, const Scan& scan, Estimate estimate, const Odometry& odometry) {
    if (i > 12) estimate.T_odom_lidar.translation() += Eigen::Vector3d(0.01 * std::sin(i), 0.0003 * i, -0.0002 * i);
    mapper.add_scan(scan, estimate, odometry);
  });
  const OptimizedTrack track = mapper.optimize();
  EXPECT_TRUE(track.trajectory.poses[0].isApprox(Eigen::Isometry3d::Identity()));
  for (int i = 0; i < 100; ++i) EXPECT_LT(miss_m(track.trajectory.poses[i], route(i)), 0.008) << i;
  const Thickness thickness = track.thickness.value_or(Thickness());
  const Thickness clean = mapped(Yard(1), route, 100, {.refine = true}).optimize().thickness.value_or(Thickness());
  EXPECT_GT(thickness.before_m, 1.1 * clean.before_m);
  EXPECT_LT(thickness.after_m, 1.03 * clean.after_m);
}

TEST(RefinementTest, EverythingWorksWithNoScanAndWithOne) {
  const MappingOptions all{.loops = true, .refine = true, .grid = GridOptions()};
  EXPECT_TRUE(Mapper(all).optimize().trajectory.poses.empty());
  EXPECT_THROW(Mapper(all).grid(), InputError);
  Mapper mapper = mapped(Yard(1), there_and_back(0, 1, 100), 1, all);
  EXPECT_THAT(mapper.optimize().warnings, ::testing::ElementsAre(::testing::HasSubstr("nothing was refined")));
  EXPECT_FALSE(mapper.grid().cells.empty());
  EXPECT_THROW(Mapper().grid(), std::logic_error);
  EXPECT_THROW(Mapper({.grid = GridOptions{0.05, 2, 1}}), std::invalid_argument);
}

/// Whether a cell within `reach_m` of a point has that value.
bool has_near(const OccupancyGrid& grid, double x, double y, double reach_m, std::int8_t value) {
  for (std::size_t i = 0; i < grid.cells.size(); ++i) {
    const std::size_t row = i / grid.width;
    const Eigen::Vector2d centre = grid.origin_m + grid.cell_m * Eigen::Vector2d(i % grid.width + 0.5, row + 0.5);
    if (grid.cells[i] == value && (centre - Eigen::Vector2d(x, y)).norm() < reach_m) return true;
  }
  return false;
}

TEST(GridTest, IsLevelFollowsARampKeepsALowBoxAndLosesAWalker) {
  Yard yard(1);
  // From x = 6 to 16 the lane rises by a metre, in steps far finer than range noise.
  for (int i = 0; i < 100; ++i)
    yard.boxes.emplace_back(Eigen::Vector3f(6 + 0.1F * i, -2, 0), Eigen::Vector3f(30, 2, 0.01F * (i + 1)));
  yard.add(-4, 1, 0.4F, 0.4F, 0.4F);
  yard.add(0, 0, 0.2F, 0.2F, 1.8F);
  const Route route = [](int i) {
    const double x = there_and_back(0, 18, 160)(i).position.x();
    return Pose{so3::exp({0.1, 0, 0}), {x, 0, 1.5 + std::clamp((x - 6) / 10, 0.0, 1.0)}};
  };
  const auto walker = [](int i) {
    return Eigen::AlignedBox3f(Eigen::Vector3f(5 - 0.1F * i, -1.5F, 0), Eigen::Vector3f(5.4F - 0.1F * i, -1.1F, 1.8F));
  };
  yard.boxes.back() = walker(0);
  Mapper mapper({.grid = GridOptions{.cell_m = 0.1}});
  drive(yard, route, 80, [&](int i, const Scan& scan, const Estimate&, const Odometry& odometry) {
    mapper.add_frame(odometry.frame(), scan);
    yard.boxes.back() = walker(i < 40 ? i : 1000);
  });
  const OccupancyGrid grid = mapper.grid();
  EXPECT_LT(Pose::from(grid.T_grid_map).minus({.rotation = route(0).rotation}).norm(), 0.02);
  for (int x = 0; x < 20; ++x) {
    EXPECT_TRUE(has_near(grid, x, 0, 0.1, OccupancyGrid::kFree)) << x;
    EXPECT_FALSE(has_near(grid, x, 0, 1, OccupancyGrid::kOccupied)) << x;
  }
  for (int x = 1; x <= 5; ++x) EXPECT_FALSE(has_near(grid, x, -1.3, 0.5, OccupancyGrid::kOccupied)) << x;
  EXPECT_TRUE(has_near(grid, -3.6, 1, 0.15, OccupancyGrid::kOccupied));
  const Eigen::Vector3f inside = yard.boxes[1].center();
  EXPECT_FALSE(has_near(grid, inside.x(), inside.y(), 0.1, OccupancyGrid::kFree));
}

TEST(ExtensionTest, AMapOfVersion1GrowsAndLocalisesInWhatWasAdded) {
  Yard yard(1);
  for (const auto& box : Yard(2, 30).boxes) {
    if (box.min().z() == 0) yard.boxes.push_back(box.translated(Eigen::Vector3f(46, 0, 0)));
  }
  const Route route = there_and_back(10, 64, 260, 0, 0.5);
  Mapper mapper({.loops = true, .map = true});
  mapper.extend(Map::decode(version_1_bytes()));
  drive(yard, route, 130,
        [&](int, const Scan&, const Estimate&, const Odometry& odometry) { mapper.add_frame(odometry.frame()); });
  const OptimizedTrack track = mapper.optimize();
  EXPECT_GT(track.map_links, 0);
  for (int i = 0; i < 130; ++i) EXPECT_LT(miss_m(track.trajectory.poses[i], route(i)), 0.1) << i;
  const Map both = Map::decode(mapper.map().encode());
  for (const double x : {0, 56})
    EXPECT_LT(localized_miss_m(both, yard, there_and_back(x, x + 4, 80), pose_at(0, 0).inverse()), 0.1) << x;
  EXPECT_THROW(mapper.extend(both), std::logic_error);
}

TEST(ExtensionTest, LinksAtBothEndsShareOutTheDriftBetweenThem) {
  const Route route = there_and_back(10, 20, 120);
  Mapper mapper;
  mapper.extend(Map::decode(version_1_bytes()));
  drive(Yard(1), route, 120, [&](int i, const Scan& scan, Estimate estimate, const Odometry& odometry) {
    estimate.T_odom_lidar.translation().y() += 0.002 * std::max(i - 20, 0);
    mapper.add_scan(scan, estimate, odometry);
  });
  const OptimizedTrack track = mapper.optimize();
  for (int i = 0; i < 120; ++i) EXPECT_LT(miss_m(track.trajectory.poses[i], route(i)), 0.06) << i;
}

TEST(ExtensionTest, ARunThatEndsBeforeAnyLockIsJoinedInHindsight) {
  const Route route = there_and_back(10, 14, 80);
  Mapper mapper;
  mapper.extend(Map::decode(version_1_bytes()));
  drive(Yard(1), route, 12,
        [&](int, const Scan&, const Estimate&, const Odometry& odometry) { mapper.add_frame(odometry.frame()); });
  ASSERT_FALSE(mapper.localizer()->T_map_odom());
  const OptimizedTrack track = mapper.optimize();
  EXPECT_THAT(track.warnings, ::testing::ElementsAre(::testing::HasSubstr("check the seam")));
  EXPECT_LT(miss_m(track.trajectory.poses.back(), route(11)), 0.05);
}

TEST(ExtensionTest, WithoutOverlapThereIsNoMap) {
  Mapper mapper({.map = true});
  mapper.extend(Map::decode(version_1_bytes()));
  drive(Yard(2), there_and_back(0, 5, 80), 30,
        [&](int, const Scan&, const Estimate&, const Odometry& odometry) { mapper.add_frame(odometry.frame()); });
  EXPECT_EQ(mapper.optimize().map_links, 0);
  EXPECT_THROW(mapper.map(), InputError);
}

TEST(RevisitTest, LapsAddAtMostAQuarterAndWhatChangedIsReplaced) {
  constexpr int kLap = 100;
  const Route route = there_and_back(0, 18, kLap);
  const auto surfels_at = [](const Map& map, float x) {
    return std::ranges::count_if(map.surfels(), [&](const MapSurfel& surfel) {
      return (surfel.position - Eigen::Vector3f(x, -1.4F, -0.3F)).norm() < 0.8F;
    });
  };
  Yard yard(1);
  yard.add(6, -1.4F, 0.5F, 0.5F, 2);
  const Map first = mapped(yard, route, kLap).map();
  Mapper mapper({.loops = true, .map = true});
  drive(yard, route, 4 * kLap, [&](int i, const Scan&, const Estimate&, const Odometry& odometry) {
    mapper.add_frame(odometry.frame());
    if (i == 2 * kLap) yard.boxes.back().translate(Eigen::Vector3f(6, 0, 0));
  });
  const Map last = mapper.map();
  EXPECT_LE(4 * last.encode().size(), 5 * first.encode().size());
  EXPECT_GT(surfels_at(first, 6), 0);
  EXPECT_EQ(surfels_at(first, 12), 0);
  EXPECT_EQ(surfels_at(last, 6), 0);
  EXPECT_GT(surfels_at(last, 12), 0);
  for (const double x : {0, 14})
    EXPECT_LT(localized_miss_m(last, yard, there_and_back(x, x + 4, 80), pose_at(0, 0).inverse()), 0.05);
}

/// Every face of the yard's boxes, also those that no sensor sees, from x = -10 to 30.
std::vector<Eigen::Vector3d> survey_of(const Yard& yard, const Pose& T_map_world) {
  std::mt19937 random(0);
  std::uniform_real_distribution<float> share;
  std::vector<Eigen::Vector3d> points;
  for (const Eigen::AlignedBox3f& whole : yard.boxes) {
    const Eigen::AlignedBox3f box = whole.intersection({Eigen::Vector3f(-10, -14, 0), Eigen::Vector3f(30, 14, 9)});
    for (int face = 0; face < 5 && !box.isEmpty(); ++face) {
      const int axis = face % 3;
      for (int i = 0; i < static_cast<int>(150 * box.sizes()[(axis + 1) % 3] * box.sizes()[(axis + 2) % 3]); ++i) {
        Eigen::Vector3f at{share(random), share(random), share(random)};
        at[axis] = face < 3 ? 1 : 0;
        points.push_back(T_map_world * (box.min() + at.cwiseProduct(box.sizes())).cast<double>());
      }
    }
  }
  return points;
}

TEST(CloudMapTest, LocalisesInATiltedSurveyAtTheCoordinatesOfUtm) {
  const Pose T_map_world{so3::exp({0.1, -0.05, 2}), {690'000.3, 5'300'000.7, 512}};
  std::vector<Eigen::Vector3d> points = survey_of(Yard(1), T_map_world);
  points.front().x() = std::nan("");
  points.emplace_back(Eigen::Vector3d::Zero());
  const std::string bytes = Map::from_points(points).encode();
  EXPECT_EQ(bytes[8], 2);
  EXPECT_TRUE(Map::decode(bytes).encode() == bytes);
  EXPECT_LT(localized_miss_m(Map::decode(bytes), Yard(1), there_and_back(8, 12, 80, 0, 1), T_map_world), 0.05);
  EXPECT_TRUE(std::isinf(localized_miss_m(Map::decode(bytes), Yard(2), there_and_back(8, 12, 80), T_map_world)));
}

TEST(CloudMapTest, RefusesACloudWithNothingToLocaliseBy) {
  EXPECT_THROW(Map::from_points({}), InputError);
  EXPECT_THROW(Map::from_points(survey_of(Yard(), {})), InputError);
}

/// The fixes state 3 m, and wander by 6 m in each axis. The sensor is rolled, and there is a gap in its scans.
TEST(GnssTest, WanderingFixesNeitherBendNorTiltAStraightDrive) {
  const Route route = [](int i) {
    return Pose{so3::exp({0.15, 0, 0}), {there_and_back(0, 40, 240)(i).position.x(), 0, 1.5}};
  };
  Mapper mapper;
  drive(Yard(1, 40), route, 120, [&](int i, const Scan&, const Estimate& estimate, const Odometry& odometry) {
    const Eigen::Vector3d error(std::sin(0.03 * i), std::cos(0.05 * i), std::sin(0.04 * i + 1));
    const Eigen::Vector3d at = to_geodetic({48, 11, 500}, route(i).position + 6 * error);
    mapper.add_gnss({estimate.stamp_ns, at.x(), at.y(), at.z(), 9 * Eigen::Matrix3d::Identity()});
    if (i < 50 || i > 65) mapper.add_frame(odometry.frame());
  });
  const OptimizedTrack track = mapper.optimize();
  const Eigen::Isometry3d T_map_last = track.trajectory.poses.back();
  EXPECT_LT((route(0) * T_map_last.translation() - route(119).position).norm(), 0.1);
  const Eigen::Vector3d up = route(0).rotation.conjugate() * Eigen::Vector3d::UnitZ();
  ASSERT_TRUE(track.georeference);
  EXPECT_LT((track.georeference->T_enu_map.linear() * up).head<2>().norm(), std::numbers::pi / 180);
}

}  // namespace
}  // namespace tharsis
