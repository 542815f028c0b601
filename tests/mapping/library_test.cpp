#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <fstream>
#include <set>
#include <sstream>

#include "tharsis/mapping.hpp"
#include "yard.hpp"

namespace tharsis {
namespace {

using testing::drive;
using ::testing::HasSubstr;
using testing::pose_at;
using testing::Route;
using testing::there_and_back;
using ::testing::ThrowsMessage;
using testing::Yard;

/// A map of `Yard(1)` from x = 0 to 24, whose frame is `pose_at(0, 0)`. Every later Tharsis must read it.
std::string version_1_bytes() {
  std::ostringstream bytes;
  bytes << std::ifstream(THARSIS_MAPPING_TESTS "/yard-v1.tmap", std::ios::binary).rdbuf();
  return bytes.str();
}

Mapper mapped(const Yard& yard, const Route& route, int scans,
              const MappingOptions& options = {.loops = true, .map = true}, int threads = 1) {
  Mapper mapper(options);
  drive(
      yard, route, scans,
      [&](int, const Scan& scan, const Estimate& estimate, const Odometry& odometry) {
        mapper.add_scan(scan, estimate, odometry);
      },
      threads);
  return mapper;
}

double miss_m(const Eigen::Isometry3d& T_map_lidar, const Pose& T_world_lidar) {
  return (pose_at(0, 0) * T_map_lidar.translation() - T_world_lidar.position).norm();
}

TEST(MapperTest, ClosesLoopsOnTheWayBackWithAPoseForEveryScan) {
  const Route route = there_and_back(0, 30, 160);
  const OptimizedTrack track = mapped(Yard(1), route, 160).optimize();
  ASSERT_EQ(track.trajectory.poses.size(), 160);
  for (int i = 0; i < 160; ++i) EXPECT_LT(miss_m(track.trajectory.poses[i], route(i)), 0.05);
  ASSERT_FALSE(track.loops.empty());
  for (const Loop& loop : track.loops) {
    const Pose truth = route(loop.from_ns / 100'000'000).inverse() * route(loop.to_ns / 100'000'000);
    EXPECT_LT((loop.T_from_to.translation() - truth.position).norm(), 0.05);
  }
}

TEST(MapperTest, TheThreadCountDoesNotChangeAByte) {
  const MappingOptions all{.loops = true, .map = true, .cloud = true};
  Mapper one = mapped(Yard(1), there_and_back(0, 30, 160), 160, all, 1);
  Mapper many = mapped(Yard(1), there_and_back(0, 30, 160), 160, all, 4);
  ASSERT_FALSE(one.optimize().loops.empty());
  EXPECT_TRUE(std::ranges::equal(one.optimize().trajectory.poses, many.optimize().trajectory.poses,
                                 [](const auto& a, const auto& b) { return a.matrix() == b.matrix(); }));
  EXPECT_TRUE(one.map().encode() == many.map().encode());
  EXPECT_TRUE(one.cloud().points == many.cloud().points);
}

TEST(MapperTest, WorksWithNoScanAndWithOne) {
  for (const int scans : {0, 1}) {
    Mapper mapper = mapped(Yard(1), there_and_back(0, 1, 100), scans, {.map = true, .cloud = true});
    mapper.add_gnss({0, 48, 11, 500});
    EXPECT_EQ(mapper.optimize().trajectory.poses.size(), scans);
    EXPECT_EQ(mapper.optimize().warnings.size(), 1);
    EXPECT_EQ(mapper.cloud().points.empty(), scans == 0);
    if (scans == 0) {
      EXPECT_THROW(mapper.map(), InputError);
    } else {
      EXPECT_FALSE(Map::decode(mapper.map().encode()).surfels().empty());
    }
  }
}

TEST(MapperTest, MakesNoMapOrCloudUnlessAsked) {
  EXPECT_THROW(Mapper().map(), std::logic_error);
  EXPECT_THROW(Mapper().cloud(), std::logic_error);
}

TEST(MapperTest, GeoreferencesWithALeverArmDespiteJumpsAndAnOutage) {
  const Route route = there_and_back(0, 24, 140);
  const Pose T_enu_world{so3::exp({0, 0, 2}), {30, -40, 5}};
  const Georeference earth{-33, 151, 20};
  const Eigen::Vector3d p_lidar_gnss(-1, 0.3, 0.8);
  Mapper mapper = mapped(Yard(1), route, 70);
  mapper.set_gnss_antenna(p_lidar_gnss);
  for (int i = 0; i < 70; ++i) {
    if (i >= 30 && i < 45) continue;
    const Eigen::Vector3d jump(i % 20 == 0 ? 15 : 0, 0, 0);
    const Eigen::Vector3d at = to_geodetic(earth, T_enu_world * (route(i) * p_lidar_gnss) + jump);
    mapper.add_gnss({i * TimeNs{100'000'000}, at.x(), at.y(), at.z(), 0.0025 * Eigen::Matrix3d::Identity()});
  }
  mapper.add_gnss({3'500'000'000, std::nan(""), 0, 0});

  const OptimizedTrack track = mapper.optimize();
  EXPECT_EQ(track.fixes_used, 52);
  EXPECT_EQ(track.fixes_rejected, 4);
  const Georeference found = Map::decode(mapper.map().encode()).georeference().value_or(Georeference());
  for (int i = 0; i < 70; ++i) {
    const Eigen::Vector3d error = to_geodetic(found, found.T_enu_map * track.trajectory.poses[i].translation()) -
                                  to_geodetic(earth, T_enu_world * route(i).position);
    EXPECT_LT(error.cwiseProduct(Eigen::Vector3d(111e3, 93e3, 1)).norm(), 0.05);
  }
}

void add_fix(Mapper& mapper, TimeNs stamp_ns, const Eigen::Vector3d& p_enu) {
  const Eigen::Vector3d at = to_geodetic({48, 11, 500}, p_enu);
  mapper.add_gnss({stamp_ns, at.x(), at.y(), at.z(), 0.0025 * Eigen::Matrix3d::Identity()});
}

TEST(MapperTest, FixesPlaceBothSidesOfABreakUpToItsEdges) {
  const Route route = there_and_back(0, 24, 140);
  const Pose slip{so3::exp({0, 0, 2}), {40, -30, 0}};
  for (const bool gap : {true, false}) {
    const auto is_blind = [](int i) { return i >= 27 && i < 42; };
    Mapper mapper;
    drive(Yard(1), route, 80, [&](int i, const Scan& scan, Estimate estimate, const Odometry& odometry) {
      add_fix(mapper, estimate.stamp_ns, route(i).position);
      if (is_blind(i)) estimate.status = Status::kLost;
      if (i >= 42) estimate.T_odom_lidar = slip.isometry() * estimate.T_odom_lidar;
      if (!gap || !is_blind(i)) mapper.add_scan(scan, estimate, odometry);
    });
    const OptimizedTrack track = mapper.optimize();
    EXPECT_THAT(track.warnings, ::testing::IsEmpty());
    EXPECT_TRUE(track.trajectory.poses[0].isApprox(Eigen::Isometry3d::Identity()));
    const Eigen::Isometry3d T_enu_map = track.georeference.value_or(Georeference()).T_enu_map;
    for (std::size_t k = 0; k < track.trajectory.poses.size(); ++k) {
      const auto i = static_cast<int>(track.trajectory.stamps_ns[k] / 100'000'000);
      if (is_blind(i)) continue;
      const Eigen::Vector3d p_enu = T_enu_map * track.trajectory.poses[k].translation();
      EXPECT_LT((p_enu + route(0).position - route(i).position).norm(), 0.1) << i << ' ' << gap;
    }
  }
}

TEST(MapperTest, WarnsOfSecondsOfRejectedFixes) {
  const Route route = there_and_back(0, 24, 200);
  Mapper mapper = mapped(Yard(1), route, 100, {});
  for (int i = 0; i < 100; ++i) {
    const bool off = i >= 40 && i <= 75;
    if (!off || i % 5 == 0)
      add_fix(mapper, i * TimeNs{100'000'000}, route(i).position + Eigen::Vector3d(0, off ? 20 : 0, 0));
  }
  EXPECT_THAT(mapper.optimize().warnings, ::testing::ElementsAre(HasSubstr("rejected")));
}

TEST(MapperTest, ACoarseCloudKeepsNearlyEveryOccupiedCube) {
  const Route route = there_and_back(0, 1, 100);
  std::set<std::array<float, 3>> cubes;
  for (const Eigen::Vector3f& point : Yard(1).scan(route(0), 0).points) {
    cubes.insert({std::floor(point.x()), std::floor(point.y()), std::floor(point.z())});
  }
  const Cloud cloud = mapped(Yard(1), route, 1, {.cloud = true, .cloud_voxel_m = 1}).cloud();
  EXPECT_GT(100 * cloud.points.size(), 97 * cubes.size());
}

TEST(MapperTest, TheCloudKeepsIntensitiesAndLosesWhatLeft) {
  const Route route = there_and_back(0, 8, 120);
  for (const bool keeps_moving : {true, false}) {
    Yard yard(1);
    yard.add(6, 2, 0.3F, 0.3F, 1.8F);
    Mapper mapper({.cloud = true, .cloud_keeps_moving = keeps_moving});
    drive(yard, route, 60, [&](int i, const Scan& scan, const Estimate& estimate, const Odometry& odometry) {
      mapper.add_scan(scan, estimate, odometry);
      if (i == 8) yard.boxes.pop_back();
    });
    const Cloud cloud = mapper.cloud();
    ASSERT_GT(cloud.points.size(), 20000);
    int on_it = 0;
    for (std::size_t i = 0; i < cloud.points.size(); ++i) {
      const Eigen::Vector3f point = cloud.points[i] - Eigen::Vector3f(6, 2, -1.5F);
      if (point.z() < 0.3F) continue;
      ASSERT_NEAR(cloud.intensities.at(i), 90, 0.01);
      on_it += point.head<2>().norm() < 0.6F ? 1 : 0;
    }
    EXPECT_TRUE(keeps_moving ? on_it > 50 : on_it < 5) << on_it;
  }
}

TEST(MapTest, EncodingWhatWasDecodedGivesTheSameBytes) {
  const std::string bytes = mapped(Yard(1), there_and_back(0, 24, 140), 70).map().encode();
  EXPECT_GT(Map::decode(bytes).surfels().size(), 1000);
  EXPECT_TRUE(Map::decode(bytes).encode() == bytes);
}

TEST(MapTest, RefusesCutDamagedAndNewerFilesWithTheReason) {
  const std::string bytes = version_1_bytes();
  const auto refused = [](const std::string& file, const char* reason) {
    EXPECT_THAT([&] { Map::decode(file); }, ThrowsMessage<InputError>(HasSubstr(reason)));
  };
  const auto flipped = [&](std::size_t at) {
    std::string file = bytes;
    file.at(at) ^= 2;
    return file;
  };
  refused("", "empty");
  refused(flipped(1), "not a Tharsis map");
  refused(flipped(8), "version 3, newer");
  refused(bytes + "x", "past its end");
  for (std::size_t size = 1; size < bytes.size(); size += 1 + size / 8) refused(bytes.substr(0, size), "cut short");
  for (std::size_t at = 24; at < bytes.size(); at += 1 + at / 8) refused(flipped(at), "checksum");
}

TEST(LocalizerTest, FindsItsPlaceInAVersion1MapLeavesItAndLocksOnAgain) {
  Yard yard(1);
  for (const auto& box : Yard(3, 40).boxes) yard.boxes.push_back(box.translated(Eigen::Vector3f(46, 0, 0)));
  const Route route = there_and_back(8, 60, 260, -1, 2.5);
  Localizer localizer(Map::decode(version_1_bytes()));
  drive(yard, route, 260, [&](int i, const Scan& scan, const Estimate& estimate, const Odometry& odometry) {
    const Estimate localized = localizer.add_scan(scan, estimate, odometry);
    if (localized.status == Status::kSearching) {
      EXPECT_LT(i, 30);
      EXPECT_TRUE(localized.T_odom_lidar.isApprox(estimate.T_odom_lidar));
      return;
    }
    EXPECT_LT(miss_m(localized.T_odom_lidar, route(i)), localizer.locked() && route(i).position.x() < 24 ? 0.05 : 0.3);
    if (i == 30 || i == 130 || i == 259) {
      EXPECT_EQ(localizer.locked(), i != 130) << i;
    }
  });
}

TEST(LocalizerTest, SearchesAgainAfterALossOrAGap) {
  const Route route = there_and_back(4, 20, 200);
  for (const bool gap : {true, false}) {
    const int resumed = gap ? 55 : 42;
    Localizer localizer(Map::decode(version_1_bytes()));
    drive(Yard(1), route, 90, [&](int i, const Scan& scan, Estimate estimate, const Odometry& odometry) {
      if (i >= 40 && i < resumed) {
        if (gap) return;
        estimate.status = Status::kLost;
      }
      if (i >= resumed) estimate.T_odom_lidar.pretranslate(Eigen::Vector3d(6, 0, 0));
      const Estimate localized = localizer.add_scan(scan, estimate, odometry);
      if (i == 39 || i == resumed || i == 89) {
        EXPECT_EQ(localizer.locked(), i != resumed) << i;
        EXPECT_EQ(localized.status == Status::kSearching, i == resumed) << i;
      }
      if (localized.status == Status::kOk) {
        EXPECT_LT(miss_m(localized.T_odom_lidar, route(i)), 0.1) << i;
      }
    });
  }
}

TEST(LocalizerTest, NeverClaimsAFixInTheWrongMapEvenWithAnInitialPose) {
  Localizer localizer(Map::decode(version_1_bytes()));
  localizer.set_initial_pose(Eigen::Isometry3d::Identity());
  drive(Yard(2), there_and_back(0, 24, 140), 70,
        [&](int, const Scan& scan, const Estimate& estimate, const Odometry& odometry) {
          EXPECT_EQ(localizer.add_scan(scan, estimate, odometry).status, Status::kSearching);
        });
}

TEST(LocalizerTest, OnlyAnInitialPoseTellsTwoIdenticalPlacesApart) {
  Yard twins;
  for (const float x : {-30.F, 0.F, 30.F, 60.F}) {
    for (const auto& box : Yard(4, 10).boxes) twins.boxes.push_back(box.translated(Eigen::Vector3f(x, 0, 0)));
  }
  const Map map = mapped(twins, there_and_back(0, 45, 200), 100).map();
  Localizer unaided(map);
  Localizer aided(map);
  aided.set_initial_pose((pose_at(0, 0).inverse() * pose_at(39, 1.5, 0.4)).isometry());
  const Route route = there_and_back(36, 38, 100);
  drive(twins, route, 30, [&](int i, const Scan& scan, const Estimate& estimate, const Odometry& odometry) {
    EXPECT_EQ(unaided.add_scan(scan, estimate, odometry).status, Status::kSearching);
    const Estimate localized = aided.add_scan(scan, estimate, odometry);
    if (i == 29) {
      EXPECT_LT(miss_m(localized.T_odom_lidar, route(i)), 0.1);
    }
  });
}

}  // namespace
}  // namespace tharsis
