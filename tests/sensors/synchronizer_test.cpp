#include "sensors/synchronizer.hpp"

#include <gmock/gmock.h>

#include "support/world.hpp"

namespace tharsis {
namespace {

class SynchronizerTest : public testing::Test {
 protected:
  std::optional<Measured> scan_at(double time_s, double imu_offset_s = 0) {
    scan.stamp_ns = World::stamp_ns(time_s);
    findings.clear();
    return synchronizer.add_scan(scan, imu_offset_s, findings);
  }
  void scans_until(double last_s) {
    for (int i = 0; i <= std::lround(last_s * 10); ++i) scan_at(0.1 * i);
  }
  /// At 200 Hz. `spoil` gets each sample's number.
  void samples(double from_s, double to_s, const std::function<void(int, ImuSample&)>& spoil = {}) {
    for (auto i = static_cast<int>(std::lround(from_s * 200)); i < std::lround(to_s * 200); ++i) {
      ImuSample sample = world.imu(swaying, i * 0.005);
      if (spoil) spoil(i, sample);
      synchronizer.add_imu(sample);
    }
  }
  bool found(EventKind kind) const { return std::ranges::count(findings, kind, &Finding::kind) > 0; }

  World world = World::hall();
  Scan scan{.stamp_ns = 0, .points = {{1, 2, 3}}, .times_s = {}, .intensities = {}};
  Synchronizer synchronizer{{}};
  Findings findings;
};

TEST_F(SynchronizerTest, AStampAheadIsTentativeAndTheNextOneRevokesIt) {
  for (const double ahead_s : {0.35, 5.0, 1e6}) {
    synchronizer = Synchronizer({});
    scans_until(1);
    EXPECT_TRUE(scan_at(1.1 + ahead_s).value().tentative) << ahead_s;
    const Measured next = scan_at(1.2).value();
    EXPECT_TRUE(next.revokes_last && found(EventKind::kStrayStamp) && !next.after_gap) << ahead_s;
    EXPECT_NEAR(next.time_s, 1.2, 1e-9);
  }
}

TEST_F(SynchronizerTest, AGapIsConfirmedByTheNextScan) {
  scans_until(1);
  EXPECT_TRUE(scan_at(4).value().after_gap && found(EventKind::kGap));
  const Measured next = scan_at(4.1).value();
  EXPECT_FALSE(next.revokes_last || next.tentative || next.after_gap);
  EXPECT_NEAR(next.period_s, 0.1, 1e-9);
}

TEST_F(SynchronizerTest, ALowRateIsNoGap) {
  for (int i = 0; i < 6; ++i) EXPECT_FALSE(scan_at(i).value().after_gap);
}

TEST_F(SynchronizerTest, ALongStepIsAGapIfTheImuRunsThroughItAndElseAJump) {
  samples(0, 14);
  scans_until(1);
  EXPECT_NEAR(scan_at(13).value().time_s, 13, 1e-9);
  EXPECT_TRUE(found(EventKind::kGap));
  scan_at(13.1);
  EXPECT_NEAR(scan_at(80).value().time_s, 13.2, 1e-9);
  EXPECT_TRUE(found(EventKind::kClockJump));
}

TEST_F(SynchronizerTest, AScanWaitsForAndGetsJustTheSamplesThatCoverIt) {
  EXPECT_FALSE(synchronizer.awaits_imu(World::stamp_ns(0)));
  samples(0, 0.3);
  EXPECT_FALSE(synchronizer.awaits_imu(World::stamp_ns(0.294)));
  EXPECT_TRUE(synchronizer.awaits_imu(World::stamp_ns(0.296)));
  EXPECT_NEAR(scan_at(0, 0.101).value().imu->readings().back().time_s, 0.105, 1e-9);
}

TEST_F(SynchronizerTest, AStraySampleCostsOnlyItself) {
  for (const TimeNs error_ns : {TimeNs{-1'000'000'000}, TimeNs{1'000'000'000}, TimeNs{1'000'000'000'000'000}}) {
    synchronizer = Synchronizer({});
    samples(0, 1, [&](int i, ImuSample& sample) { sample.stamp_ns += i == 43 ? error_ns : 0; });
    scans_until(0.8);
    EXPECT_EQ(scan_at(0.9).value().imu->readings().size(), 180) << error_ns;
  }
}

TEST_F(SynchronizerTest, StampsInBurstsAreSpreadEvenly) {
  samples(0, 3, [](int i, ImuSample& sample) { sample.stamp_ns = World::stamp_ns((i - i % 4 + 3) * 0.005) + i % 4; });
  scans_until(2);
  const std::deque<ImuReading>& readings = scan_at(2.1).value().imu->readings();
  EXPECT_TRUE(found(EventKind::kImuBursts));
  for (std::size_t i = 200; i < readings.size(); ++i) EXPECT_NEAR(readings[i].time_s, 0.005 * i, 5e-4);
}

TEST_F(SynchronizerTest, AFaultSpoilsOnlyItsOwnAxisAndTime) {
  const std::vector<std::pair<EventKind, std::function<void(int, double&)>>> faults = {
      {EventKind::kImuSpike, [](int i, double& rate) { rate += i == 390 ? 8 : 0; }},
      {EventKind::kGyroClipped, [](int i, double& rate) { rate = i > 380 && i < 395 ? 9 : rate; }},
      {EventKind::kImuDeadAxis, [](int i, double& rate) { rate = i > 300 && i < 400 ? 0.01 : rate; }},
  };
  for (const auto& fault : faults) {
    synchronizer = Synchronizer({});
    samples(0, 3, [&](int i, ImuSample& sample) { fault.second(i, sample.angular_velocity_rad_s.y()); });
    scans_until(1.9);
    const ImuStream& imu = *scan_at(2).value().imu;
    EXPECT_TRUE(found(fault.first)) << static_cast<int>(fault.first);
    const Vector6d variance = imu.preintegrate(1.9, 2, {}).value().variance;
    EXPECT_GT(variance[1], 1e-4);
    EXPECT_LT(variance[0] + variance[2], 1e-7);
    scan_at(2.1);
    scan_at(2.2);
    EXPECT_LT(imu.preintegrate(2.1, 2.2, {}).value().variance[1], 1e-5) << static_cast<int>(fault.first);
  }
}

}  // namespace
}  // namespace tharsis
