#include "odometry/drive.hpp"

namespace tharsis {
namespace {

/// To the stamp, which is put this far into the sweep. The points keep their times.
void deskew_beforehand(Drive& drive, double stamp_s = 0.1) {
  drive.edit_scan = [motion = drive.motion, stamp_s](int i, Scan& scan) {
    const Pose T_stamp_world = motion(0.1 * i + stamp_s).inverse();
    scan.stamp_ns += std::llround(1e9 * stamp_s);
    for (std::size_t k = 0; k < scan.points.size(); ++k) {
      scan.points[k] =
          (T_stamp_world * (motion(0.1 * i + scan.times_s[k]) * scan.points[k].cast<double>())).cast<float>();
      scan.times_s[k] -= static_cast<float>(stamp_s);
    }
  };
}

/// Between the first estimate, as it was revised, and the last, at the times that they claim.
double error_m(const Drive& drive) {
  const auto truth = [&](const Estimate& estimate) { return drive.motion(World::time_s(estimate.stamp_ns)); };
  const Estimate& last = drive.estimates.back();
  const Pose T_first_last = truth(drive.odometry.revised_start().front()).inverse() * truth(last);
  return (last.T_odom_lidar.translation() - T_first_last.position).norm();
}

bool stamps_rise(const std::vector<Estimate>& estimates) {
  return std::ranges::adjacent_find(estimates, std::greater_equal(), &Estimate::stamp_ns) == estimates.end();
}

Drive street(double speed) {
  Drive drive([=](double t) { return Pose{.position = {speed * (t - 2), 0, 0}}; });
  drive.world = World(400, 19.3, 80, 60);
  drive.world.beams = 48;
  return drive;
}

TEST(SkewTest, NoticesCloudsThatAreAlreadyDeskewed) {
  for (const double stamp_s : {0.0, 0.05, 0.099}) {
    SCOPED_TRACE(stamp_s);
    Drive drive(swaying);
    deskew_beforehand(drive, stamp_s);
    EXPECT_LT(error_m(drive.run(0, 30)), 0.04);
    EXPECT_THAT(drive.warnings, one_warning_about("already deskewed"));
    EXPECT_TRUE(stamps_rise(drive.estimates));
    EXPECT_EQ(drive.estimates.back().stamp_ns, World::stamp_ns(2.9 + stamp_s));
    const std::vector<Estimate> revised = drive.odometry.revised_start();
    EXPECT_EQ(revised.front().stamp_ns, World::stamp_ns(stamp_s));
    for (std::size_t i = 0; i < revised.size(); ++i)
      EXPECT_EQ(revised[i].scan_stamp_ns, drive.estimates[i].scan_stamp_ns);
  }
}

TEST(SkewTest, StampsRiseWhenDeskewedCloudsAreNoticedLateAndTheirSweepsOverlap) {
  Drive drive = street(0);
  drive.motion = [](double t) { return Pose{.position = {2 * std::pow(std::max(t - 1.5, 0.0), 2), 0, 0}}; };
  deskew_beforehand(drive, 0);
  drive.edit_scan = [deskew = drive.edit_scan](int i, Scan& scan) {
    deskew(i, scan);
    scan.times_s.back() = 0.101F;
  };
  EXPECT_THAT(drive.run(0, 50).warnings, one_warning_about("already deskewed"));
  EXPECT_TRUE(stamps_rise(drive.estimates));
  EXPECT_EQ(drive.estimates.back().stamp_ns, World::stamp_ns(4.9));
  EXPECT_EQ(drive.count(Status::kOk), 50);
}

// Here every scan is bent alike, so deskewing twice costs hardly a match.
TEST(SkewTest, TellsDeskewedCloudsFromSkewedOnesAtASteadySpeed) {
  for (const double speed : {5.0, -10.0, 20.0}) {
    EXPECT_THAT(street(speed).run(0, 40).warnings, testing::IsEmpty()) << speed;
    Drive deskewed = street(speed);
    deskew_beforehand(deskewed);
    EXPECT_LT(error_m(deskewed.run(0, 40)), 0.008 * std::abs(speed));
    EXPECT_THAT(deskewed.warnings, one_warning_about("already deskewed")) << speed;
  }
}

TEST(SkewTest, MendsTheStartOfACarThatBrakesAndTurns) {
  const Motion braking = [](double t) {
    const double slowed = 1 - std::exp(-t / 1.5);
    const double turning = std::max(t - 2, 0.0);
    return Pose{so3::exp({0, 0, 0.1 * turning * turning}), {22 * slowed, 0.1 * std::pow(turning, 3), 0}};
  };
  std::array<Drive, 2> drives = {street(0), street(0)};
  for (Drive& drive : drives) {
    drive.motion = braking;
    deskew_beforehand(drive);
  }
  auto& [noticed, declared] = drives;
  declared.edit_scan = [deskew = declared.edit_scan](int i, Scan& scan) {
    deskew(i, scan);
    scan.times_s.clear();
  };
  EXPECT_THAT(noticed.run(0, 45).warnings, one_warning_about("already deskewed"));
  EXPECT_LT(error_m(noticed), error_m(declared.run(0, 45)) + 0.02);
}

TEST(SkewTest, AStretchWithoutPointTimesIsNoSignOfDeskewedClouds) {
  Drive drive = street(20);
  drive.edit_scan = [](int i, Scan& scan) {
    if (i >= 11 && i < 21) scan.times_s.clear();
  };
  EXPECT_THAT(drive.run(0, 40).warnings, testing::Not(testing::Contains(testing::HasSubstr("already deskewed"))));
}

}  // namespace
}  // namespace tharsis
