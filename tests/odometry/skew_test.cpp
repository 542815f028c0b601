#include "odometry/drive.hpp"

namespace tharsis {
namespace {

/// To the sweep's end. The points keep their times.
void deskew_beforehand(Drive& drive) {
  drive.edit_scan = [motion = drive.motion](int i, Scan& scan) {
    const Pose T_end_world = motion(0.1 * i + scan.times_s.back()).inverse();
    for (std::size_t k = 0; k < scan.points.size(); ++k) {
      scan.points[k] =
          (T_end_world * (motion(0.1 * i + scan.times_s[k]) * scan.points[k].cast<double>())).cast<float>();
    }
  };
}

Drive street(double speed) {
  Drive drive([=](double t) { return Pose{.position = {speed * (t - 2), 0, 0}}; });
  drive.world = World(400, 19.3, 80, 60);
  drive.world.beams = 48;
  return drive;
}

TEST(SkewTest, NoticesCloudsThatAreAlreadyDeskewed) {
  Drive drive(swaying);
  deskew_beforehand(drive);
  EXPECT_LT(drive.run(0, 30).error_m(), 0.04);
  EXPECT_THAT(drive.warnings, one_warning_about("already deskewed"));
}

// Here every scan is bent alike, so deskewing twice costs hardly a match.
TEST(SkewTest, TellsDeskewedCloudsFromSkewedOnesAtASteadySpeed) {
  for (const double speed : {5.0, -10.0, 20.0}) {
    EXPECT_THAT(street(speed).run(0, 40).warnings, testing::IsEmpty()) << speed;
    Drive deskewed = street(speed);
    deskew_beforehand(deskewed);
    EXPECT_LT(deskewed.run(0, 40).error_m(), 0.008 * std::abs(speed));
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
    scan.stamp_ns += std::llround(1e9 * scan.times_s.back());
    scan.times_s.clear();
  };
  EXPECT_THAT(noticed.run(0, 45).warnings, one_warning_about("already deskewed"));
  EXPECT_LT(noticed.error_m(), declared.run(0, 45).error_m() + 0.02);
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
