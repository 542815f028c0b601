#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <set>

#include "mapped_yard.hpp"

namespace tharsis {
namespace {

using testing::drive;
using ::testing::HasSubstr;
using testing::mapped;
using testing::miss_m;
using testing::Route;
using testing::there_and_back;
using ::testing::ThrowsMessage;
using testing::version_1_bytes;
using testing::Yard;

TEST(MapperTest, ClosesLoopsOnTheWayBackWithAPoseForEveryScan) {
  const Route route = there_and_back(0, 30, 160);
  const OptimizedTrack track = mapped(Yard(1), route, 160).optimize();
  ASSERT_EQ(track.trajectory.poses.size(), 160);
  for (int i = 0; i < 160; ++i) EXPECT_LT(miss_m(track.trajectory.poses[i], route(i)), 0.05);
  ASSERT_FALSE(track.loops.empty());
  for (const Loop& loop : track.loops) {
    const Pose ground_truth = route(loop.from_ns / 100'000'000).inverse() * route(loop.to_ns / 100'000'000);
    EXPECT_LT((loop.T_from_to.translation() - ground_truth.position).norm(), 0.05);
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

TEST(MapperTest, FramesThatOutliveTheirOdometryGiveTheSameMaps) {
  const MappingOptions all{.loops = true, .map = true, .cloud = true};
  Mapper live(all);
  std::vector<std::pair<Frame, Scan>> kept;
  drive(Yard(1), there_and_back(0, 24, 140), 40,
        [&](int, const Scan& scan, const Estimate& estimate, const Odometry& odometry) {
          live.add_scan(scan, estimate, odometry);
          kept.emplace_back(odometry.frame(), scan);
        });
  Mapper later(all);
  Mapper without_scans(all);
  for (const auto& [frame, scan] : kept) {
    later.add_frame(frame, scan);
    without_scans.add_frame(frame);
  }
  EXPECT_TRUE(later.cloud().points == live.cloud().points);
  EXPECT_TRUE(later.map().encode() == live.map().encode());
  EXPECT_TRUE(without_scans.map().encode() == live.map().encode());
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

}  // namespace
}  // namespace tharsis
