#include <algorithm>

#include "odometry/drive.hpp"

namespace tharsis {
namespace {

TEST(RecoveryTest, RecoversAfterMissingScans) {
  for (const int missing : {15, 30}) {
    EXPECT_LT(Drive(swaying).run(0, 20).run(20 + missing, 30 + missing).error_m(), 0.05) << missing;
  }
}

TEST(RecoveryTest, KeyframesThatComeLateAfterAStopAreFoundNearTheLast) {
  const Motion walk = [](double t) {
    const double walked_s = t - std::clamp(t - 6, 0.0, 9.0);
    return Pose{so3::exp({0.05 * std::sin(2 * walked_s), 0, 0.1 * walked_s}), {walked_s - 6, 0, 0}};
  };
  Drive drive(walk);
  for (const int second : {0, 1, 2, 3, 4, 5, 6, 16, 17, 18}) drive.run(10 * second, 10 * second + 1);
  EXPECT_LT(drive.error_m(), 0.1);
  EXPECT_EQ(drive.count(Status::kLost), 0);
}

TEST(RecoveryTest, ScansOfAFewPointsDoNoHarm) {
  for (const std::size_t kept : {30, 100}) {
    Drive drive(swaying);
    drive.edit_scan = [kept](int i, Scan& scan) {
      if (i < 20 || i >= 26) return;
      std::shuffle(scan.points.begin(), scan.points.end(), std::mt19937(i));
      std::shuffle(scan.times_s.begin(), scan.times_s.end(), std::mt19937(i));
      scan.points.resize(kept);
      scan.times_s.resize(kept);
    };
    EXPECT_LT(drive.run(0, 36).error_m(), 0.03) << kept;
    EXPECT_EQ(drive.count(Status::kPredicted), 6) << kept;
  }
}

TEST(RecoveryTest, SaysLostKeepsTheMapCleanAndRecovers) {
  Drive drive(swaying);
  drive.edit_scan = [](int i, Scan& scan) {
    if (i < 20 || i >= 24) return;
    Random random(i);
    for (Eigen::Vector3f& point : scan.points) point = random.point(12);
  };
  const std::size_t surfels = drive.run(0, 21).odometry.local_map().size();
  EXPECT_EQ(drive.run(21, 24).odometry.local_map().size(), surfels);
  EXPECT_LT(drive.run(24, 32).error_m(), 0.05);
  EXPECT_EQ(drive.count(Status::kLost), 4);
  EXPECT_THAT(drive.warnings, one_warning_about("'lost'"));
}

TEST(RecoveryTest, FindsAHeadingThatChangedWhileScansWereMissing) {
  for (const double turn_rad : {-2.6, 1.6, 3.0}) {
    Drive drive([=](double t) {
      const double done = std::clamp((t - 2) / 1.5, 0.0, 1.0);
      const Pose pose = swaying(t);
      return Pose{so3::exp({0, 0, turn_rad * done * done * (3 - 2 * done)}) * pose.rotation, pose.position};
    });
    EXPECT_LT(drive.run(0, 20).run(35, 45).error_m(), 0.05) << turn_rad;
  }
}

// The gap is longer than the sensor's range of 40 m. Any pose further back has more of the scan in the map.
TEST(RecoveryTest, AGapThatLeavesMostOfAnAisleBehindIsNeitherLostNorShortened) {
  for (const auto& [speed, empty_scans] : {std::pair(14.0, false), {17.0, true}, {19.0, false}}) {
    Drive drive([speed = speed](double t) { return Pose{.position = {speed * (t - 3.5), 0.05 * t * t - 1, 0}}; });
    drive.world = World(400, 11.3, 120, 60);
    drive.world.beams = 48;
    // Some drivers go on publishing, with no points.
    drive.edit_scan = [](int i, Scan& scan) {
      if (i >= 20 && i < 50) scan = {.stamp_ns = scan.stamp_ns, .points = {}, .times_s = {}, .intensities = {}};
    };
    EXPECT_LT(drive.run(0, 20).run(empty_scans ? 20 : 50, 75).error_m(), 0.8) << speed;
    EXPECT_EQ(drive.count(Status::kLost), 0) << speed;
  }
}

}  // namespace
}  // namespace tharsis
