#include "tharsis/evaluation.hpp"

#include <gmock/gmock.h>

#include <numbers>

namespace tharsis {
namespace {

using Eigen::AngleAxisd;
using Eigen::Isometry3d;
using Eigen::Translation3d;
using Eigen::Vector3d;

template <class PoseAt>
PoseTrack sampled(int count, double first_s, double step_s, PoseAt pose_at) {
  PoseTrack track;
  for (int i = 0; i < count; ++i) {
    track.stamps_ns.push_back(std::llround(1e9 * (first_s + i * step_s)));
    track.poses.emplace_back(pose_at(first_s + i * step_s));
  }
  return track;
}

Isometry3d helix(double t) {
  return Translation3d(5 * std::cos(t), 5 * std::sin(t), t) * AngleAxisd(t, Vector3d::UnitZ());
}

Isometry3d along_x(double x) { return Isometry3d(Translation3d(x, 0, 0)); }

TEST(EvaluationTest, IgnoresTheChoiceOfWorldFrame) {
  const Isometry3d moved = Translation3d(4e5, 5e6, 30) * AngleAxisd(2, Vector3d(1, 2, 3).normalized());
  const TrajectoryErrors errors =
      evaluate(sampled(50, 0, 0.1, helix), sampled(50, 0, 0.1, [&](double t) { return moved * helix(t); }));
  EXPECT_EQ(errors.poses, 50);
  EXPECT_LT(errors.ate_max_m, 1e-7);
  EXPECT_LT(errors.ate_deg, 1e-5);
  EXPECT_LT(errors.rpe_m, 1e-7);
  EXPECT_FALSE(errors.kitti_percent);
}

TEST(EvaluationTest, DoesNotFitAMirrorImage) {
  PoseTrack mirrored = sampled(100, 0, 0.1, helix);
  for (Isometry3d& pose : mirrored.poses) pose.translation().z() *= -1;
  EXPECT_GT(evaluate(mirrored, sampled(100, 0, 0.1, helix)).ate_m, 1.0);
}

TEST(EvaluationTest, OnePercentOfScaleGivesTheKnownErrors) {
  const TrajectoryErrors errors =
      evaluate(sampled(151, 0, 1, [](double t) { return along_x(1.01 * t); }), sampled(151, 0, 1, along_x));
  EXPECT_NEAR(errors.length_m, 150, 1e-9);
  EXPECT_NEAR(errors.ate_m, 0.01 * std::sqrt((151.0 * 151 - 1) / 12), 1e-9);
  EXPECT_NEAR(errors.ate_max_m, 0.75, 1e-9);
  EXPECT_NEAR(errors.rpe_m, 0.01, 1e-9);
  EXPECT_NEAR(errors.kitti_percent.value(), 1.01, 1e-9);  // A stretch of 100 m ends at the pose after it.
}

TEST(EvaluationTest, ASteadyRollGivesTheKnownRotationErrors) {
  const auto rolling = [](double t) {
    return along_x(t) * AngleAxisd(0.02 * t * std::numbers::pi / 180, Vector3d::UnitX());
  };
  const TrajectoryErrors errors = evaluate(sampled(151, 0, 1, rolling), sampled(151, 0, 1, along_x));
  EXPECT_NEAR(errors.rpe_deg, 0.02, 1e-9);
  EXPECT_NEAR(errors.kitti_deg_per_100m.value(), 2.02, 1e-9);
}

TEST(EvaluationTest, InterpolatesTheTruthButNotAcrossALongGap) {
  const auto screw = [](double t) { return along_x(3 * t) * AngleAxisd(t, Vector3d::UnitY()); };
  PoseTrack truth = sampled(21, 0, 0.5, screw);
  truth.poses.erase(truth.poses.begin() + 5, truth.poses.begin() + 8);
  truth.stamps_ns.erase(truth.stamps_ns.begin() + 5, truth.stamps_ns.begin() + 8);
  const TrajectoryErrors errors = evaluate(sampled(120, 0.03, 0.1, screw), truth);
  EXPECT_EQ(errors.poses, 80);  // 20 lie in the gap from 2 to 4 s, and 20 after the end.
  EXPECT_LT(errors.rpe_m, 1e-8);
  EXPECT_LT(errors.rpe_deg, 1e-6);
}

TEST(EvaluationTest, PosesWithoutStampsPairByOrderAndMustBeAsMany) {
  PoseTrack unstamped = sampled(20, 0, 0.1, helix);
  unstamped.stamps_ns.clear();
  EXPECT_LT(evaluate(unstamped, sampled(20, 0, 0.1, helix)).ate_m, 1e-9);
  EXPECT_THROW(evaluate(unstamped, sampled(21, 0, 0.1, helix)), InputError);
}

TEST(EvaluationTest, AnotherClockIsAnErrorThatShowsBothSpans) {
  EXPECT_THAT([] { evaluate(sampled(11, 0, 0.1, helix), sampled(11, 500, 0.1, helix)); },
              testing::ThrowsMessage<InputError>(testing::ContainsRegex("500.000 to 501.000 s.*0.000 to 1.000 s")));
}

}  // namespace
}  // namespace tharsis
