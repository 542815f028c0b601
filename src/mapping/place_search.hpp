#pragma once

#include <map>
#include <optional>
#include <span>

#include "mapping/motion.hpp"
#include "mapping/verification.hpp"

namespace tharsis::mapping {

inline constexpr Tolerance kSamePlace{1.5, 0.15};

/// Finds where a small submap lies in a map.
class PlaceSearch {
 public:
  /// The submaps must outlive it.
  explicit PlaceSearch(std::span<const Submap> submaps) : submaps_(submaps) {}

  /// Where a hint comes from, which says how far it is believed.
  enum class Source {
    kOdometry,  ///< Unbroken since the last lock: only places within the tolerance compete.
    kUser,      ///< The whole map competes, but the hint chooses between places that fit alike.
    kGuess,     ///< Across a break: it is one more place to try, and decides nothing.
  };

  struct Hint {
    Pose T_map_query;
    Tolerance tolerance;
    Source source = Source::kOdometry;
  };

  struct Candidate {
    std::size_t submap = 0;
    Pose T_map_query;
    Share overlap;
    bool constrained = false;

    double score() const { return overlap.at_least(); }
  };

  /// Verified places, within the hint if there is one, the best first.
  std::vector<Candidate> candidates(const Submap& query, const std::optional<Hint>& hint);
  /// The best of those, if its overlap suffices and it has no rival.
  static std::optional<Pose> winner(std::span<const Candidate> ranked, bool (*suffices)(const Share&));
  /// T_map_query, if one place fits well and no other nearly as well.
  std::optional<Pose> find(const Submap& query, const std::optional<Hint>& hint);
  /// With a submap and the nearest others.
  Share overlap_at(const Submap& query, const Pose& T_map_query, std::size_t submap);

  /// The submaps with their paths' distances from a position in `map`, the nearest first.
  std::vector<std::pair<double, std::size_t>> by_distance(const Eigen::Vector3d& position) const;
  double distance_m(std::size_t submap, const Eigen::Vector3d& position) const;

  /// It holds until `forget_indices`.
  const SubmapIndex& index(std::size_t submap) { return indices_.try_emplace(submap, submaps_[submap]).first->second; }
  void forget_indices() { indices_.clear(); }

 private:
  std::vector<std::size_t> submaps_to_try(const Submap& query, const std::optional<Hint>& hint);
  Candidate verify(const Submap& query, std::size_t submap, const Pose& T_map_guess);

  std::span<const Submap> submaps_;
  std::map<std::size_t, SubmapIndex> indices_;
  /// Searches take turns through the submaps that the descriptor ranks low.
  std::size_t turn_ = 0;
  /// The submap that fitted best last time. It and its neighbours are tried again, whatever their rank.
  std::optional<std::size_t> favourite_;
};

}  // namespace tharsis::mapping
