#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "io/bag/messages.hpp"

namespace tharsis::io {

/// The frames of tf, for finding how sensors are mounted. Of each link it keeps one pose, and whether it has moved.
/// As in tf2, the latest value of a static link holds.
class TfTree {
 public:
  struct Chain {
    Eigen::Isometry3d T_target_source = Eigen::Isometry3d::Identity();
    /// From the target to the source.
    std::vector<std::string> frames;
    /// All links come from tf_static, so that no later message can show them to move.
    bool is_static = true;
    bool moves = false;
    /// A static link has had another value.
    bool was_replaced = false;

    std::string text() const;
  };

  /// Adds a message of a tf topic. True if that has changed any chain.
  bool add(const Topic& topic, std::string_view bytes);

  /// Nothing links a frame that has no name, not even to itself.
  std::optional<Chain> find(const std::string& target, const std::string& source) const;

  std::vector<std::string> frames() const;
  /// One line for each link.
  std::vector<std::string> describe() const;

 private:
  struct Edge {
    TfLink link;
    bool is_static = false;
    bool moves = false;
    bool was_replaced = false;
  };

  /// From a frame to its root.
  std::vector<const Edge*> ancestry(const std::string& frame) const;

  /// By child.
  std::map<std::string, Edge> edges_;
};

bool is_static_tf(const Topic& topic);

}  // namespace tharsis::io
