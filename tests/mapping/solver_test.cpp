#include <gtest/gtest.h>

#include <Eigen/Cholesky>

#include "mapping/refinement.hpp"
#include "mapping/ripple.hpp"
#include "mapping/vertical.hpp"
#include "yard.hpp"

namespace tharsis::mapping {
namespace {

TEST(BlockSystemTest, SolvesAsADenseCholeskyDoes) {
  BlockSystem system(4);
  Eigen::MatrixXd dense = Eigen::MatrixXd::Zero(24, 24);
  for (const auto& [a, b] : {std::pair(0, 1), {1, 2}, {3, 2}, {3, 0}, {2, 0}, {0, 1}}) {
    Eigen::MatrixXd rows = Eigen::MatrixXd::Zero(6, 24);
    for (const int pose : {a, b}) rows.middleCols<6>(6 * pose).setRandom();
    system.add(Vector6d::Random(), kNoLoss, a, rows.middleCols<6>(6 * a), b, rows.middleCols<6>(6 * b));
    dense += rows.transpose() * rows;
  }
  ASSERT_TRUE(system.factorize());
  const Eigen::VectorXd step = system.solve(system.gradient());
  EXPECT_LT((dense * step - system.gradient()).norm(), 1e-9);
  EXPECT_LT((system.hessian_times(step) - system.gradient()).norm(), 1e-9);
  EXPECT_FALSE(BlockSystem(1).factorize());
}

TEST(PoseGraphTest, TheGradientOfEveryFactorMatchesCentralDifferences) {
  const auto random_pose = [] { return Pose{so3::exp(Eigen::Vector3d::Random()), 3 * Eigen::Vector3d::Random()}; };
  const auto random_motion = [&] {
    const Matrix6d root = Matrix6d::Random() + 3 * Matrix6d::Identity();
    return Motion{random_pose(), 0.1 * root * root.transpose()};
  };
  PoseGraph graph;
  graph.nodes = {random_pose(), random_pose(), random_pose()};
  graph.T_world_map = random_pose();
  graph.odometry = {{0, 1, random_motion()}};
  graph.loops = {{2, 0, random_motion()}};
  graph.links = {{1, random_motion()}};
  graph.gravity = {{2, Eigen::Vector3d::Random().normalized(), 0.5}};
  graph.fixes = {{1, Eigen::Vector3d::Random(), Eigen::Vector3d::Random(), Eigen::Matrix3d::Random(), 0.3}};
  const Eigen::VectorXd gradient = graph.linearize().gradient();
  for (int i = 0; i < gradient.size(); ++i) {
    const auto cost = [&](double step) {
      PoseGraph moved = graph;
      moved.move(step * Eigen::VectorXd::Unit(gradient.size(), i));
      return moved.linearize().cost();
    };
    EXPECT_NEAR((cost(1e-6) - cost(-1e-6)) / 2e-6, 2 * gradient[i], 1e-6) << i;
  }
}

TEST(VerticalTest, WallsAndALevelFloorOutvoteARamp) {
  const Eigen::Quaterniond tilt = so3::exp({0.3, -0.2, 0});
  std::vector<Eigen::Vector3f> normals;
  for (const Eigen::Vector3d& normal : {Eigen::Vector3d(0, 0, 1), {0, 0, -1}, {1, 0, 0}, {0, -1, 0}, {0.2, 0, 1}}) {
    normals.insert(normals.end(), 50, (tilt * normal.normalized()).cast<float>());
  }
  EXPECT_LT((up_from_planes(normals, Eigen::Vector3d::UnitZ()) - tilt * Eigen::Vector3d::UnitZ()).norm(), 1e-3);
}

/// A drive through the yard whose points have times, so that the sweeps have knots within them.
struct Recorded {
  Recorded() {
    Odometry odometry({}, 1);
    for (int i = 0; i < 25; ++i) {
      Scan scan = testing::Yard(1).scan(testing::pose_at(0.002 * i * i, 0), i);
      for (std::size_t k = 0; k < scan.points.size(); ++k) scan.times_s.push_back(0.1F * k / scan.points.size());
      const Estimate estimate = odometry.add_scan(scan);
      sweeps.add(path, odometry.frame(), estimate, path.add(estimate), true);
      path.add_node_if_due(odometry.frame());
    }
    start.knots = sweeps.knots_at(path.corrected(path.graph().nodes));
  }

  /// Cauchy's loss, and the odometry's.
  double cost_at(const Matches& matches, const Adjustment& moved) const {
    BlockSystem odometry(moved.knots.size());
    sweeps.graph(moved.knots).add_odometry(odometry);
    double cost = odometry.cost();
    std::vector<Match> found;
    for (std::size_t scan = 0; scan < sweeps.size(); ++scan) matches.add(scan, moved, Eigen::Vector3d::Zero(), found);
    for (const Match& match : found) {
      const double width = kPointLossWidth * kPointLossWidth;
      cost += width * std::log1p(std::pow(match.offset[0], 2) / matches.planes.sides[match.plane].variance_m2 / width);
    }
    return cost;
  }

  Path path;
  Sweeps sweeps;
  Adjustment start;
};

TEST(RefinementTest, TheSweepsGradientMatchesCentralDifferences) {
  const Recorded run;
  const Sweeps::Knots& knots = run.start.knots;
  const Matches matches(run.sweeps, run.start);
  const Eigen::VectorXd gradient = sweep_equations(run.sweeps, matches, run.start).gradient();
  ASSERT_GT(knots.size(), 2 * run.sweeps.size());
  for (const std::size_t knot : {knots.size() - 4, knots.size() - 3}) {
    for (int i = 0; i < 6; ++i) {
      const auto cost = [&](double step) {
        Adjustment moved = run.start;
        moved.knots[knot] = knots[knot].plus(step * Vector6d::Unit(i));
        return run.cost_at(matches, moved);
      };
      const double step = i < 3 ? 5e-4 : 1e-4;
      const Vector6d expected = 2 * part_of(gradient, knot);
      EXPECT_NEAR((cost(step) - cost(-step)) / (2 * step), expected[i], 0.03 * expected.segment<3>(i / 3 * 3).norm());
    }
  }
}

TEST(RefinementTest, TheSlopesByTheBeamsMatchDifferences) {
  const Recorded run;
  const Matches matches(run.sweeps, run.start);
  const auto found_with = [&](int correction, float step) {
    Adjustment moved = run.start;
    moved.beams.row(correction).setConstant(step);
    std::vector<Match> found;
    matches.add(20, moved, Eigen::Vector3d::Zero(), found);
    return found;
  };
  const std::vector<Match> still = found_with(0, 0);
  ASSERT_GT(still.size(), 1000U);
  for (const int correction : {0, 1}) {
    const std::vector<Match> moved = found_with(correction, 0.01F);
    for (std::size_t i = 0; i < still.size(); ++i) {
      ASSERT_NEAR((moved[i].offset[0] - still[i].offset[0]) / 0.01F, still[i].slope[6 + correction], 0.01);
    }
  }
}

TEST(RefinementTest, TheUpperLayerTakesOutASmallDrift) {
  const Recorded run;
  const auto adjusted = [&](const Vector6d& drift) {
    PoseGraph graph = run.path.graph();
    std::vector<Pose> nodes = graph.nodes;
    for (std::size_t i = 1; i < nodes.size(); ++i) nodes[i] = nodes[i].plus(drift);
    // Only the planes are to hold it.
    graph.odometry_slack = 1e6;
    Adjustment adjustment{run.sweeps.knots_at(run.path.corrected(nodes))};
    Matches matches(run.sweeps, run.start);
    // The robust weights let each step go only part of the way.
    for (int step = 0; step < 4; ++step) adjust_stretches(run.sweeps, run.path, graph, matches, adjustment);
    return run.sweeps.ends(adjustment.knots).back();
  };
  const Pose undisturbed = adjusted(Vector6d::Zero());
  for (int i = 0; i < 6; ++i) {
    const Vector6d drift = (i < 3 ? 0.01 : 0.0015) * Vector6d::Unit(i);
    EXPECT_LT(displacement_m(adjusted(drift).minus(undisturbed), 7), 0.4 * displacement_m(drift, 7)) << i;
  }
}

TEST(RefinementTest, TheUpperLayerFindsTheErrorOfOneBeam) {
  const Recorded run;
  Matches matches(run.sweeps, run.start);
  Adjustment adjustment = run.start;
  const int beam = beam_of({1, 0, std::tan(-0.03F)});
  adjustment.beams(0, beam) = 0.03F;
  for (int step = 0; step < 3; ++step) adjust_stretches(run.sweeps, run.path, run.path.graph(), matches, adjustment);
  EXPECT_NEAR(adjustment.beams(0, beam), 0, 0.003);
}

TEST(RefinementTest, WhatRepeatsWithEachSweepIsRemovedAndAGaitStays) {
  const auto walking = [](int knot) {
    const double sway = std::sin(2 * std::numbers::pi * 2 * knot / 30);
    return Pose{so3::exp({0.02 * sway, 0, 0.01 * knot}), {0.05 * knot, 0, 0.03 * sway}};
  };
  Sweeps::Knots knots;
  for (int i = 0; i < 100; ++i) {
    knots.push_back(walking(i) * Pose().plus(Vector6d::Constant(0.002 * std::cos(2 * std::numbers::pi * i / 3 + 1))));
  }
  const Sweeps::Knots given = knots;
  remove_ripple({{0, 60}, {70, 79}}, knots);
  for (int i = 0; i < 100; ++i) EXPECT_LT(knots[i].minus(i <= 60 ? walking(i) : given[i]).norm(), 1e-4) << i;
}

}  // namespace
}  // namespace tharsis::mapping
