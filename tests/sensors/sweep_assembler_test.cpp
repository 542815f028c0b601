#include "sensors/sweep_assembler.hpp"

#include <gmock/gmock.h>

#include <numbers>

#include "odometry/drive.hpp"
#include "sensors/imu_halves.hpp"

namespace tharsis {
namespace {

using testing::Each;
using testing::ElementsAre;

/// Points from one share of a turn to another, measured over `duration_s` from the stamp on.
Scan arc(double stamp_s, double from, double to, double duration_s = 0) {
  Scan scan;
  scan.stamp_ns = World::stamp_ns(stamp_s);
  for (int i = 0; i < 100; ++i) {
    const double azimuth = 2 * std::numbers::pi * std::lerp(from, to, i / 100.0);
    scan.points.emplace_back(5 * std::cos(azimuth), 5 * std::sin(azimuth), 1);
    if (duration_s > 0) scan.times_s.push_back(static_cast<float>(duration_s * i / 100));
  }
  return scan;
}

std::vector<int> parts_of(const std::vector<Scan>& clouds) {
  SweepAssembler assembler;
  std::vector<int> parts;
  for (const Scan& cloud : clouds) parts.push_back(assembler.add(cloud).parts);
  return parts;
}

TEST(SweepAssemblerTest, WholeCloudsPassAtAnyRateAndFieldOfView) {
  for (const double period_s : {0.01, 0.05, 0.1, 0.5}) {
    for (const double view : {0.1, 1.0}) {
      std::vector<Scan> clouds;
      for (int i = 0; i < 20; ++i) clouds.push_back(arc(i * period_s, 0, view, i % 7 == 6 ? 0 : period_s));
      clouds[0] = arc(0, 0.8 * view, view);
      clouds[5].stamp_ns = clouds[4].stamp_ns + 1'000'000;
      clouds[10] = clouds[9];
      for (int i = 12; i < 18; ++i) clouds[i] = {clouds[i].stamp_ns, {}, {}, {}};
      EXPECT_THAT(parts_of(clouds), Each(1)) << period_s << " " << view;
    }
  }
}

TEST(SweepAssemblerTest, ASweepIsGivenWithItsLastPartOnceTheirNumberIsKnown) {
  std::vector<Scan> clouds;
  for (int i = 0; i < 9; ++i) clouds.push_back(arc(i / 30.0, i / 3.0, (i + 1) / 3.0));
  EXPECT_THAT(parts_of(clouds), ElementsAre(1, 0, 0, 3, 0, 3, 0, 0, 3));
}

TEST(SweepAssemblerTest, EveryPointKeepsItsInstantWhateverTheSizeOfTheParts) {
  for (const double parts_per_turn : {2.0, 5.5, 8.57, 75.0}) {
    SweepAssembler assembler;
    const double step_s = 0.1 / parts_per_turn;
    std::size_t points = 0;
    for (int i = 0; i < 10 * parts_per_turn; ++i) {
      const auto step = assembler.add(arc(i * step_s, i / parts_per_turn, (i + 1) / parts_per_turn, step_s));
      if (!step.joined) continue;
      EXPECT_NEAR(step.parts, parts_per_turn, 1.01);
      for (const float time_s : step.joined->times_s) {
        ASSERT_NEAR(World::time_s(step.joined->stamp_ns) + time_s, step_s * static_cast<double>(points++) / 100, 1e-6);
      }
    }
    EXPECT_GE(points, 100 * 9 * parts_per_turn - 100);
  }
}

TEST(SweepAssemblerTest, ASecondLidarMayComeMissAMessageAndGo) {
  std::vector<Scan> clouds;
  for (int i = 0; i < 14; ++i) {
    if (i != 7) clouds.push_back(arc(0.1 * i, 0, 1, 0.1));
    if (i >= 3 && i < 10) clouds.push_back(arc(0.1 * i + 0.002, 0, 1, 0.1));
  }
  EXPECT_THAT(parts_of(clouds), ElementsAre(1, 1, 1, 1, 1, 1, 1, 0, 2, 0, 2, 0, 1, 2, 0, 2, 0, 1, 1, 1));
}

TEST(SweepAssemblerTest, TheOdometryTracksSixthsOfATurnFromTheFirstWholeOne) {
  World world = World::hall();
  Odometry odometry({}, 1);
  std::vector<Estimate> estimates;
  for (int turn = 0; turn < 15; ++turn) {
    const Scan whole = world.scan(swaying, 0.1 * turn);
    for (std::size_t part = 0, size = whole.points.size() / 6; part < 6; ++part) {
      ScanView view = whole;
      view.xyz += 3 * part * size;
      view.size = size;
      view.times_s = view.times_s.subspan(part * size, size);
      const Estimate estimate = odometry.add_scan(view);
      if (estimate.replaces_first) estimates.clear();
      if (!estimate.skipped) estimates.push_back(estimate);
    }
  }
  ASSERT_EQ(estimates.size(), 15);
  const Pose truth =
      swaying(World::time_s(estimates[0].stamp_ns)).inverse() * swaying(World::time_s(estimates[14].stamp_ns));
  EXPECT_LT((estimates[14].T_odom_lidar.translation() - truth.position).norm(), 0.03);
  EXPECT_EQ(odometry.frame().joined_scan()->points.size(), 512 * 24);
}

const Eigen::Vector3d kAbsent = Eigen::Vector3d::Constant(std::numeric_limits<double>::quiet_NaN());

TEST(ImuHalvesTest, EachRateGetsTheAccelerationOfItsInstantThoughThatComesLate) {
  ImuHalves halves;
  std::vector<ImuSample> complete;
  for (int ms = 0; ms < 300; ++ms) {
    const auto add = [&](const ImuSample& sample) {
      std::ranges::copy(halves.add(sample), std::back_inserter(complete));
    };
    if (ms % 16 == 7) add({World::stamp_ns((ms - 7) / 1e3), kAbsent, {ms - 7.0, 0, 9.8}});
    if (ms % 5 == 0) add({World::stamp_ns(ms / 1e3), {1, 2, 3}, kAbsent});
  }
  ASSERT_EQ(complete.size(), 58);
  for (const ImuSample& sample : complete)
    EXPECT_NEAR(sample.acceleration_m_s2.x(), 1e3 * World::time_s(sample.stamp_ns), 1e-6);
}

TEST(ImuHalvesTest, AHalfGoesOnAloneWhenTheOtherStops) {
  ImuHalves halves;
  std::size_t given = 0;
  for (int i = 0; i < 100; ++i) {
    given += halves.add({World::stamp_ns(i * 0.005), {1, 2, 3}, kAbsent}).size();
    if (i < 50) given += halves.add({World::stamp_ns(i * 0.005), kAbsent, {0, 0, 9.8}}).size();
  }
  EXPECT_EQ(given, 100);
  EXPECT_FALSE(halves.holds());
}

}  // namespace
}  // namespace tharsis
