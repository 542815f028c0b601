// What a run does when scans and samples do not come in step.
#include <gmock/gmock.h>

#include <deque>

#include "support/world.hpp"
#include "tharsis/run.hpp"

namespace tharsis {
namespace {

constexpr TimeNs kSecondNs = 1'000'000'000;

/// The start of the demo, changed by `spoil`. It deals out the samples by their stamps, as a file's reader does.
class Spoilt : public Recording {
 public:
  Spoilt(int scans, const std::function<void(int, Measurements&)>& spoil) {
    for (int i = 0; i < scans && demo_->next(steps_.emplace_back()); ++i) {
      spoil(i, steps_.back());
      std::ranges::copy(steps_.back().imu, std::back_inserter(samples_));
    }
  }
  const RecordingInfo& info() const override { return demo_->info(); }
  bool next(Measurements& measurements) override {
    if (given == steps_.size()) return false;
    measurements = {steps_[given++].scan, {}, {}};
    const TimeNs until_ns = end_time_ns(measurements.scan) + Odometry::kImuLookaheadNs;
    for (; !samples_.empty() && samples_.front().stamp_ns <= until_ns; samples_.pop_front()) {
      measurements.imu.push_back(samples_.front());
    }
    return true;
  }

  std::size_t given = 0;

 private:
  std::unique_ptr<Recording> demo_ = open_demo();
  std::vector<Measurements> steps_;
  std::deque<ImuSample> samples_;
};

/// Also gives how far the reading was ahead of each scan.
RunResult run_inline(Spoilt& recording, Config config, std::vector<std::size_t>& ahead) {
  RunOptions options;
  options.threads = 1;
  options.on_scan = [&](const RunStep& step) { return ahead.emplace_back(recording.given - step.scans), true; };
  config.output.imu_rate = true;
  return run(recording, config, options);
}

double largest_error_m(const std::vector<InertialState>& states) {
  PoseTrack track;
  for (const InertialState& state : states) {
    track.poses.push_back(state.T_odom_lidar);
    track.stamps_ns.push_back(state.stamp_ns);
  }
  return evaluate(track, open_demo()->info().truth).ate_max_m;
}

TEST(StampsTest, AScanWaitsForSamplesThatAreStampedLate) {
  Spoilt recording(30, [](int, Measurements& step) {
    for (ImuSample& sample : step.imu) sample.stamp_ns += kSecondNs * 4 / 10;
  });
  Config config;
  config.odometry.imu.time_offset_s = 0.4;
  std::vector<std::size_t> ahead;
  const RunSummary summary = run_inline(recording, config, ahead).summary;
  EXPECT_EQ(ahead.at(15), 4);
  EXPECT_EQ(summary.scans, 30);
  EXPECT_GE(summary.imu_fused_scans, 22);
}

TEST(StampsTest, AnImuThatStopsHoldsBackOnlyAFewScans) {
  Spoilt recording(30, [](int scan, Measurements& step) { step.imu.resize(scan < 10 ? step.imu.size() : 0); });
  std::vector<std::size_t> ahead;
  EXPECT_EQ(run_inline(recording, {}, ahead).summary.scans, 30);
  EXPECT_EQ(ahead.at(9), 0);
  EXPECT_THAT(ahead, testing::Each(testing::Le(7)));
}

TEST(StampsTest, AStateKnowsNothingOfLaterScans) {
  const auto states_with = [](int scans) {
    Spoilt recording(25, [scans](int scan, Measurements& step) {
      if (scan >= scans) step.scan = {step.scan.stamp_ns, {{5, 0, 0}, {0, 5, 0}}, {0, step.scan.times_s.back()}, {}};
    });
    std::vector<std::size_t> ahead;
    return run_inline(recording, {}, ahead).states;
  };
  const std::vector<InertialState> seen = states_with(25);
  const std::vector<InertialState> blind = states_with(20);
  // The first scan that differs ends then.
  constexpr TimeNs kEndNs = 2'099'861'000;
  ASSERT_GT(seen.back().stamp_ns, kEndNs);
  for (std::size_t i = 0; i == 0 || seen[i - 1].stamp_ns < kEndNs; ++i) {
    EXPECT_EQ(seen[i].T_odom_lidar.isApprox(blind.at(i).T_odom_lidar), seen[i].stamp_ns < kEndNs) << i;
  }
}

TEST(StampsTest, AStrayStampCostsItsScanAndNoMore) {
  Spoilt recording(40, [](int scan, Measurements& step) { step.scan.stamp_ns += scan == 20 ? kSecondNs : 0; });
  Config config;
  config.mapping.loops = true;
  std::vector<std::size_t> ahead;
  const RunResult result = run_inline(recording, config, ahead);
  EXPECT_EQ(result.summary.scans, 39);
  EXPECT_EQ(result.summary.skipped_scans, 1);
  EXPECT_TRUE(std::ranges::is_sorted(result.trajectory.stamps_ns));
  EXPECT_EQ(result.optimized.stamps_ns, result.trajectory.stamps_ns);
  EXPECT_LT(result.summary.errors.value().ate_max_m, 0.05);
  EXPECT_EQ(result.summary.verdict.grade, Verdict::Grade::kGood);
  EXPECT_TRUE(std::ranges::is_sorted(result.states, {}, &InertialState::stamp_ns));
  EXPECT_NEAR(result.states.size(), 39 * 20 + 12, 2);
  EXPECT_LT(largest_error_m({result.states.begin() + 200, result.states.end()}), 0.05);
}

TEST(StampsTest, DeskewedCloudsThatKeepTheirTimesGetPosesAtTheirStampsFromTheFirstOn) {
  World world = World::hall();
  Spoilt recording(25, [&](int scan, Measurements& step) {
    step = {world.scan([scan](double) { return swaying(0.1 * scan); }, 0.1 * scan), {}, {}};
  });
  Config config;
  config.mapping.loops = true;
  const RunResult result = run(recording, config, {});
  ASSERT_EQ(result.trajectory.poses.size(), 25);
  for (int scan = 0; scan < 25; ++scan) {
    EXPECT_EQ(result.trajectory.stamps_ns[scan], World::stamp_ns(0.1 * scan));
    const Pose truth = swaying(0).inverse() * swaying(0.1 * scan);
    EXPECT_LT((result.trajectory.poses[scan].translation() - truth.position).norm(), 0.02) << scan;
  }
  EXPECT_EQ(result.optimized.stamps_ns, result.trajectory.stamps_ns);
}

}  // namespace
}  // namespace tharsis
