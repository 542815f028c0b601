#include <gtest/gtest.h>

#include <Eigen/Cholesky>

#include "mapping/refinement.hpp"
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

TEST(BeamErrorsTest, FindsTheErrorsOfABeamThatHitsAFloorAndAWall) {
  const auto end_of = [](float range_m, float elevation_rad) -> Eigen::Vector3f {
    return range_m * Eigen::Vector3f(std::cos(elevation_rad), 0, std::sin(elevation_rad));
  };
  const Eigen::Vector3f measured = end_of(10.008F, -0.2004F);
  const Eigen::Matrix<float, 3, 2> moves = BeamErrors::moves_of(measured, Eigen::Vector3f::UnitZ());
  const std::uint16_t beam = BeamErrors::beam_of(measured);
  BeamErrors errors;
  for (const int axis : {0, 2}) errors.add(beam, moves.row(axis), (measured - end_of(10, -0.2F))[axis], 1e9F);
  errors.adjust();
  EXPECT_LT((measured + moves * errors.correction(beam) - end_of(10, -0.2F)).norm(), 2e-5);
  EXPECT_TRUE(errors.correction(beam + 1).isZero(0));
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
    knots = sweeps.knots_at(path.corrected(path.graph().nodes));
    for (std::size_t scan = 0; scan < sweeps.size(); ++scan) {
      sweeps.place(scan, knots, planes, placed);
      planes.add(placed.base, placed.points);
      planes_of.emplace_back();
    }
    planes.fit();
    for (std::size_t scan = 0; scan < sweeps.size(); ++scan) {
      sweeps.place(scan, knots, planes, placed);
      planes.find(placed.base, placed.sensor, placed.points, planes_of[scan]);
    }
  }

  /// Cauchy's loss, with each point held to the plane that it had at first.
  double cost_at(const Sweeps::Knots& moved) {
    BlockSystem odometry(moved.size());
    sweeps.graph(moved).add_odometry(odometry);
    double cost = odometry.cost();
    for (std::size_t scan = 0; scan < sweeps.size(); ++scan) {
      sweeps.place(scan, moved, planes, placed);
      for (std::size_t i = 0; i < placed.points.size(); ++i) {
        if (planes_of[scan][i] == Planes::kNone) continue;
        const Plane& plane = planes.planes[planes_of[scan][i]];
        const double off_m = plane.axes.row(0).cast<double>().dot(placed.points[i].cast<double>() +
                                                                  planes.corner_of(placed.base) - plane.mean);
        cost += kPointLossWidth * kPointLossWidth *
                std::log1p(off_m * off_m * plane.information / (kPointLossWidth * kPointLossWidth));
      }
    }
    return cost;
  }

  Path path;
  Sweeps sweeps;
  Sweeps::Knots knots;
  Planes planes{0.5F};
  Sweeps::Placed placed;
  std::vector<std::vector<std::int32_t>> planes_of;
};

TEST(RefinementTest, TheSweepsGradientMatchesCentralDifferences) {
  Recorded run;
  const Eigen::VectorXd gradient = sweep_equations(run.sweeps, run.knots, run.planes).gradient();
  ASSERT_GT(run.knots.size(), 2 * run.sweeps.size());
  for (const std::size_t knot : {run.knots.size() - 4, run.knots.size() - 3}) {
    for (int i = 0; i < 6; ++i) {
      const auto cost = [&](double step) {
        Sweeps::Knots moved = run.knots;
        moved[knot] = moved[knot].plus(step * Vector6d::Unit(i));
        return run.cost_at(moved);
      };
      const double step = i < 3 ? 5e-4 : 1e-4;
      const Vector6d expected = 2 * part_of(gradient, knot);
      EXPECT_NEAR((cost(step) - cost(-step)) / (2 * step), expected[i], 0.03 * expected.segment<3>(i / 3 * 3).norm());
    }
  }
}

TEST(RefinementTest, TheUpperLayerTakesOutASmallDrift) {
  Recorded run;
  const auto adjusted = [&](const Vector6d& drift) {
    PoseGraph graph = run.path.graph();
    std::vector<Pose> nodes = graph.nodes;
    for (std::size_t i = 1; i < nodes.size(); ++i) nodes[i] = nodes[i].plus(drift);
    // Only the planes are to hold it.
    graph.odometry_slack = 1e6;
    Sweeps::Knots knots = run.sweeps.knots_at(run.path.corrected(nodes));
    Planes planes = run.planes;
    // The robust weights let each step go only part of the way.
    for (int step = 0; step < 4; ++step) adjust_stretches(run.sweeps, run.path, graph, knots, planes);
    return run.sweeps.ends(knots).back();
  };
  const Pose undisturbed = adjusted(Vector6d::Zero());
  for (int i = 0; i < 6; ++i) {
    const Vector6d drift = (i < 3 ? 0.01 : 0.0015) * Vector6d::Unit(i);
    EXPECT_LT(displacement_m(adjusted(drift).minus(undisturbed), 7), 0.4 * displacement_m(drift, 7)) << i;
  }
}

}  // namespace
}  // namespace tharsis::mapping
