#include "mapping/extension.hpp"

#include <algorithm>

#include "mapping/loop_finder.hpp"
#include "mapping/registration.hpp"

namespace tharsis::mapping {
namespace {

using Link = PoseGraph::Link;

/// Of a submap: two steps from place to place, which stay within the reach of a map that ends where they start.
constexpr double kGlimpseFullness = 0.2;
constexpr std::size_t kBeamsPerNode = 500;
/// A lock that asks for an unlikely correction must last for this many nodes.
constexpr std::ptrdiff_t kLeastWitnesses = 3;

Link link_at(const Path& path, std::size_t index, const Motion& in_map) {
  const Path::Scan& scan = path.scans()[index];
  return {scan.node, in_map * Motion{scan.T_odom_lidar.inverse() * path.scan_of(scan.node).T_odom_lidar}};
}

/// Where a link puts another node, by the graph's poses and the odometry's covariances.
Motion predicted_by(const Link& link, std::size_t node, const Path& path, const PoseGraph& graph) {
  Motion way = link.node <= node ? path.between(link.node, node) : path.between(node, link.node).inverse();
  way.T_a_b = graph.nodes[link.node].inverse() * graph.nodes[node];
  return link.in_map * way;
}

/// At the map's edge, a place that only looks right may hold a lock for a moment.
void drop_brief_locks(const Path& path, PoseGraph& graph) {
  const auto parts = [&](const Link& earlier, const Link& later) {
    const Motion predicted = predicted_by(earlier, later.node, path, graph);
    return !likely(predicted).admits(predicted.T_a_b, later.in_map.T_a_b);
  };
  std::vector<Link> kept;
  for (auto first = graph.links.begin(); first != graph.links.end();) {
    const auto last = std::adjacent_find(first, graph.links.end(), parts);
    const auto end = last == graph.links.end() ? last : last + 1;
    if (kept.empty() || end - first >= kLeastWitnesses || !parts(kept.back(), *first))
      kept.insert(kept.end(), first, end);
    first = end;
  }
  graph.links = std::move(kept);
}

void solve_linked(const Path& path, PoseGraph& graph) {
  if (graph.links.empty()) return;
  for (std::size_t i = 1; i < graph.links.size(); ++i) {
    const Link& link = graph.links[i];
    const Motion predicted =
        predicted_by({graph.links[i - 1].node, {graph.links[i - 1].in_map.T_a_b}}, link.node, path, graph);
    const Motion measured{link.in_map.T_a_b, link.in_map.covariance + graph.links[i - 1].in_map.covariance};
    graph.odometry_slack = std::max(graph.odometry_slack, surprise_of(measured, predicted));
  }

  // Each node starts where the last link puts it, so that no drift, however large, makes a link look false.
  const auto correction = [&](const Link& link) { return link.in_map.T_a_b * graph.nodes[link.node].inverse(); };
  Pose T_map_run = correction(graph.links.front());
  graph.T_world_map = graph.T_world_map * T_map_run.inverse();
  auto next = graph.links.begin();
  for (std::size_t node = 0; node < graph.nodes.size(); ++node) {
    if (next != graph.links.end() && next->node == node) T_map_run = correction(*next++);
    graph.nodes[node] = T_map_run * graph.nodes[node];
  }
  graph.solve();
}

}  // namespace

std::optional<Motion> Extension::locate(const Frame& frame) {
  const Estimate estimate = localizer.add_frame(frame);
  if (!localizer.locked() || !is_tracked(estimate)) return std::nullopt;
  return Motion{Pose::from(estimate.T_odom_lidar), estimate.covariance};
}

void Extension::link(const Path& path, const Motion& in_map) {
  // The localiser's later pose holds what it knew at the earlier one.
  if (!links_.empty() && path.scans()[links_.back().first].node == path.scans().back().node) links_.pop_back();
  links_.emplace_back(path.scans().size() - 1, in_map);
}

void Extension::add(const Path& path, const Keyframe& keyframe) {
  if (keyframe.points.empty()) return;
  const std::size_t scan = path.scans().size() - 1;
  if (beams_.empty() || path.scans()[beams_.back().scan].node != path.scans().back().node) {
    Beams& beams = beams_.emplace_back(Beams{scan, {}});
    for (std::size_t i = 0; i < keyframe.points.size(); i += keyframe.points.size() / kBeamsPerNode + 1) {
      beams.points.push_back(keyframe.points[i]);
    }
  }
  if (builder_.fullness() >= kGlimpseFullness) end_glimpse();
  if (builder_.keyframes() == 0) begun_ = {scan, path.scans().back().T_odom_lidar};
  builder_.add(keyframe, path.scans().back().T_odom_lidar);
}

Glimpse Extension::open_glimpse() const {
  Glimpse glimpse{begun_.first, builder_.build()};
  glimpse.submap.pose = begun_.second.inverse() * glimpse.submap.pose;
  return glimpse;
}

void Extension::end_glimpse() {
  if (builder_.keyframes() == 0) return;
  if (glimpses_.size() == 2) glimpses_.pop_back();
  glimpses_.push_back(open_glimpse());
  builder_.clear();
}

void Extension::link_ends(const Path& path, const SubmapsAt& submaps_at, PoseGraph& graph) const {
  std::vector<Glimpse> glimpses = glimpses_;
  if (builder_.keyframes() > 0) glimpses.push_back(open_glimpse());
  PlaceSearch search(saved_);
  const auto add_link = [&](const Glimpse& glimpse, const Pose& T_map_query) {
    const std::size_t nearest = search.by_distance(T_map_query.position).front().second;
    const Pose& T_map_submap = saved_[nearest].pose;
    const Motion found =
        register_submap(glimpse.submap, search.index(nearest), T_map_submap.inverse() * T_map_query).motion;
    const Link link = link_at(path, glimpse.scan, Motion{T_map_submap} * found * Motion{glimpse.submap.pose.inverse()});
    graph.links.insert(std::ranges::lower_bound(graph.links, link.node, {}, &Link::node), link);
  };

  const std::vector<Pose> poses = path.corrected(graph.nodes);
  const std::vector<Submap> submaps = graph.links.empty() ? submaps_at(poses) : std::vector<Submap>();
  for (auto glimpse = glimpses.begin(); glimpse != glimpses.end() && graph.links.empty(); ++glimpse) {
    if (const std::optional<Pose> found = place_in_hindsight(saved_, *glimpse, {poses, submaps, beams_}))
      add_link(*glimpse, *found);
  }
  if (graph.links.empty()) return;
  for (const Glimpse& glimpse : glimpses) {
    const std::size_t node = path.scans()[glimpse.scan].node;
    const auto nodes_apart = [&](const Link& link) { return std::max(link.node, node) - std::min(link.node, node); };
    const Link nearest = std::ranges::min(graph.links, {}, nodes_apart);
    if (nearest.node == node) continue;
    const Motion predicted = predicted_by(nearest, node, path, graph);
    const Pose T_map_query = predicted.T_a_b * graph.nodes[node].inverse() * poses[glimpse.scan] * glimpse.submap.pose;
    if (const auto found = search.find(glimpse.submap, {{T_map_query, likely(predicted)}})) add_link(glimpse, *found);
  }
}

void Extension::join(const Path& path, const SubmapsAt& submaps_at, PoseGraph& graph, OptimizedTrack& track) const {
  const auto joined = [&](bool with_locks) {
    PoseGraph linked = graph;
    if (with_locks) {
      for (const auto& [scan, in_map] : links_) linked.links.push_back(link_at(path, scan, in_map));
    }
    drop_brief_locks(path, linked);
    link_ends(path, submaps_at, linked);
    solve_linked(path, linked);
    return linked;
  };
  PoseGraph best = joined(true);
  const std::vector<Pose> poses = path.corrected(best.nodes);
  const std::vector<Submap> submaps = submaps_at(poses);
  const FinishedRun run{poses, submaps, beams_};
  PlaceSearch search(saved_);
  if (links_.empty() && !best.links.empty()) {
    track.warnings.emplace_back(
        "the scans meet the saved map only at their start or end, so trajectory.tum stays in the odometry's frame: "
        "check the seam, and overlap by 10 m next time");
  } else if (!links_.empty() && finds_another_place(search, {}, run)) {
    // Outside the map, the localiser may lock on a place that looks alike.
    PoseGraph by_ends = joined(false);
    if (!by_ends.links.empty() || passes_through_walls(saved_, search, {}, links_.front().first, run)) {
      best = std::move(by_ends);
      track.warnings.emplace_back(
          "the place that was found in the saved map during the run proved doubtful and was not used: do not trust "
          "trajectory.tum, and check the seam");
    } else {
      track.warnings.emplace_back(
          "the scans fit the saved map only in part: either the place has changed, or they were joined to one that "
          "looks like it; check the result");
    }
  }
  graph = std::move(best);
  track.map_links = graph.links.size();
}

}  // namespace tharsis::mapping
