#include "tharsis/run.hpp"

#include <gmock/gmock.h>

#include "run/result_text.hpp"
#include "run/scratch_folder.hpp"

namespace tharsis {
namespace {

Config first_scans(int count) {
  Config config;
  config.max_scans = count;
  return config;
}

/// The demo, with its sixteenth scan given twice.
class Stutter : public Recording {
 public:
  const RecordingInfo& info() const override { return demo_->info(); }
  bool next(Measurements& measurements) override {
    if (++calls_ == 17) {
      last_.imu.clear();
    } else if (!demo_->next(last_)) {
      return false;
    }
    measurements = last_;
    return true;
  }

 private:
  std::unique_ptr<Recording> demo_ = open_demo();
  Measurements last_;
  int calls_ = 0;
};

TEST(RunTest, StampsAreWrittenToTheNanosecond) {
  EXPECT_EQ(seconds_text(1'700'000'000'000'000'001), "1700000000.000000001");
  EXPECT_EQ(seconds_text(-50'000'000), "-0.050000000");
}

TEST(RunTest, AnEventsTextStaysText) {
  EXPECT_EQ(events_csv_line({"gap", 0, 500'000'000, "a, \"b\""}), "0.000000000,0.500000000,gap,\"a, \"\"b\"\"\"\n");
  for (const std::string text : {"=1+1", "+1", "-1 s", "@a"}) {
    EXPECT_THAT(events_csv_line({"gap", 0, 0, text}), testing::EndsWith(",\"'" + text + "\"\n"));
  }
}

TEST(RunTest, WritesTheRevisedStartAndThenEachPoseAsItCame) {
  for (const int scans : {3, 25}) {  // The first run ends during start-up.
    std::vector<Estimate> expected;
    RunOptions options;
    options.on_scan = [&](const RunStep& step) {
      expected.push_back(step.estimate);
      std::ranges::copy(step.odometry.revised_start(), expected.begin());
      return true;
    };
    const PoseTrack trajectory = run(*open_demo(), first_scans(scans), options).trajectory;
    ASSERT_EQ(trajectory.poses.size(), scans);
    for (int i = 0; i < scans; ++i) {
      EXPECT_EQ(trajectory.stamps_ns[i], expected[i].stamp_ns);
      EXPECT_EQ(trajectory.poses[i].matrix(), expected[i].T_odom_lidar.matrix());
    }
  }
}

TEST(RunTest, ASkippedScanIsCountedAndGetsNoLine) {
  const ScratchFolder scratch;
  RunOptions options;
  options.out = scratch / "out";
  Stutter recording;
  const RunSummary summary = run(recording, first_scans(20), options).summary;
  EXPECT_EQ(summary.scans, 19);
  EXPECT_EQ(summary.skipped_scans, 1);
  EXPECT_EQ(std::ranges::count(scratch.read("out/trajectory.tum"), '\n'), 19);
  EXPECT_EQ(std::ranges::count(scratch.read("out/scans.csv"), '\n'), 20);
}

TEST(RunTest, AnObserverThatStopsGetsWhatWasDone) {
  const ScratchFolder scratch;
  RunOptions options;
  options.out = scratch / "out";
  options.on_scan = [](const RunStep& step) { return step.scans < 5; };
  EXPECT_TRUE(run(*open_demo(), {}, options).summary.interrupted);
  EXPECT_EQ(std::ranges::count(scratch.read("out/trajectory_kitti.txt"), '\n'), 5);
}

TEST(RunTest, AnErrorLeavesNothing) {
  const ScratchFolder scratch;
  RunOptions options;
  options.out = scratch / "out";
  options.on_scan = [](const RunStep& step) { return step.scans < 3 ? true : throw InputError("cut"); };
  EXPECT_THROW(run(*open_demo(), {}, options), InputError);
  EXPECT_THAT(scratch.names(), testing::IsEmpty());
}

}  // namespace
}  // namespace tharsis
