#include <gtest/gtest.h>

#include "mapping/loop_finder.hpp"
#include "mapping/matching.hpp"
#include "mapping/place.hpp"
#include "mapping/pose_graph.hpp"
#include "mapping/submap_builder.hpp"
#include "yard.hpp"

namespace tharsis::mapping {
namespace {

using testing::pose_at;
using testing::Yard;

constexpr double kPi = std::numbers::pi;

/// From true poses along 9 m of the lane, so the submap's pose is in the world.
Submap submap_of(const Yard& yard, double first_x, double y = 0, double yaw_rad = 0) {
  SubmapBuilder builder;
  for (int i = 0; i < 7; ++i) {
    const Pose pose = pose_at(first_x + 1.5 * i, y, yaw_rad);
    builder.add({yard.scan(pose, i).points, 9}, pose, std::nullopt);
  }
  return builder.build();
}

template <class Function>
Matrix6d numeric_jacobian(const Pose& at, const Function& function) {
  Matrix6d jacobian;
  for (int i = 0; i < 6; ++i) {
    const Vector6d step = 1e-6 * Vector6d::Unit(i);
    jacobian.col(i) = function(at.plus(step)).minus(function(at.plus(-step))) / 2e-6;
  }
  return jacobian;
}

TEST(MotionTest, CovariancesFollowCentralDifferences) {
  const Matrix6d root = Matrix6d::Random();
  const Motion a{{so3::exp({0.3, -0.5, 1.1}), {1, 2, 3}}, root * root.transpose()};
  const Motion b{{so3::exp({-0.7, 0.2, 0.4}), {-4, 1, 2}}, root.transpose() * root};
  const Matrix6d by_a = numeric_jacobian(a.T_a_b, [&](const Pose& pose) { return pose * b.T_a_b; });
  const Matrix6d by_b = numeric_jacobian(b.T_a_b, [&](const Pose& pose) { return a.T_a_b * pose; });
  const Matrix6d back = numeric_jacobian(a.T_a_b, [](const Pose& pose) { return pose.inverse(); });
  const Matrix6d sum = by_a * a.covariance * by_a.transpose() + by_b * b.covariance * by_b.transpose();
  EXPECT_TRUE((a * b).covariance.isApprox(sum, 1e-6));
  EXPECT_TRUE(a.inverse().covariance.isApprox(back * a.covariance * back.transpose(), 1e-6));
}

TEST(SubmapTest, FindsUpFromTheSurfacesOfATiltedSensor) {
  const Pose tilted = pose_at(5, 0) * Pose{.rotation = so3::exp({0.3, 0.2, 0})};
  SubmapBuilder builder;
  builder.add({Yard(1).scan(tilted, 0).points, 9}, tilted, std::nullopt);
  EXPECT_LT((builder.build().pose.rotation * Eigen::Vector3d::UnitZ()).head<2>().norm(), 0.02);
}

TEST(PlaceTest, IsRecognisedAndRegisteredInTheOppositeDirection) {
  const Submap first = submap_of(Yard(1), 0);
  const Submap second = submap_of(Yard(1), 2, 1, kPi - 0.4);
  const Submap elsewhere = submap_of(Yard(2), 0);
  EXPECT_GT(likeness(second.middle().descriptor, first), likeness(second.middle().descriptor, elsewhere));

  const Target target(first);
  const Match match = register_submap(second, target, overlays(second, first).at(0).T_target_source);
  EXPECT_TRUE((Tolerance{0.01, 0.002}.admits(match.motion.T_a_b, first.pose.inverse() * second.pose)));
  EXPECT_GT(match.constraint, kLeastConstraint);
  const PlacedTarget placed{&target, match.motion.T_a_b};
  EXPECT_GT(overlap(second, {&placed, 1}), 0.75);
  EXPECT_LT(overlap(elsewhere, {&placed, 1}), 0.4);
}

TEST(MatchingTest, ABareCorridorDoesNotConstrain) {
  Yard corridor;
  for (const float y : {-3.1F, 3.1F}) corridor.add(0, y, 400, 0.2F, 4);
  const Submap first = submap_of(corridor, 0);
  EXPECT_LT(register_submap(submap_of(corridor, 3), Target(first), {}).constraint, kLeastConstraint);
}

/// Sees two stretches of a yard, travels `detour_m` with nothing in sight, and then `again` of them once more, where
/// the odometry is off by `error_m`.
std::vector<SubmapLoop> loops_after(double detour_m, double error_m, int again) {
  static const std::array<Submap, 2> kSeen{submap_of(Yard(1), -5), submap_of(Yard(1), 20)};
  static const Submap kNothing = submap_of(Yard(), 300);
  LoopFinder finder;
  Pose last;
  const auto add = [&](Submap submap, double travel_m, double off_m) {
    submap.pose.position.y() += off_m;
    const Motion step{last.inverse() * submap.pose, isotropic_covariance(0.005, 1e-5), travel_m};
    last = submap.pose;
    finder.add(std::move(submap), step);
    finder.search();
  };
  for (const Submap& submap : kSeen) add(submap, 25, 0);
  for (int i = 0; i < 4; ++i) add(kNothing, detour_m / 4, 0);
  for (int i = 0; i < again; ++i) add(kSeen[i], 25, error_m);
  return finder.loops();
}

TEST(LoopFinderTest, AcceptsASmallCorrectionAlone) {
  const std::vector<SubmapLoop> loops = loops_after(600, 2, 1);
  ASSERT_EQ(loops.size(), 1);
  EXPECT_LT(loops[0].motion.T_a_b.position.norm(), 0.01);
}

TEST(LoopFinderTest, ALargeCorrectionNeedsASecondLoop) {
  EXPECT_EQ(loops_after(600, 18, 1).size(), 0);
  EXPECT_EQ(loops_after(600, 18, 2).size(), 2);
}

TEST(LoopFinderTest, AnIdenticalPlaceBeyondAnyDriftIsNoLoop) {
  EXPECT_EQ(loops_after(60, 18, 2).size(), 0);
  EXPECT_EQ(loops_after(60, 6, 1).size(), 0);
}

/// A circle of 60 steps, each with the same error.
PoseGraph drifting_circle(const Eigen::Vector3d& turn_error_rad) {
  PoseGraph graph;
  graph.nodes.emplace_back();
  const Pose step{so3::exp(Eigen::Vector3d(0, 0, kPi / 30) + turn_error_rad), {2, 0, 0}};
  for (std::size_t i = 0; i < 60; ++i) {
    graph.nodes.push_back(graph.nodes.back() * step);
    graph.odometry.push_back({i, i + 1, {step, isotropic_covariance(0.01, 0.003)}});
  }
  return graph;
}

TEST(PoseGraphTest, TrueLoopsRemoveTheDriftDespiteAFalseOne) {
  const PoseGraph truth = drifting_circle({0, 0, 0});
  PoseGraph graph = drifting_circle({0, 0, 0.001});
  ASSERT_GT((graph.nodes[45].position - truth.nodes[45].position).norm(), 0.5);
  const Matrix6d covariance = isotropic_covariance(0.02, 0.002);
  graph.loops = {{0, 60, {{}, covariance}}, {10, 40, {{}, covariance}}};
  ASSERT_TRUE(graph.solve());
  EXPECT_LT((graph.nodes[45].position - truth.nodes[45].position).norm(), 0.05);
  EXPECT_GT(graph.error_of(graph.loops[1]), 100);
}

TEST(PoseGraphTest, GravityHoldsRollAndPitch) {
  PoseGraph graph = drifting_circle({0, 0.003, 0});
  ASSERT_GT(std::abs(graph.nodes[30].position.z()), 0.5);
  for (std::size_t i = 0; i <= 60; ++i) graph.gravity.push_back({i, Eigen::Vector3d::UnitZ(), 1e-4});
  ASSERT_TRUE(graph.solve());
  EXPECT_LT(std::abs(graph.nodes[30].position.z()), 0.02);
}

}  // namespace
}  // namespace tharsis::mapping
