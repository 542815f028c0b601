#pragma once

#include <map>
#include <optional>
#include <span>

#include "mapping/matching.hpp"

namespace tharsis::mapping {

/// Finds where a small submap lies in a map.
class PlaceSearch {
 public:
  /// The submaps must outlive it.
  explicit PlaceSearch(std::span<const Submap> submaps) : submaps_(submaps) {}

  struct Hint {
    Pose T_map_query;
    Tolerance tolerance;
    /// It may be wrong beyond its tolerance, so the rest of the map competes too.
    bool doubtful = false;
  };

  /// T_map_query, if one place fits well and no other nearly as well.
  std::optional<Pose> find(const Submap& query, const std::optional<Hint>& hint);

  /// The submaps with their paths' distances from a position in `map`, the nearest first.
  std::vector<std::pair<double, std::size_t>> by_distance(const Eigen::Vector3d& position) const;
  double distance_m(std::size_t submap, const Eigen::Vector3d& position) const;

  /// It holds until `forget_targets`.
  const Target& target(std::size_t submap) { return targets_.try_emplace(submap, submaps_[submap]).first->second; }
  void forget_targets() { targets_.clear(); }

 private:
  struct Candidate {
    std::size_t submap = 0;
    Pose T_map_query;
    double score = 0;
    bool constrained = false;
  };

  std::vector<std::size_t> submaps_to_try(const Submap& query, const std::optional<Hint>& hint);
  Candidate verify(const Submap& query, const Candidate& guess);
  /// Verified places, within the hint if there is one, the best first.
  std::vector<Candidate> candidates(const Submap& query, const std::optional<Hint>& hint);
  static std::optional<Pose> winner(std::span<const Candidate> ranked, double least_overlap);

  std::span<const Submap> submaps_;
  std::map<std::size_t, Target> targets_;
  /// Searches take turns through the submaps that the descriptor ranks low.
  std::size_t turn_ = 0;
  /// The submap that fitted best last time. It and its neighbours are tried again, whatever their rank.
  std::optional<std::size_t> favourite_;
};

}  // namespace tharsis::mapping
