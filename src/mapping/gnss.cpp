#include "mapping/gnss.hpp"

#include <Eigen/Cholesky>
#include <GeographicLib/LocalCartesian.hpp>
#include <algorithm>
#include <numbers>
#include <span>

#include "mapping/gnss_fixes.hpp"
#include "mapping/statistics.hpp"

namespace tharsis::mapping {
namespace {

constexpr std::size_t kLeastFixes = 3;
/// Faster fixes repeat each other's errors.
constexpr double kShortestIntervalS = 0.09;
/// The accuracy of RTK, the best that a receiver can have.
constexpr double kLeastDeviationM = 0.02;
/// The accuracy of a receiver without corrections, for one that states none.
constexpr double kUsualDeviationM = 3;
/// Of the length of a three-dimensional standard normal error: the median, and what 1 in 1000 exceeds.
constexpr double kMedianError = 1.54;
constexpr double kLargestError = 4.03;
/// More rejections than these, in all or in a row, are not a receiver's jumps.
constexpr double kUsualRejectedShare = 0.2;
constexpr std::size_t kUsualRejectedRun = 4;
constexpr double kUsualRejectedS = 3;
/// Multipath and the atmosphere move a receiver's error at about this speed, so one of 3 m lasts for a minute.
constexpr double kWanderM_S = 0.05;
/// A run that is shorter than that still shows its direction, as the error has had little time to change.
constexpr double kLeastIndependentFixes = 4;
/// Among buildings, fixes can be off by this many of their standard deviations for minutes.
constexpr double kMultipathError = 10;
/// Without an IMU, floors and walls tell up to within the camber of a road, 2 %.
constexpr double kGroundTiltRad = 0.02;

struct Located {
  GnssFix fix;
  PoseGraph::Fix factor;
};

/// Receivers without a fix send NaN or zeros.
bool is_position(const GnssFix& fix) {
  return std::abs(fix.latitude_deg) <= 90 && std::abs(fix.longitude_deg) <= 360 && std::abs(fix.height_m) < 1e6 &&
         (fix.latitude_deg != 0 || fix.longitude_deg != 0) && fix.covariance_m2.allFinite();
}

Eigen::Matrix3d whitening_of(const GnssFix& fix) {
  const Eigen::Matrix3d floor = kLeastDeviationM * kLeastDeviationM * Eigen::Matrix3d::Identity();
  const Eigen::LLT<Eigen::Matrix3d> root(fix.covariance_m2 + floor);
  if (fix.covariance_m2.diagonal().minCoeff() <= 0 || root.info() != Eigen::Success) {
    return (Eigen::Vector3d(1, 1, 0.5) / kUsualDeviationM).asDiagonal();
  }
  return root.matrixL().solve(Eigen::Matrix3d::Identity());
}

/// Ties each fix that falls among the scans to a node.
std::vector<Located> locate(const Path& path, const std::vector<GnssFix>& fixes, const Eigen::Vector3d& p_lidar_gnss) {
  std::vector<Located> located;
  const std::vector<Path::Scan>& scans = path.scans();
  for (std::size_t i = 1; i < scans.size(); ++i) {
    const Path::Scan& before = scans[i - 1];
    const double gap_s = seconds_between(before.stamp_ns, scans[i].stamp_ns);
    if (gap_s <= 0 || gap_s > kLongestGapS) continue;
    auto fix = std::ranges::lower_bound(fixes, before.stamp_ns, {}, &GnssFix::stamp_ns);
    for (; fix != fixes.end() && fix->stamp_ns <= scans[i].stamp_ns; ++fix) {
      if (!located.empty() && seconds_between(located.back().fix.stamp_ns, fix->stamp_ns) < kShortestIntervalS)
        continue;
      const Pose T_odom_lidar = interpolate(before.T_odom_lidar, scans[i].T_odom_lidar,
                                            seconds_between(before.stamp_ns, fix->stamp_ns) / gap_s);
      const Eigen::Vector3d p_node = path.scan_of(before.node).T_odom_lidar.inverse() * (T_odom_lidar * p_lidar_gnss);
      located.push_back({*fix, {before.node, p_node, Eigen::Vector3d::Zero(), whitening_of(*fix)}});
    }
  }
  return located;
}

/// A first-order Gauss-Markov error gives one independent sample in twice its correlation time.
void share_weights(std::vector<Located>& located) {
  std::vector<double> steps_s;
  for (std::size_t i = 1; i < located.size(); ++i) {
    steps_s.push_back(std::abs(seconds_between(located[i - 1].fix.stamp_ns, located[i].fix.stamp_ns)));
  }
  const double step_s = median_of(std::move(steps_s));
  const double least_share = kLeastIndependentFixes / static_cast<double>(located.size());
  for (Located& one : located) {
    const double correlation_s = 1 / one.factor.whitening(0, 0) / kWanderM_S;
    one.factor.share = std::min(std::max(step_s / (2 * correlation_s), least_share), 1.0);
  }
}

/// The fixes of a straight drive leave the roll about it open. Every node gets the same up, so this bends nothing.
void add_ground_vertical(PoseGraph& graph) {
  const Eigen::Vector3d up = graph.T_world_map.rotation.conjugate() * Eigen::Vector3d::UnitZ();
  const double deviation_rad = kGroundTiltRad * std::sqrt(graph.nodes.size());
  for (std::size_t node = 0; node < graph.nodes.size(); ++node) {
    graph.gravity.push_back({node, graph.nodes[node].rotation.conjugate() * up, deviation_rad});
  }
}

Eigen::Vector3d enu_of(const GeographicLib::LocalCartesian& frame, const GnssFix& fix) {
  Eigen::Vector3d p_enu;
  frame.Forward(fix.latitude_deg, fix.longitude_deg, fix.height_m, p_enu.x(), p_enu.y(), p_enu.z());
  return p_enu;
}

/// The first fix that is not far from all the others.
GnssFix origin_of(std::vector<Located> located, double travel_m) {
  const std::vector<Located> in_order = located;
  std::ranges::stable_sort(located, {}, [](const Located& one) { return one.fix.latitude_deg; });
  const GnssFix& typical = located[located.size() / 2].fix;
  const GeographicLib::LocalCartesian frame(typical.latitude_deg, typical.longitude_deg, typical.height_m);
  const auto is_near = [&](const Located& one) { return enu_of(frame, one.fix).norm() < travel_m + 1000; };
  return std::ranges::find_if(in_order, is_near)->fix;
}

double median_error(const PoseGraph& graph) {
  std::vector<double> errors;
  for (const PoseGraph::Fix& fix : graph.fixes) errors.push_back(graph.error_of(fix));
  return median_of(std::move(errors));
}

/// Tries the headings with the map kept level. Medians make it blind to jumps.
void place_roughly(PoseGraph& graph) {
  constexpr int kHeadings = 180;
  const Eigen::Quaterniond level = graph.T_world_map.rotation;
  Pose best;
  double least = std::numeric_limits<double>::infinity();
  for (int heading = 0; heading < kHeadings; ++heading) {
    Pose& pose = graph.T_world_map;
    pose.rotation = so3::exp({0, 0, 2 * std::numbers::pi * heading / kHeadings}) * level;
    std::array<std::vector<double>, 3> translations;
    for (const PoseGraph::Fix& fix : graph.fixes) {
      const Eigen::Vector3d translation = fix.p_world - pose.rotation * (graph.nodes[fix.node] * fix.p_node);
      for (int axis = 0; axis < 3; ++axis) translations[axis].push_back(translation[axis]);
    }
    for (int axis = 0; axis < 3; ++axis) pose.position[axis] = median_of(translations[axis]);
    if (const double error = median_error(graph); error < least) {
      least = error;
      best = pose;
    }
  }
  graph.T_world_map = best;
}

/// Narrows the robust loss as the fit improves. Returns the median error.
double settle(PoseGraph& graph) {
  double error = median_error(graph);
  for (double before = std::numeric_limits<double>::infinity(); error < 0.7 * before && before > kMedianError;) {
    graph.fix_reach = 2 * std::max(error, kMedianError);
    graph.solve();
    before = std::exchange(error, median_error(graph));
  }
  return error;
}

/// The odometry's guess across a break is mostly right, and then far better than the fixes. So it is held as firmly as
/// an ordinary step, until the fixes show that it is wrong.
void hold_breaks(const std::vector<std::size_t>& sections, PoseGraph& graph) {
  std::vector<std::pair<double, std::size_t>> steps;
  for (const PoseGraph::Edge& edge : graph.odometry) steps.emplace_back(edge.motion.covariance.trace(), edge.from);
  if (steps.empty()) return;
  const Matrix6d ordinary = graph.odometry[median_of(std::move(steps)).second].motion.covariance;
  for (const std::size_t first : std::span(sections).subspan(1)) {
    graph.odometry[first - 1].motion = {graph.nodes[first - 1].inverse() * graph.nodes[first], ordinary};
  }
}

/// A section that misses its fixes by more than multipath can, and fits them much better elsewhere, starts there. It
/// takes the later ones along, and the breaks before it give way.
void place_sections(const std::vector<std::size_t>& sections, PoseGraph& graph) {
  const Eigen::Quaterniond level = graph.T_world_map.rotation;
  place_roughly(graph);
  if (sections.size() == 1) return;
  const std::vector<PoseGraph::Edge> loose = graph.odometry;
  hold_breaks(sections, graph);
  PoseGraph part = graph;
  settle(part);
  graph.T_world_map = part.T_world_map;
  const Pose T_map_first = graph.nodes.front();
  std::size_t last_placed = 0;
  for (std::size_t i = 0; i < sections.size(); ++i) {
    const auto fix_at = [&](std::size_t node) {
      return std::ranges::lower_bound(graph.fixes, node, {}, &PoseGraph::Fix::node);
    };
    part.fixes.assign(fix_at(sections[i]), fix_at(i + 1 < sections.size() ? sections[i + 1] : graph.nodes.size()));
    if (part.fixes.size() < kLeastFixes) continue;
    const std::size_t since = std::exchange(last_placed, i);
    part.nodes = graph.nodes;
    part.T_world_map = graph.T_world_map;
    const double error = median_error(part);
    if (error < kMultipathError) continue;
    part.T_world_map.rotation = level;
    place_roughly(part);
    for (std::size_t k = since + 1; k <= i; ++k) graph.odometry[sections[k] - 1] = loose[sections[k] - 1];
    if (error < 1.5 * median_error(part)) continue;
    const Pose move = graph.T_world_map.inverse() * part.T_world_map;
    for (std::size_t node = sections[i]; node < graph.nodes.size(); ++node)
      graph.nodes[node] = move * graph.nodes[node];
  }
  // The first node defines `map`, so the world moves in its stead.
  const Pose back = T_map_first * graph.nodes.front().inverse();
  for (Pose& node : graph.nodes) node = back * node;
  graph.T_world_map = graph.T_world_map * back.inverse();
}

bool rejects_too_many(std::span<const Located> located, const PoseGraph& graph, double limit) {
  double rejected = 0;
  std::size_t run = 0;
  for (std::size_t i = 0; i < located.size(); ++i) {
    run = graph.error_of(located[i].factor) > limit ? run + 1 : 0;
    rejected += run > 0 ? 1 : 0;
    if (run > kUsualRejectedRun &&
        seconds_between(located[i + 1 - run].fix.stamp_ns, located[i].fix.stamp_ns) > kUsualRejectedS) {
      return true;
    }
  }
  return rejected > kUsualRejectedShare * static_cast<double>(located.size());
}

double heading_deviation_rad(const PoseGraph& graph) {
  Eigen::Vector2d sum = Eigen::Vector2d::Zero();
  double squares = 0;
  double weights = 0;
  for (const PoseGraph::Fix& fix : graph.fixes) {
    const Eigen::Vector2d at = (graph.T_world_map * (graph.nodes[fix.node] * fix.p_node)).head<2>();
    const double weight = fix.whitening.leftCols<2>().squaredNorm() / 2 * fix.share;
    sum += weight * at;
    squares += weight * at.squaredNorm();
    weights += weight;
  }
  return 1 / std::sqrt(std::max(squares - sum.squaredNorm() / weights, 1e-9));
}

}  // namespace

void georeference(const Path& path, std::vector<GnssFix> fixes, const Eigen::Vector3d& p_lidar_gnss, PoseGraph& graph,
                  OptimizedTrack& track) {
  std::ranges::move(complete_fixes(fixes), std::back_inserter(track.warnings));
  track.fixes_rejected = std::erase_if(fixes, [](const GnssFix& fix) { return !is_position(fix); });
  std::ranges::stable_sort(fixes, {}, &GnssFix::stamp_ns);
  std::vector<Located> located = locate(path, fixes, p_lidar_gnss);
  if (located.size() < kLeastFixes) {
    track.warnings.emplace_back(
        "fewer than 3 GNSS fixes fall within the scans' time, so the track is not georeferenced: check the receiver's "
        "status and clock");
    return;
  }
  const GnssFix origin = origin_of(located, path.between(0, graph.nodes.size() - 1).travel_m);
  const GeographicLib::LocalCartesian frame(origin.latitude_deg, origin.longitude_deg, origin.height_m);
  share_weights(located);
  if (graph.gravity.empty()) add_ground_vertical(graph);
  for (Located& one : located) {
    one.factor.p_world = enu_of(frame, one.fix);
    graph.fixes.push_back(one.factor);
  }

  place_sections(path.sections(), graph);
  double error = settle(graph);
  // If most fixes disagree with the odometry and bending it cures that, it drifts more than its covariances say.
  for (int round = 0; round < 3 && error > 1.3 * kMedianError; ++round) {
    PoseGraph looser = graph;
    looser.odometry_slack *= 30;
    const double looser_error = settle(looser);
    if (looser_error > 0.8 * error) break;
    graph = std::move(looser);
    error = looser_error;
  }
  const double limit = kLargestError * std::max(1.0, error / kMedianError);
  if (rejects_too_many(located, graph, limit)) {
    track.warnings.emplace_back(
        "many GNSS fixes, or several seconds of them in a row, were rejected, so either they or the track are wrong "
        "there: compare track.geojson with the fixes");
  }
  track.fixes_rejected +=
      std::erase_if(graph.fixes, [&](const PoseGraph::Fix& fix) { return graph.error_of(fix) > limit; });
  track.fixes_used = graph.fixes.size();
  // Fixes that miss by more than they state count for that much less.
  for (PoseGraph::Fix& fix : graph.fixes) fix.share *= std::pow(kLargestError / limit, 2);
  graph.fix_reach = 2 * limit;
  graph.solve();

  track.georeference = {origin.latitude_deg, frame.LongitudeOrigin(), origin.height_m, graph.T_world_map.isometry()};
  if (heading_deviation_rad(graph) > 0.1) {
    track.warnings.emplace_back("the track is too short for the GNSS fixes to tell its heading to within 6 degrees");
  }
  if (error > 3 * kMedianError) {
    track.warnings.emplace_back(
        "the GNSS fixes miss the track by far more than they state: check their clock and the antenna's position");
  }
}

}  // namespace tharsis::mapping
