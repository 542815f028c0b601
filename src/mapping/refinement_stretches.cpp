// The upper layer. The planes are eliminated, but the dense matrix that this leaves is never formed: conjugate
// gradients only multiply by it, which takes time in proportion to the sums. The beams are solved with the poses,
// since a bent track explains an error of elevation almost as well.

#include <Eigen/LU>
#include <algorithm>
#include <span>

#include "mapping/refinement.hpp"
#include "mapping/sightings.hpp"

namespace tharsis::mapping {
namespace {

/// The solver may take about as long as summing the points did: it may visit this many sums for each point.
constexpr std::size_t kVisitsPerPoint = 10;
/// Of the squared residual at the start.
constexpr double kSettled = 1e-4;

/// A step holds the graph's, and then the beams'.
constexpr int kBeamUnknowns = 2 * kBeams;

template <class Vector>
auto beam_part(Vector& step, int beam) {
  return step.template segment<2>(step.size() - kBeamUnknowns + 2 * beam);
}

/// The planes' part of the equations in the nodes and the beams. Inside, a node's step turns about the map's origin.
class PlaneEquations {
 public:
  PlaneEquations(const Sightings& sums, const Planes& planes, const std::vector<Pose>& nodes)
      : sums_(sums), nodes_(nodes) {
    std::span<const Sighting> sightings(sums.sightings.data(), 0);
    std::span<const BeamTie<3>> ties(sums.plane_ties.data(), 0);
    for (std::size_t index = 0; index < sums.counts.size(); ++index) {
      sightings = {sightings.end(), sums.counts[index].first};
      ties = {ties.end(), sums.counts[index].second};
      if (sightings.empty()) continue;
      const Plane& plane = planes.sides[index];
      const Eigen::Matrix3d axes = plane.axes.cast<double>();
      const Eigen::Vector3d normal = axes.row(0);
      Landmark landmark{index, sightings, ties, Eigen::Matrix<double, 6, 3>::Zero(), {}};
      landmark.by_node.col(0) << normal, plane.mean.cross(normal);
      for (const int i : {1, 2}) landmark.by_node.col(i).tail<3>() = axes.row(i).transpose().cross(normal);
      // As one more point a centimetre from the mean would, this holds the slopes if the points lie in a line.
      Eigen::Matrix3d hessian = 1e-4 / plane.variance_m2 * Eigen::Vector3d(0, 1, 1).asDiagonal();
      for (const Sighting& sighting : sightings) hessian += sighting.hessian.cast<double>();
      landmark.covariance = hessian.inverse();
      landmarks_.push_back(landmark);
    }
  }

  /// The Hessian times the step, and the gradient too if asked for. Each plane follows as best it can.
  Eigen::VectorXd slope_at(const Eigen::VectorXd& step, bool with_gradient) const {
    Eigen::VectorXd slope = Eigen::VectorXd::Zero(step.size());
    const std::vector<Vector6d> steps = about_origin(step);
    std::vector<Vector6d> slopes(nodes_.size(), Vector6d::Zero());
    std::vector<Eigen::Vector3d> pulls;
    for (const Landmark& landmark : landmarks_) {
      const Eigen::Vector3d rise = follow(landmark, step, steps, with_gradient, pulls);
      for (std::size_t i = 0; i < pulls.size(); ++i) {
        const Sighting& sighting = landmark.sightings[i];
        slopes[sighting.node] += landmark.by_node * (pulls[i] - sighting.hessian.cast<double>() * rise);
      }
      for (const auto& tie : landmark.ties) beam_part(slope, tie.beam) -= tie.hessian.cast<double>().transpose() * rise;
    }
    for (std::size_t node = 0; node < nodes_.size(); ++node) {
      part_of(slope, node) = to_origin(node).transpose() * slopes[node];
      for (const auto& [beam, hessian] : sums_.node_ties[node]) {
        part_of(slope, node) += hessian.cast<double>() * beam_part(step, beam);
        beam_part(slope, beam) += hessian.cast<double>().transpose() * part_of(step, node);
      }
    }
    for (int beam = 0; beam < kBeams; ++beam) {
      beam_part(slope, beam) += sums_.beam_hessians[beam] * beam_part(step, beam);
      if (with_gradient) beam_part(slope, beam) += sums_.beam_gradients.col(beam);
    }
    part_of(slope, 0).setZero();
    return slope;
  }

  /// A sparse likeness of the Hessian in the nodes: a spring from each sighting to the plane's next.
  void add_springs(BlockSystem& system) const {
    std::vector<std::map<std::uint32_t, Matrix6d>> springs(nodes_.size());
    for (const Landmark& landmark : landmarks_) {
      const Matrix6d direction = landmark.by_node.col(0) * landmark.by_node.col(0).transpose();
      for (std::size_t i = 1; i < landmark.sightings.size(); ++i) {
        const Sighting& a = landmark.sightings[i - 1];
        const Sighting& b = landmark.sightings[i];
        springs[b.node].try_emplace(a.node, Matrix6d::Zero()).first->second +=
            direction * (1 / (1 / a.hessian(0, 0) + 1 / b.hessian(0, 0)));
      }
    }
    for (std::size_t b = 0; b < springs.size(); ++b) {
      for (const auto& [a, spring] : springs[b]) {
        system.add_hessian(a, a, to_origin(a).transpose() * spring * to_origin(a));
        system.add_hessian(b, b, to_origin(b).transpose() * spring * to_origin(b));
        system.add_hessian(b, a, -to_origin(b).transpose() * spring * to_origin(a));
      }
    }
  }

  void move(Planes& planes, const Eigen::VectorXd& step) const {
    const std::vector<Vector6d> steps = about_origin(step);
    std::vector<Eigen::Vector3d> pulls;
    for (const Landmark& landmark : landmarks_) {
      const Eigen::Vector3f rise = follow(landmark, step, steps, true, pulls).cast<float>();
      Plane& plane = planes.sides[landmark.plane];
      plane.mean += (rise[0] * plane.axes.row(0)).cast<double>();
      plane.axes.row(0) = (Eigen::RowVector3f(1, -rise[1], -rise[2]) * plane.axes).normalized();
      plane.axes.row(1) = plane.axes.row(2).cross(plane.axes.row(0)).normalized();
      plane.axes.row(2) = plane.axes.row(0).cross(plane.axes.row(1));
    }
  }

 private:
  struct Landmark {
    std::size_t plane = 0;
    std::span<const Sighting> sightings;
    std::span<const BeamTie<3>> ties;
    /// Its transpose takes a node's step to the rise and the slopes of that node's points.
    Eigen::Matrix<double, 6, 3> by_node;
    Eigen::Matrix3d covariance;
  };

  Matrix6d to_origin(std::size_t node) const { return lever(-nodes_[node].position); }

  std::vector<Vector6d> about_origin(const Eigen::VectorXd& step) const {
    std::vector<Vector6d> steps;
    for (std::size_t i = 0; i < nodes_.size(); ++i) steps.emplace_back(to_origin(i) * part_of(step, i));
    return steps;
  }

  /// The plane's best step, and how each sighting pulls at it before that.
  static Eigen::Vector3d follow(const Landmark& landmark, const Eigen::VectorXd& step,
                                const std::vector<Vector6d>& steps, bool with_gradient,
                                std::vector<Eigen::Vector3d>& pulls) {
    pulls.resize(landmark.sightings.size());
    Eigen::Vector3d sum = Eigen::Vector3d::Zero();
    for (std::size_t i = 0; i < pulls.size(); ++i) {
      const Sighting& sighting = landmark.sightings[i];
      pulls[i] = sighting.hessian.cast<double>() * (landmark.by_node.transpose() * steps[sighting.node]);
      if (with_gradient) pulls[i] += sighting.gradient.cast<double>();
      sum += pulls[i];
    }
    for (const auto& tie : landmark.ties) sum += tie.hessian.cast<double>() * beam_part(step, tie.beam);
    return landmark.covariance * sum;
  }

  const Sightings& sums_;
  const std::vector<Pose>& nodes_;
  std::vector<Landmark> landmarks_;
};

Eigen::VectorXd solve_jointly(const PoseGraph& graph, const Sightings& sums, const PlaneEquations& surfaces) {
  const BlockSystem prior = graph.linearize();
  const Eigen::Index poses = prior.gradient().size();
  Eigen::VectorXd step = Eigen::VectorXd::Zero(poses + kBeamUnknowns);
  BlockSystem springs = graph.linearize();
  surfaces.add_springs(springs);
  if (!springs.factorize(1e-14)) return step;
  const auto precondition = [&](Eigen::VectorXd slope) {
    slope.head(poses) = springs.solve(slope.head(poses));
    for (int beam = 0; beam < kBeams; ++beam) {
      beam_part(slope, beam) = (sums.beam_hessians[beam].inverse() * beam_part(slope, beam)).eval();
    }
    return slope;
  };

  Eigen::VectorXd residual = -surfaces.slope_at(step, true);
  residual.head(poses) -= prior.gradient();
  Eigen::VectorXd direction = precondition(residual);
  double size = residual.dot(direction);
  const double settled = kSettled * size;
  const std::size_t most = kVisitsPerPoint * sums.points / (sums.sightings.size() + sums.plane_ties.size() + 1);
  for (std::size_t i = 0; i < most && size > settled; ++i) {
    Eigen::VectorXd slope = surfaces.slope_at(direction, false);
    slope.head(poses) += prior.hessian_times(direction.head(poses));
    const double length = size / direction.dot(slope);
    if (!(length > 0 && std::isfinite(length))) break;
    step += length * direction;
    residual -= length * slope;
    const Eigen::VectorXd preconditioned = precondition(residual);
    const double before = std::exchange(size, residual.dot(preconditioned));
    direction = preconditioned + size / before * direction;
  }
  return step;
}

}  // namespace

void adjust_stretches(const Sweeps& sweeps, const Path& path, PoseGraph graph, Matches& matches,
                      Adjustment& adjustment) {
  const Path present = path.moved_to(sweeps.ends(adjustment.knots));
  graph.nodes = present.graph().nodes;
  const Sightings sums = sightings_of(sweeps, present, matches, adjustment);
  const PlaneEquations surfaces(sums, matches.planes, present.graph().nodes);
  const Eigen::VectorXd step = solve_jointly(graph, sums, surfaces);
  surfaces.move(matches.planes, step);
  graph.move(step);
  sweeps.move(adjustment.knots, present.corrected(graph.nodes));
  adjustment.beams += step.tail(kBeamUnknowns).reshaped(2, kBeams).cast<float>();
}

}  // namespace tharsis::mapping
