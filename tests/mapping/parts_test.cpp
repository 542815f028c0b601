#include <gtest/gtest.h>

#include "mapping/loop_finder.hpp"
#include "mapping/place.hpp"
#include "mapping/pose_graph.hpp"
#include "mapping/registration.hpp"
#include "mapping/submap_builder.hpp"
#include "mapping/verification.hpp"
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
    builder.add({yard.scan(pose, i).points, 9, {}}, pose);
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
  builder.add({Yard(1).scan(tilted, 0).points, 9, {}}, tilted);
  EXPECT_LT((builder.build().pose.rotation * Eigen::Vector3d::UnitZ()).head<2>().norm(), 0.02);
}

TEST(PlaceTest, IsRecognisedAndRegisteredInTheOppositeDirection) {
  const Submap first = submap_of(Yard(1), 0);
  const Submap second = submap_of(Yard(1), 2, 1, kPi - 0.4);
  const Submap elsewhere = submap_of(Yard(2), 0);
  EXPECT_GT(likeness(second.middle().descriptor, first), likeness(second.middle().descriptor, elsewhere));

  const SubmapIndex index(first);
  const Registration found = register_submap(second, index, overlays(second, first).at(0).T_target_source);
  EXPECT_TRUE((Tolerance{0.01, 0.002}.admits(found.motion.T_a_b, first.pose.inverse() * second.pose)));
  EXPECT_TRUE(found.constrained);
  const PlacedSubmap placed{&index, found.motion.T_a_b};
  EXPECT_TRUE(overlap(second, {&placed, 1}).reaches(0.75));
  EXPECT_FALSE(overlap(elsewhere, {&placed, 1}).reaches(0.4));
}

TEST(VerificationTest, BeamsConflictWithTheMapOnlyAtAWrongPose) {
  const Submap submap = submap_of(Yard(1), 0);
  const SubmapIndex index(submap);
  const Pose T_submap_lidar = submap.pose.inverse() * pose_at(4, 1);
  EXPECT_TRUE(is_confirmed(solidity(Yard(1).scan(pose_at(4, 1), 0).points, {&index, T_submap_lidar})));
  EXPECT_TRUE(is_refuted(solidity(Yard(1).scan(pose_at(12, 1), 0).points, {&index, T_submap_lidar})));
  // What is new hides the map, but does not contradict it.
  Yard fuller(1);
  for (const auto& box : Yard(2).boxes) fuller.boxes.push_back(box);
  EXPECT_FALSE(is_refuted(solidity(fuller.scan(pose_at(4, 1), 0).points, {&index, T_submap_lidar})));
}

TEST(ShareTest, TheBoundsAreWhereTheScoreTestRejects) {
  const Share share{30, 40};
  for (const double bound : {share.at_least(), share.at_most()}) {
    EXPECT_NEAR(std::abs(0.75 - bound) / std::sqrt(bound * (1 - bound) / 40), kNormal99, 1e-9);
  }
  EXPECT_LT(share.at_least(), share.at_most());
  EXPECT_FALSE(is_confirmed({}) || is_plausible({}) || is_refuted({}));
}

TEST(RegistrationTest, TheGradientMatchesCentralDifferencesOfTheCost) {
  const Pose pose{so3::exp({0.1, -0.2, 0.3}), {0.3, 0.2, -0.1}};
  for (int facing = 0; facing < 3; ++facing) {
    const Eigen::Vector3f normal = Eigen::Vector3f::Unit(facing);
    const Eigen::Vector3f mean = Eigen::Vector3f::Constant(2.5F) - 6 * normal;
    const Submap submap{{}, 1, 5, {{mean, normal, 0.05F, Shape::kPlane}}, {Place{}}};
    const SubmapIndex index(submap);
    ScanSurfels one;
    one.add((pose.inverse() * (mean.cast<double>() + Eigen::Vector3d(0.1, -0.08, 0.12))).cast<float>(), 0, 1);
    SubmapFactor factor(one, index);
    // The kernel reports w^2 s for a squared distance s and w = c / (c + s). Its loss is c s / (c + s).
    const auto loss = [&](const Vector6d& step) {
      const double c = kRobustWidth * kRobustWidth;
      const double cost = factor.linearize(pose.plus(step), 0, 0.1F).cost;
      return c * (1 - std::sqrt(1 - 4 * cost / c)) / 2;
    };
    const Vector6d gradient = factor.linearize(pose, 0, 0.1F).gradient;
    ASSERT_GT(gradient.norm(), 1);
    for (int i = 0; i < 6; ++i) {
      const Vector6d step = 1e-3 * Vector6d::Unit(i);
      EXPECT_NEAR((loss(step) - loss(-step)) / 2e-3, 2 * gradient[i], 0.01 * gradient.norm());
    }
  }
}

TEST(RegistrationTest, ABareCorridorDoesNotConstrain) {
  Yard corridor;
  for (const float y : {-3.1F, 3.1F}) corridor.add(0, y, 400, 0.2F, 4);
  const Submap first = submap_of(corridor, 0);
  EXPECT_FALSE(register_submap(submap_of(corridor, 3), SubmapIndex(first), {}).constrained);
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
  const PoseGraph ground_truth = drifting_circle({0, 0, 0});
  PoseGraph graph = drifting_circle({0, 0, 0.001});
  ASSERT_GT((graph.nodes[45].position - ground_truth.nodes[45].position).norm(), 0.5);
  const Matrix6d covariance = isotropic_covariance(0.02, 0.002);
  graph.loops = {{0, 60, {{}, covariance}}, {10, 40, {{}, covariance}}};
  ASSERT_TRUE(graph.solve());
  EXPECT_LT((graph.nodes[45].position - ground_truth.nodes[45].position).norm(), 0.05);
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
