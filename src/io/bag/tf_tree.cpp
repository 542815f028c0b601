#include "io/bag/tf_tree.hpp"

#include <algorithm>
#include <set>

#include "io/calibration.hpp"
#include "io/limits.hpp"

namespace tharsis::io {
namespace {

// Joint states that are published for a fixed mount jitter a little.
bool is_same_mount(const TfLink& a, const TfLink& b) {
  constexpr double kToleranceM = 0.002;
  constexpr double kToleranceRad = 0.002;
  return a.parent == b.parent &&
         (a.T_parent_child.translation() - b.T_parent_child.translation()).norm() < kToleranceM &&
         (a.T_parent_child.linear() - b.T_parent_child.linear()).cwiseAbs().maxCoeff() < kToleranceRad;
}

}  // namespace

bool is_static_tf(const Topic& topic) { return topic.name.ends_with("tf_static"); }

std::string TfTree::Chain::text() const {
  if (frames.size() == 1) return fmt::format("none needed: both are in '{}'", frames[0]);
  std::string text;
  for (std::size_t i = 0; i < frames.size(); ++i) text += (i > 0 ? " - " : "") + frames[i];
  return text;
}

bool TfTree::add(const Topic& topic, std::string_view bytes) {
  const bool is_static = is_static_tf(topic);
  bool changed = false;
  for (const TfLink& link : decode_tf(topic, bytes)) {
    const auto [entry, is_new] = edges_.emplace(link.child, Edge{link, is_static});
    Edge& edge = entry->second;
    if (is_new || (is_static && !edge.is_static)) {
      edge = {link, is_static};
      changed = true;
    } else if (is_static) {
      edge.was_replaced = edge.was_replaced || !is_same_mount(edge.link, link);
      edge.link = link;
      changed = true;
    } else if (!edge.is_static && !edge.moves && !is_same_mount(edge.link, link)) {
      edge.moves = changed = true;
    }
  }
  check_limit(edges_.size(), kMaxNames, "tf", "frames");
  return changed;
}

std::vector<const TfTree::Edge*> TfTree::ancestry(const std::string& frame) const {
  // Links that form a ring have no root.
  constexpr std::size_t kDeepest = 200;
  std::vector<const Edge*> path;
  for (auto edge = edges_.find(frame); edge != edges_.end() && path.size() < kDeepest;) {
    if (std::find(path.begin(), path.end(), &edge->second) != path.end()) break;
    path.push_back(&edge->second);
    edge = edges_.find(edge->second.link.parent);
  }
  return path;
}

std::optional<TfTree::Chain> TfTree::find(const std::string& target, const std::string& source) const {
  if (target.empty() || source.empty()) return std::nullopt;
  std::vector<const Edge*> up = ancestry(target);
  std::vector<const Edge*> down = ancestry(source);
  const auto frame_at = [](const std::vector<const Edge*>& path, std::size_t steps, const std::string& start) {
    return steps == 0 ? std::string_view(start) : std::string_view(path[steps - 1]->link.parent);
  };
  for (std::size_t i = 0; i <= up.size(); ++i) {
    for (std::size_t j = 0; j <= down.size(); ++j) {
      if (frame_at(up, i, target) != frame_at(down, j, source)) continue;
      Chain chain{Eigen::Isometry3d::Identity(), {target}};
      for (std::size_t step = 0; step < i + j; ++step) {
        const bool climbs = step < i;
        const Edge& edge = climbs ? *up[step] : *down[i + j - 1 - step];
        chain.T_target_source =
            chain.T_target_source * (climbs ? edge.link.T_parent_child.inverse() : edge.link.T_parent_child);
        chain.frames.push_back(climbs ? edge.link.parent : edge.link.child);
        chain.is_static = chain.is_static && edge.is_static;
        chain.moves = chain.moves || edge.moves;
        chain.was_replaced = chain.was_replaced || edge.was_replaced;
      }
      return chain;
    }
  }
  return std::nullopt;
}

std::vector<std::string> TfTree::frames() const {
  std::set<std::string> names;
  for (const auto& entry : edges_) names.insert({entry.second.link.parent, entry.first});
  return {names.begin(), names.end()};
}

std::vector<std::string> TfTree::describe() const {
  std::vector<std::string> lines;
  for (const auto& [child, edge] : edges_) {
    const std::string kind = edge.was_replaced ? "static, last of several" : edge.is_static ? "static" : "constant";
    lines.push_back(fmt::format("{} -> {}  {}", edge.link.parent, child,
                                edge.moves ? "moving" : kind + " " + pose_text(edge.link.T_parent_child)));
  }
  std::sort(lines.begin(), lines.end());
  return lines;
}

}  // namespace tharsis::io
