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

/// The same boxes every 30 m.
Yard twin_yards() {
  Yard twins;
  for (const float x : {-30.F, 0.F, 30.F, 60.F}) {
    for (const auto& box : Yard(4, 10).boxes) twins.boxes.push_back(box.translated(Eigen::Vector3f(x, 0, 0)));
  }
  return twins;
}

struct Outcome {
  Status status;
  bool locked;
  double miss_m;

  bool is_right() const { return locked && status == Status::kOk && miss_m < 0.1; }
  bool is_wrong_in_silence() const { return status != Status::kSearching && miss_m > 0.3; }
};

constexpr int kCarriedAt = 40;

/// From `kCarriedAt` on, the sensor is `along_m` further along the lane than the odometry says. `missing` scans before
/// that never arrive.
std::vector<Outcome> carry(Localizer& localizer, const Yard& yard, const Route& route, double along_m,
                           int missing = 0) {
  std::vector<Outcome> outcomes;
  drive(yard, route, 100, [&](int i, const Scan& scan, Estimate estimate, const Odometry& odometry) {
    if (i >= kCarriedAt - missing && i < kCarriedAt) return outcomes.push_back(outcomes.back());
    if (i >= kCarriedAt) estimate.T_odom_lidar.pretranslate(Eigen::Vector3d(-along_m, 0, 0));
    const Estimate localized = localizer.add_scan(scan, estimate, odometry);
    outcomes.push_back({localized.status, localizer.locked(), miss_m(localized.T_odom_lidar, route(i))});
  });
  return outcomes;
}

TEST(LocalizerTest, FindsItsPlaceInAVersion1MapLeavesItAndLocksOnAgain) {
  Yard yard(1);
  for (const auto& box : Yard(3, 40).boxes) yard.boxes.push_back(box.translated(Eigen::Vector3f(46, 0, 0)));
  const Route route = there_and_back(8, 60, 260, -1, 2.5);
  Localizer localizer(Map::decode(version_1_bytes()));
  drive(yard, route, 260, [&](int i, const Scan&, const Estimate& estimate, const Odometry& odometry) {
    const Estimate localized = localizer.add_frame(odometry.frame());
    EXPECT_EQ(localized.reason == Reason::kNotLocalized, localized.status == Status::kSearching);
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
  // Each is what the odometry says of the scans in between. With `kOk`, they are missing.
  for (const Status between : {Status::kOk, Status::kLost, Status::kSearching}) {
    const bool gap = between == Status::kOk;
    const int resumed = gap ? 55 : 42;
    Localizer localizer(Map::decode(version_1_bytes()));
    drive(Yard(1), route, 90, [&](int i, const Scan& scan, Estimate estimate, const Odometry& odometry) {
      if (i >= 40 && i < resumed) {
        if (gap) return;
        estimate.status = between;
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
  const Yard twins = twin_yards();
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

TEST(LocalizerTest, SaysAtOnceThatItWasCarriedElsewhereAndFindsThePlace) {
  for (const double along_m : {-7., 4., 12.}) {
    Localizer localizer(Map::decode(version_1_bytes()));
    const std::vector<Outcome> outcomes = carry(localizer, Yard(1), there_and_back(12, 16, 200), along_m);
    EXPECT_TRUE(outcomes[kCarriedAt - 1].is_right());
    EXPECT_EQ(std::ranges::count_if(outcomes.begin() + kCarriedAt, outcomes.end(), &Outcome::is_wrong_in_silence), 0)
        << along_m;
    EXPECT_TRUE(outcomes.back().is_right()) << along_m;
  }
}

TEST(LocalizerTest, LeavesARoomThatOnlyLooksLikeTheRightOne) {
  Yard alike = twin_yards();
  for (const float x : {34.F, 37.F, 40.F}) {
    for (const float y : {-2.6F, 2.6F}) alike.add(x, y, 0.5F, 0.4F, 1.2F);
  }
  Localizer localizer(mapped(alike, there_and_back(0, 45, 200), 100).map());
  localizer.set_initial_pose((pose_at(0, 0).inverse() * pose_at(36, 0)).isometry());
  const std::vector<Outcome> outcomes = carry(localizer, alike, there_and_back(36, 38, 100), 30);
  EXPECT_TRUE(outcomes[kCarriedAt - 1].is_right());
  // The next check of the lock comes within four scans, and the one after it has seen only the new room.
  EXPECT_EQ(std::ranges::count_if(outcomes.begin() + kCarriedAt + 8, outcomes.end(), &Outcome::is_wrong_in_silence), 0);
  EXPECT_TRUE(outcomes.back().is_right());
}

/// A corridor along x that turns left at x = 12.
Yard corner(bool with_cupboard) {
  Yard yard;
  yard.add(0, -3.3F, 15.5F, 0.2F, 4);
  yard.add(15.3F, 8, 0.2F, 11.5F, 4);
  yard.add(-3.1F, 11.1F, 12, 8, 4);
  if (with_cupboard) yard.add(12, -2.7F, 0.4F, 0.4F, 4);
  return yard;
}

TEST(LocalizerTest, DoesNotTakeACornerOutsideTheMapForTheOneInIt) {
  const Map map = mapped(corner(false), there_and_back(0, 12, 160), 80).map();
  const auto locks = [&](const Yard& yard, bool with_initial_pose) {
    Localizer localizer(map);
    if (with_initial_pose) localizer.set_initial_pose((pose_at(0, 0).inverse() * pose_at(11, 0)).isometry());
    bool locked = false;
    drive(yard, there_and_back(11, 12, 100), 40, [&](int, const Scan&, const Estimate&, const Odometry& odometry) {
      locked = localizer.add_frame(odometry.frame()).status != Status::kSearching || locked;
    });
    return locked;
  };
  EXPECT_TRUE(locks(corner(false), false));
  EXPECT_FALSE(locks(corner(true), false));
  // The user can say that it is the same corner, with a new cupboard.
  EXPECT_TRUE(locks(corner(true), true));
}

TEST(LocalizerTest, AfterAGapTheOdometryDoesNotChooseBetweenIdenticalPlaces) {
  const Yard twins = twin_yards();
  Localizer localizer(mapped(twins, there_and_back(0, 45, 200), 100).map());
  localizer.set_initial_pose((pose_at(0, 0).inverse() * pose_at(36, 0)).isometry());
  const std::vector<Outcome> outcomes = carry(localizer, twins, there_and_back(36, 38, 100), 30, 12);
  EXPECT_TRUE(outcomes[kCarriedAt - 1].is_right());
  for (int i = kCarriedAt; i < 100; ++i) EXPECT_EQ(outcomes[i].status, Status::kSearching) << i;
}

TEST(LocalizerTest, KeepsItsLockWhereSomeThingsHaveLeft) {
  Yard emptier(1);
  for (std::size_t i = emptier.boxes.size() - 1; i > 3; i -= 3) emptier.boxes.erase(emptier.boxes.begin() + i);
  Localizer localizer(Map::decode(version_1_bytes()));
  const std::vector<Outcome> outcomes = carry(localizer, emptier, there_and_back(4, 20, 200), 0);
  EXPECT_TRUE(std::ranges::all_of(outcomes.begin() + 30, outcomes.end(), &Outcome::is_right));
}

}  // namespace
}  // namespace tharsis
