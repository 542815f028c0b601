// The upper layer. Each stretch's points on a plane are summed once, as in BALM (Liu and Zhang, arXiv 2209.08854). The
// planes are then eliminated, but the dense matrix that this leaves is never formed: conjugate gradients only multiply
// by it, which takes time in proportion to the sums.

#include <algorithm>
#include <span>

#include "mapping/refinement.hpp"

namespace tharsis::mapping {
namespace {

/// A surface's roughness and a beam's bias do not average out: one stretch's points on a plane count as at most so
/// many.
constexpr float kIndependentPoints = 20;
/// A beam's bias is also shared by neighbouring planes. This weighs them against the odometry where they say little.
constexpr float kIndependentShare = 0.1F;
/// Of normal noise under the points' loss, which shrinks each residual's pull.
constexpr float kUsualChiSquare = 0.6F;
/// A plane that one stretch alone has seen can only confirm it.
constexpr float kLoneTrust = 1e-3F;
constexpr int kMostIterations = 150;
/// Of the squared residual at the start.
constexpr double kSettled = 1e-3;

/// A stretch's points on a plane. A step of the plane is its rise at the mean, and its two slopes.
struct Sighting {
  std::int32_t plane = 0;
  std::uint32_t node = 0;
  Eigen::Matrix3f hessian = Eigen::Matrix3f::Zero();
  Eigen::Vector3f gradient = Eigen::Vector3f::Zero();
};

/// By plane, and then by node.
std::vector<Sighting> sightings_of(const Sweeps& sweeps, const Path& path, const Sweeps::Knots& knots,
                                   const Planes& planes) {
  constexpr std::size_t kNever = -1;
  std::vector<Sighting> sightings;
  std::vector<std::size_t> latest(planes.planes.size(), kNever);
  Sweeps::Placed placed;
  std::vector<std::int32_t> indices;
  for (std::size_t scan = 0; scan < sweeps.size(); ++scan) {
    sweeps.place(scan, knots, planes, placed);
    planes.find(placed.base, placed.sensor, placed.points, indices);
    const Eigen::Vector3d corner = planes.corner_of(placed.base);
    const auto node = static_cast<std::uint32_t>(path.nearest_node(scan));
    for (std::size_t i = 0; i < indices.size(); ++i) {
      if (indices[i] == Planes::kNone) continue;
      std::size_t& at = latest[indices[i]];
      if (at == kNever || sightings[at].node != node) {
        at = sightings.size();
        sightings.push_back({indices[i], node});
      }
      const Plane& plane = planes.planes[indices[i]];
      Eigen::Vector3f row = plane.axes * (placed.points[i] - (plane.mean - corner).cast<float>());
      const float distance_m = std::exchange(row[0], 1);
      const Eigen::Vector3f weighted = weight_off(plane, distance_m) * row;
      sightings[at].hessian += weighted * row.transpose();
      sightings[at].gradient += weighted * distance_m;
    }
  }
  std::ranges::stable_sort(sightings, {}, &Sighting::plane);
  return sightings;
}

/// By the chi-square of each plane's heights, as the stretches see them.
void set_trust(const std::vector<Sighting>& sightings, Planes& planes) {
  struct Sums {
    float count = 0, weight = 0, height = 0, squares = 0;
  };
  std::vector<Sums> sums(planes.planes.size());
  for (const auto& [plane, node, hessian, gradient] : sightings) {
    Sums& sum = sums[plane];
    sum = {sum.count + 1, sum.weight + hessian(0, 0), sum.height + gradient[0],
           sum.squares + gradient[0] * gradient[0] / hessian(0, 0)};
  }
  for (std::size_t i = 0; i < sums.size(); ++i) {
    const auto& [count, weight, height, squares] = sums[i];
    planes.planes[i].trust = kLoneTrust;
    if (count < 2) continue;
    const float chi_square = (squares - height * height / weight) / (count - 1);
    planes.planes[i].trust = std::pow(std::max(1.F, chi_square / kUsualChiSquare), -2.F);
  }
}

std::vector<Sighting> weighed(std::vector<Sighting> sightings, const Planes& planes) {
  for (Sighting& sighting : sightings) {
    const Plane& plane = planes.planes[sighting.plane];
    const float share =
        kIndependentShare * plane.trust / (1 + sighting.hessian(0, 0) / plane.information / kIndependentPoints);
    sighting.hessian *= share;
    sighting.gradient *= share;
  }
  return sightings;
}

/// The planes' part of the equations in the nodes. Inside, a node's step turns about the map's origin.
class PlaneEquations {
 public:
  PlaneEquations(std::span<const Sighting> sightings, const Planes& planes, const std::vector<Pose>& nodes)
      : nodes_(nodes) {
    for (auto first = sightings.begin(); first != sightings.end();) {
      const auto end =
          std::find_if(first, sightings.end(), [&](const Sighting& one) { return one.plane != first->plane; });
      const Plane& plane = planes.planes[first->plane];
      const Eigen::Matrix3d axes = plane.axes.cast<double>();
      const Eigen::Vector3d normal = axes.row(0);
      Landmark landmark{{first, end}, Eigen::Matrix<double, 6, 3>::Zero(), {}};
      landmark.by_node.col(0) << normal, plane.mean.cross(normal);
      for (const int i : {1, 2}) landmark.by_node.col(i).tail<3>() = axes.row(i).transpose().cross(normal);
      // A trace of its own fit holds the slopes if the points have moved into a line.
      Eigen::Matrix3d hessian = 1e-4 * plane.trust * plane.information * Eigen::Vector3d(0, 1, 1).asDiagonal();
      for (; first != end; ++first) hessian += first->hessian.cast<double>();
      landmark.covariance = hessian.inverse();
      landmarks_.push_back(landmark);
    }
  }

  /// The Hessian times the step, and the gradient too if asked for. Each plane follows as best it can.
  Eigen::VectorXd slope_at(const Eigen::VectorXd& step, bool with_gradient) const {
    const std::vector<Vector6d> steps = about_origin(step);
    std::vector<Vector6d> slopes(nodes_.size(), Vector6d::Zero());
    std::vector<Eigen::Vector3d> pulls;
    for (const Landmark& landmark : landmarks_) {
      if (landmark.sightings.size() < 2) continue;
      const Eigen::Vector3d rise = follow(landmark, steps, with_gradient, pulls);
      for (std::size_t i = 0; i < pulls.size(); ++i) {
        const Sighting& sighting = landmark.sightings[i];
        slopes[sighting.node] += landmark.by_node * (pulls[i] - sighting.hessian.cast<double>() * rise);
      }
    }
    Eigen::VectorXd slope = Eigen::VectorXd::Zero(step.size());
    for (std::size_t i = 1; i < nodes_.size(); ++i) part_of(slope, i) = to_origin(i).transpose() * slopes[i];
    return slope;
  }

  /// A sparse likeness of the Hessian: a spring from each sighting to the plane's next.
  void add_springs(BlockSystem& system) const {
    std::vector<std::map<std::uint32_t, Matrix6d>> springs(nodes_.size());
    for (const Landmark& landmark : landmarks_) {
      const Matrix6d direction = landmark.by_node.col(0) * landmark.by_node.col(0).transpose();
      for (std::size_t i = 1; i < landmark.sightings.size(); ++i) {
        const Sighting& a = landmark.sightings[i - 1];
        const Sighting& b = landmark.sightings[i];
        springs[b.node].try_emplace(a.node, Matrix6d::Zero()).first->second +=
            direction / (1 / a.hessian(0, 0) + 1 / b.hessian(0, 0));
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

  /// The same sightings with any other weights, as they would be after the step.
  std::vector<Sighting> after(std::vector<Sighting> sightings, const Eigen::VectorXd& step) const {
    const std::vector<Vector6d> steps = about_origin(step);
    std::vector<Eigen::Vector3d> pulls;
    auto sighting = sightings.begin();
    for (const Landmark& landmark : landmarks_) {
      const Eigen::Vector3d rise = follow(landmark, steps, true, pulls);
      for (std::size_t i = 0; i < pulls.size(); ++i, ++sighting) {
        sighting->gradient +=
            sighting->hessian * (landmark.by_node.transpose() * steps[sighting->node] - rise).cast<float>();
      }
    }
    return sightings;
  }

  void move(Planes& planes, const Eigen::VectorXd& step) const {
    const std::vector<Vector6d> steps = about_origin(step);
    std::vector<Eigen::Vector3d> pulls;
    for (const Landmark& landmark : landmarks_) {
      const Eigen::Vector3f rise = follow(landmark, steps, true, pulls).cast<float>();
      Plane& plane = planes.planes[landmark.sightings.front().plane];
      plane.mean += (rise[0] * plane.axes.row(0)).cast<double>();
      plane.axes.row(0) = (Eigen::RowVector3f(1, -rise[1], -rise[2]) * plane.axes).normalized();
      plane.axes.row(1) = plane.axes.row(2).cross(plane.axes.row(0)).normalized();
      plane.axes.row(2) = plane.axes.row(0).cross(plane.axes.row(1));
    }
  }

 private:
  struct Landmark {
    std::span<const Sighting> sightings;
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
  static Eigen::Vector3d follow(const Landmark& landmark, const std::vector<Vector6d>& steps, bool with_gradient,
                                std::vector<Eigen::Vector3d>& pulls) {
    pulls.resize(landmark.sightings.size());
    Eigen::Vector3d sum = Eigen::Vector3d::Zero();
    for (std::size_t i = 0; i < pulls.size(); ++i) {
      const Sighting& sighting = landmark.sightings[i];
      pulls[i] = sighting.hessian.cast<double>() * (landmark.by_node.transpose() * steps[sighting.node]);
      if (with_gradient) pulls[i] += sighting.gradient.cast<double>();
      sum += pulls[i];
    }
    return landmark.covariance * sum;
  }

  const std::vector<Pose>& nodes_;
  std::vector<Landmark> landmarks_;
};

Eigen::VectorXd solve_jointly(const PoseGraph& graph, const PlaneEquations& surfaces) {
  const BlockSystem prior = graph.linearize();
  Eigen::VectorXd step = Eigen::VectorXd::Zero(prior.gradient().size());
  BlockSystem preconditioner = graph.linearize();
  surfaces.add_springs(preconditioner);
  if (!preconditioner.factorize(1e-14)) return step;

  Eigen::VectorXd residual = -prior.gradient() - surfaces.slope_at(step, true);
  Eigen::VectorXd direction = preconditioner.solve(residual);
  double size = residual.dot(direction);
  const double settled = kSettled * size;
  for (int i = 0; i < kMostIterations && size > settled; ++i) {
    const Eigen::VectorXd slope = prior.hessian_times(direction) + surfaces.slope_at(direction, false);
    const double length = size / direction.dot(slope);
    if (!(length > 0 && std::isfinite(length))) break;
    step += length * direction;
    residual -= length * slope;
    const Eigen::VectorXd preconditioned = preconditioner.solve(residual);
    const double before = std::exchange(size, residual.dot(preconditioned));
    direction = preconditioned + size / before * direction;
  }
  return step;
}

}  // namespace

void adjust_stretches(const Sweeps& sweeps, const Path& path, PoseGraph& graph, Sweeps::Knots& knots, Planes& planes) {
  const Path present = path.moved_to(sweeps.ends(knots));
  const std::vector<Pose>& nodes = graph.nodes = present.graph().nodes;
  const std::vector<Sighting> plain = sightings_of(sweeps, path, knots, planes);
  // Only what no step of the poses can explain counts against a plane. Else drift would silence the planes that show
  // it.
  std::vector<Sighting> sightings = weighed(plain, planes);
  {
    const PlaneEquations trial(sightings, planes, nodes);
    set_trust(trial.after(plain, solve_jointly(graph, trial)), planes);
  }
  sightings = weighed(plain, planes);
  const PlaneEquations surfaces(sightings, planes, nodes);
  const Eigen::VectorXd step = solve_jointly(graph, surfaces);
  surfaces.move(planes, step);
  graph.move(step);
  sweeps.move(knots, present.corrected(graph.nodes));
}

}  // namespace tharsis::mapping
