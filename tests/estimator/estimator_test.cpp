#include <gtest/gtest.h>

#include "estimator/keyframes.hpp"
#include "estimator/paper_window.hpp"
#include "estimator/smoother.hpp"
#include "support/world.hpp"

namespace tharsis {
namespace {

template <class Kind>
void expect_solving_to_change_nothing(const Options& options) {
  const Workers workers(1);
  const Kind estimator(options, workers);
  Synchronizer synchronizer(options.scan);
  LocalMap map(options.map, options.surfels);
  World world = World::hall();
  Findings findings;
  Costs costs;
  const auto measure = [&](double start_s) {
    return synchronizer.add_scan(world.scan(at_rest, start_s), 0, findings).value();
  };
  State state;
  state.trajectory = Trajectory::before_start({}, inertial_sigmas(options.imu));
  state = estimator.settle(solution_of(estimator.begin(state, measure(0), at_rest, 1e-3, {})), {true, true});
  Keyframes(options.map).insert(state.settled.at(0), map);

  const State predicted = estimator.predict(state, measure(0.1), {});
  const Solution first = estimator.solve(predicted, map, {{0.1F, 0.02F}}, costs);
  const Guess elsewhere = [](double) { return Pose{so3::exp({0, 0, 1}), {2, 1, 0}}; };
  const Solution rival = estimator.solve(estimator.begin(predicted, measure(0.2), elsewhere, 0.05, {}), map, {}, costs);
  const Solution again = estimator.solve(predicted, map, {{0.1F, 0.02F}}, costs);
  EXPECT_LT(first.end.pose.position.norm(), 0.05);
  EXPECT_GT(first.fit.weight, rival.fit.weight);
  EXPECT_TRUE(again.end.pose.isometry().matrix() == first.end.pose.isometry().matrix());
  EXPECT_TRUE(again.covariance == first.covariance);
}

TEST(EstimatorTest, TheSmootherGivesTheSameSolutionWhateverItSolvedInBetween) {
  expect_solving_to_change_nothing<Smoother>({});
}

TEST(EstimatorTest, ThePapersWindowGivesTheSameSolutionWhateverItSolvedInBetween) {
  expect_solving_to_change_nothing<PaperWindow>(Options::paper());
}

/// A smoother at rest, with a map of its first scans and the next one predicted.
struct Mapped {
  Mapped(World scene, int keyframes) : world(std::move(scene)) {
    state.trajectory = Trajectory::before_start({}, inertial_sigmas(options.imu));
    for (int i = 0; i <= keyframes; ++i) {
      Findings findings;
      const Measured measured = synchronizer.add_scan(world.scan(at_rest, 0.1 * i), 0, findings).value();
      if (i == keyframes) {
        state = smoother.predict(state, measured, {});
        break;
      }
      state = smoother.settle(solution_of(smoother.begin(state, measured, at_rest, 1e-3, {})), {true, true});
      Keyframes(options.map).insert(state.settled.at(0), map);
    }
  }

  Options options;
  Workers workers{1};
  Smoother smoother{options, workers};
  Synchronizer synchronizer{options.scan};
  LocalMap map{options.map, options.surfels};
  World world;
  State state;
};

TEST(EstimatorTest, ASampleGivesThePoseAndTheFitOfTheWholeScanForLessWork) {
  const Mapped hall(World::hall(), 8);
  Costs all;
  Costs some;
  const Solution whole = hall.smoother.solve(hall.state, hall.map, {}, all);
  const Solution sampled = hall.smoother.solve(hall.state, hall.map, {.inflation = {}, .sampled = true}, some);
  EXPECT_LT(some.work, all.work * 7 / 10);
  EXPECT_LT(sampled.end.pose.minus(whole.end.pose).norm(), 0.005);
  EXPECT_NEAR(sampled.fit.surfels, whole.fit.surfels, 0.01 * whole.fit.surfels);
  EXPECT_NEAR(sampled.fit.weight, whole.fit.weight, 0.05 * whole.fit.weight);
}

TEST(EstimatorTest, OverItsBudgetAScanDoesLessWorkAndStillFlagsACorridor) {
  const Mapped corridor(World(400, 7.3, 0, 0), 8);
  Costs ample;
  Costs spent{.times = {}, .budget = 0};
  EXPECT_TRUE(corridor.smoother.solve(corridor.state, corridor.map, {}, ample).degenerate());
  EXPECT_TRUE(corridor.smoother.solve(corridor.state, corridor.map, {}, spent).degenerate());
  EXPECT_LT(spent.work, ample.work);
}

// Between control points a whole segment apart, this would be more than half a turn.
TEST(EstimatorTest, ALongSegmentFollowsAFastTurn) {
  std::vector<TimedPose> poses;
  for (int i = 0; i <= 6; ++i) poses.push_back({0.1 * i, Pose{.rotation = so3::exp({0, 0, 0.4 * i + 0.03 * i * i})}});
  Trajectory trajectory = Trajectory::before_start({}, inertial_sigmas({}));
  fit_segment(4, 0.7, poses, trajectory);
  for (const TimedPose& known : poses) EXPECT_LT(trajectory.spline.pose(known.time_s).minus(known.pose).norm(), 1e-3);
}

}  // namespace
}  // namespace tharsis
