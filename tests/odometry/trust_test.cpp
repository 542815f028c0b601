#include <algorithm>

#include "odometry/drive.hpp"

namespace tharsis {
namespace {

using testing::Contains;
using testing::HasSubstr;

double sigma_m(const Estimate& estimate) { return std::sqrt(estimate.covariance.topLeftCorner<3, 3>().trace()); }

TEST(TrustTest, NoiseIsNeverOkAndStartsNoMap) {
  Drive drive(swaying);
  drive.edit_scan = [](int i, Scan& scan) {
    Random random(i);
    for (Eigen::Vector3f& point : scan.points) point = i < 25 ? random.point(20) : point;
  };
  for (const Estimate& estimate : drive.run(0, 25).estimates) EXPECT_EQ(estimate.reason, Reason::kNoStructure);
  EXPECT_TRUE(drive.odometry.local_map().empty());
  EXPECT_EQ(drive.run(25, 35).count(Status::kOk), 10);
}

TEST(TrustTest, RoughGroundGivesNoInformationAlongIt) {
  Drive drive([](double t) { return Pose{.position = {t, 0, 0}}; });
  drive.edit_scan = [](int i, Scan& scan) {
    Random random(i);
    for (Eigen::Vector3f& point : scan.points) {
      point = random.point(15);
      point.z() = static_cast<float>(-10 + random.normal(0.15));
    }
  };
  const Estimate& last = drive.run(0, 30).estimates.back();
  EXPECT_LE(drive.count(Status::kOk), 4);
  EXPECT_LT(drive.error_m(), 3 * sigma_m(last));
}

TEST(TrustTest, ANarrowViewThatPansOverABareWallIsNotDraggedAlong) {
  Drive drive([](double t) {
    const double away = std::pow(std::sin(std::numbers::pi * std::clamp((t - 3) / 4, 0.0, 1.0)), 2);
    const Pose sway = swaying(t);
    return Pose{so3::exp({0, 0, -1.6 * away}) * sway.rotation, {0.5 * t - 12, -5.6, sway.position.z()}};
  });
  drive.world = World(31.3, 17.1, 0, 0);
  drive.world.beams = 96;
  drive.edit_imu = sound_imu;
  drive.edit_scan = [](int, Scan& scan) {
    for (Eigen::Vector3f& point : scan.points) {
      if (point.x() < 1.4F * point.tail<2>().norm()) point.setZero();
    }
  };
  EXPECT_LT(drive.run(0, 80).error_m(), 0.15);
  EXPECT_GT(drive.count(Status::kDegenerate), 10);
}

TEST(TrustTest, ACloudThatTheDriverRepeatsOnTheMoveIsNotOk) {
  Drive drive(swaying);
  drive.edit_imu = sound_imu;
  Scan frozen;
  drive.edit_scan = [&](int i, Scan& scan) {
    if (i == 19) frozen = scan;
    if (i < 20 || i >= 25) return;
    scan.points = frozen.points;
    scan.times_s = frozen.times_s;
  };
  EXPECT_LT(drive.run(0, 35).error_m(), 0.02);
  EXPECT_EQ(drive.count(Status::kPredicted), 5);
  EXPECT_THAT(drive.event_kinds(), Contains("repeated_scan"));
}

TEST(TrustTest, TheSameCloudAtRestIsOk) {
  Drive drive([](double) { return Pose(); });
  const Scan first = drive.world.scan(drive.motion, 0, drive.period_s);
  drive.edit_scan = [&](int, Scan& scan) { scan.points = first.points; };
  EXPECT_EQ(drive.run(0, 15).count(Status::kOk), 15);
}

TEST(TrustTest, AStampAheadCostsThatScanAndNoMore) {
  for (const TimeNs ahead_ns : {TimeNs{300'000'000}, TimeNs{5'000'000'000}, TimeNs{100'000'000'000}}) {
    for (const int stray : {1, 4, 15}) {
      Drive drive(swaying);
      drive.edit_scan = [&](int i, Scan& scan) { scan.stamp_ns += i == stray ? ahead_ns : 0; };
      EXPECT_LT(drive.run(0, 22).error_m(), 0.04) << ahead_ns << " at " << stray;
      EXPECT_GE(drive.count(Status::kOk), 21);
      EXPECT_TRUE(std::ranges::none_of(drive.estimates, &Estimate::skipped));
      EXPECT_THAT(drive.event_kinds(), testing::AllOf(Contains("stray_stamp"), testing::Not(Contains("gap"))));
    }
  }
}

// Each bay is like the next, and the carrier stops while the scans are missing.
TEST(TrustTest, AfterAGapInARepeatingAisleThePoseIsRightOrItsDoubtIsKept) {
  Drive drive([](double t) { return Pose{.position = {2 * std::min(t, 2.5), 0, 0}}; });
  drive.world = World::aisle(3);
  drive.run(0, 20).run(50, 70);
  EXPECT_EQ(drive.estimates[20].reason, Reason::kRelocalizing);
  EXPECT_LT(drive.error_m(), 3 * sigma_m(drive.estimates.back()));
  EXPECT_EQ(drive.estimates.back().status, Status::kOk);
  EXPECT_THAT(drive.event_kinds(), testing::IsSupersetOf({"gap", "place_unconfirmed"}));
}

TEST(TrustTest, AfterAGapInAHallThePlaceIsCertainAndTheCovarianceSmall) {
  Drive drive(swaying);
  drive.run(0, 20).run(50, 62);
  EXPECT_LT(sigma_m(drive.estimates.back()), 0.05);
  EXPECT_THAT(drive.event_kinds(), testing::AllOf(Contains("gap"), testing::Not(Contains("place_unconfirmed"))));
}

TEST(TrustTest, ScansThatTheStampsHideAreFlagged) {
  Drive drive([](double t) { return Pose{.position = {1.4 * t + (t < 2 ? 0 : 1.4), 0, 0}}; });
  EXPECT_LT(drive.run(0, 26).error_m(), 0.05);
  EXPECT_EQ(drive.estimates[20].status, Status::kSearching);
  EXPECT_THAT(drive.event_kinds(), Contains("jump"));
}

TEST(TrustTest, InALiftTheSensorsAreSaidToDisagree) {
  Drive drive(swaying);
  drive.edit_imu = [](ImuSample& sample) {
    const double t = World::time_s(sample.stamp_ns);
    sample.acceleration_m_s2 += swaying(t).rotation.conjugate() * Eigen::Vector3d(0, 0, t > 2 && t < 3.2 ? 1.2 : 0);
    return true;
  };
  EXPECT_LT(drive.run(0, 70).error_m(), 0.04);
  EXPECT_EQ(drive.estimates[30].reason, Reason::kSensorsDisagree);
  EXPECT_EQ(drive.estimates.back().status, Status::kOk);
  EXPECT_THAT(drive.warnings, one_warning_about("disagree"));
}

TEST(TrustTest, CloudsInMillimetresOrInAFixedFrameAreNamed) {
  Drive scaled(swaying);
  scaled.edit_scan = [](int, Scan& scan) { std::ranges::for_each(scan.points, [](Eigen::Vector3f& p) { p *= 1000; }); };
  EXPECT_THAT(scaled.run(0, 3).warnings, one_warning_about("millimetres"));
  EXPECT_EQ(scaled.count(Status::kOk), 0);

  const Motion straight = [](double t) { return Pose{.position = {3 * t, 0, 0}}; };
  for (const float east_m : {0.F, 4e5F}) {
    Drive fixed(straight);
    fixed.edit_scan = [&](int i, Scan& scan) {
      for (std::size_t k = 0; k < scan.points.size(); ++k) {
        scan.points[k].x() += east_m + static_cast<float>(straight(0.1 * i + scan.times_s[k]).position.x());
      }
    };
    EXPECT_THAT(fixed.run(0, 30).warnings, Contains(HasSubstr("fixed frame"))) << east_m;
  }
}

TEST(TrustTest, ASensorOnItsSideTracks) {
  Drive drive([](double t) { return swaying(t) * Pose{.rotation = so3::exp({1.2, 0, 0})}; });
  drive.world.beams = 48;
  EXPECT_LT(drive.run(0, 30).error_m(), 0.05);
}

TEST(FrameTest, StaysAsItWasWhileTheOdometryGoesOn) {
  Drive drive(swaying);
  const Frame frame = drive.run(0, 15).odometry.frame();
  const std::vector<Eigen::Vector3f> points = frame.points();
  const TimeNs from_ns = drive.estimates[10].stamp_ns;
  const Matrix6d covariance = drive.odometry.motion_covariance(from_ns, frame.estimate().stamp_ns).value();
  drive.run(15, 50);
  EXPECT_EQ(std::ssize(points), frame.estimate().points);
  EXPECT_TRUE(frame.points() == points);
  EXPECT_TRUE(frame.motion_covariance(from_ns, frame.estimate().stamp_ns).value() == covariance);
}

}  // namespace
}  // namespace tharsis
