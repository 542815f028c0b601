#include "mapping/revisits.hpp"

#include <algorithm>
#include <deque>

#include "mapping/place_search.hpp"
#include "mapping/registration.hpp"

namespace tharsis::mapping {
namespace {

/// In outline cells. Places are two apart, so this is the same way, give or take a lane.
constexpr float kSameWayCells = 3;
/// Half a submap: the gap that two later ones may leave between them.
constexpr float kNearCells = 10;
/// With fewer places on the same way, two submaps only follow or cross each other.
constexpr std::ptrdiff_t kLeastShared = 3;
constexpr std::size_t kWitnesses = 6;

/// A submap beside the later ones around it.
class Comparison {
 public:
  Comparison(const Submap& earlier, const std::deque<Submap>& later)
      : earlier_(earlier), gaps_m_(earlier.places.size(), std::numeric_limits<float>::infinity()) {
    for (const Submap& other : later) {
      const Pose T_other_earlier = other.pose.inverse() * earlier.pose;
      const Eigen::Isometry3f move = T_other_earlier.isometry().cast<float>();
      const float middle_m = other.distance_to_path_m(move * earlier.middle().position);
      if (middle_m > 3 * kNearCells * earlier.cell_m()) continue;
      near_.emplace_back(middle_m, &other);
      for (std::size_t i = 0; i < gaps_m_.size(); ++i) {
        gaps_m_[i] = std::min(gaps_m_[i], other.distance_to_path_m(move * earlier.places[i].position));
      }
    }
    std::ranges::stable_sort(near_, {}, &Neighbour::first);
    near_.resize(std::min(near_.size(), kWitnesses));
  }

  /// What is still wanted of it.
  std::optional<Submap> remainder() {
    const auto shared = std::ranges::count_if(gaps_m_, [&](float gap_m) { return is_same_way(gap_m); });
    const bool retraced = shared >= std::min(kLeastShared, std::ssize(gaps_m_));
    const bool surrounded = std::ranges::max(gaps_m_) < std::min(kNearCells * earlier_.cell_m(), earlier_.range_m);
    if (!retraced && !surrounded) return earlier_;
    const Share seen_again = agreement();
    if (surrounded && seen_again.reaches(kUnchangedOverlap)) return std::nullopt;
    // The same way may show another place, to a sensor that looks the other way or from behind a wall.
    if (!retraced || !seen_again.reaches(0.5)) return earlier_;
    // The later ones have been trimmed too, which leaves gaps of up to twice that.
    if (is_same_way(std::ranges::max(gaps_m_) / 2)) return std::nullopt;
    return trimmed();
  }

 private:
  using Neighbour = std::pair<float, const Submap*>;

  bool is_same_way(float gap_m) const { return gap_m < kSameWayCells * earlier_.cell_m(); }

  Share agreement() {
    for (const auto& [distance_m, other] : near_) {
      witnesses_.push_back({&indices_.emplace_back(*other), other->pose.inverse() * earlier_.pose});
    }
    const Share as_placed = overlap(earlier_, witnesses_);
    if (as_placed.reaches(kUnchangedOverlap)) return as_placed;
    // Without loop closure, the odometry's drift lies between two visits.
    for (auto& [index, T_other_earlier] : witnesses_) {
      const Registration found = register_submap(earlier_, *index, T_other_earlier);
      if (found.constrained && kSamePlace.admits(found.motion.T_a_b, T_other_earlier))
        T_other_earlier = found.motion.T_a_b;
    }
    return overlap(earlier_, witnesses_);
  }

  /// Without the places that were passed again, and without what lay around those and is gone or no longer needed.
  Submap trimmed() const {
    Submap rest = earlier_;
    rest.places.clear();
    for (std::size_t i = 0; i < gaps_m_.size(); ++i) {
      if (!is_same_way(gaps_m_[i])) rest.places.push_back(earlier_.places[i]);
    }
    std::erase_if(rest.records, [&](const SurfelRecord& record) {
      if (rest.distance_to_path_m(record.mean) <= earlier_.distance_to_path_m(record.mean)) return false;
      return !rest.reaches(record.mean) || std::ranges::none_of(witnesses_, [&](const PlacedSubmap& witness) {
        return confirms(*witness.index, (witness.T_submap_source * record.mean.cast<double>()).cast<float>());
      });
    });
    return rest;
  }

  const Submap& earlier_;
  /// From each of its places to the later paths.
  std::vector<float> gaps_m_;
  std::vector<Neighbour> near_;
  std::deque<SubmapIndex> indices_;
  std::vector<PlacedSubmap> witnesses_;
};

}  // namespace

std::vector<Submap> without_earlier_visits(std::vector<Submap> submaps) {
  std::deque<Submap> kept;
  for (; !submaps.empty(); submaps.pop_back()) {
    // A tile of a point cloud is no visit.
    std::optional<Submap> rest =
        submaps.back().two_sided ? submaps.back() : Comparison(submaps.back(), kept).remainder();
    if (rest) kept.push_front(std::move(*rest));
  }
  return {std::make_move_iterator(kept.begin()), std::make_move_iterator(kept.end())};
}

}  // namespace tharsis::mapping
