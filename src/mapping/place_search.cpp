#include "mapping/place_search.hpp"

#include <algorithm>

#include "mapping/place.hpp"
#include "mapping/registration.hpp"

namespace tharsis::mapping {
namespace {

/// What one search may cost, however large the map: the submaps that are overlaid, by rank and in turn, the overlays
/// that are registered, and the submaps that may confirm each.
constexpr std::size_t kBestSubmaps = 20;
constexpr std::size_t kOtherSubmaps = 10;
constexpr std::size_t kVerified = 5;
constexpr std::size_t kWitnesses = 4;

}  // namespace

double PlaceSearch::distance_m(std::size_t submap, const Eigen::Vector3d& position) const {
  return submaps_[submap].distance_to_path_m((submaps_[submap].pose.inverse() * position).cast<float>());
}

std::vector<std::pair<double, std::size_t>> PlaceSearch::by_distance(const Eigen::Vector3d& position) const {
  std::vector<std::pair<double, std::size_t>> ranked;
  for (std::size_t i = 0; i < submaps_.size(); ++i) ranked.emplace_back(distance_m(i, position), i);
  std::ranges::sort(ranked);
  return ranked;
}

std::vector<std::size_t> PlaceSearch::submaps_to_try(const Submap& query, const std::optional<Hint>& hint) {
  const Place& middle = query.middle();
  std::vector<std::pair<float, std::size_t>> ranked;
  for (std::size_t i = 0; i < submaps_.size(); ++i) {
    if (hint && distance_m(i, hint->T_map_query * middle.position.cast<double>()) >
                    hint->tolerance.translation_m + 12 * submaps_[i].cell_m()) {
      continue;
    }
    const bool favoured = favourite_ && i + 1 >= *favourite_ && i <= *favourite_ + 1;
    ranked.emplace_back(favoured ? -2 : -likeness(middle.descriptor, submaps_[i]), i);
  }
  std::ranges::sort(ranked);
  std::vector<std::size_t> chosen;
  for (std::size_t i = 0; i < std::min(ranked.size(), kBestSubmaps + kOtherSubmaps); ++i) {
    chosen.push_back(ranked[i < kBestSubmaps ? i : kBestSubmaps + turn_++ % (ranked.size() - kBestSubmaps)].second);
  }
  return chosen;
}

Share PlaceSearch::overlap_at(const Submap& query, const Pose& T_map_query, std::size_t submap) {
  const auto placed = [&](std::size_t i) { return PlacedSubmap{&index(i), submaps_[i].pose.inverse() * T_map_query}; };
  std::vector<PlacedSubmap> witnesses{placed(submap)};
  for (const auto& [distance, i] : by_distance(T_map_query * query.middle().position.cast<double>())) {
    if (witnesses.size() == kWitnesses || distance > submaps_[i].reach_m()) break;
    if (i != submap) witnesses.push_back(placed(i));
  }
  return overlap(query, witnesses);
}

PlaceSearch::Candidate PlaceSearch::verify(const Submap& query, std::size_t submap, const Pose& T_map_guess) {
  const Pose& T_map_submap = submaps_[submap].pose;
  const Registration found = register_submap(query, index(submap), T_map_submap.inverse() * T_map_guess);
  const Pose T_map_query = T_map_submap * found.motion.T_a_b;
  return {submap, T_map_query, overlap_at(query, T_map_query, submap), found.constrained};
}

std::vector<PlaceSearch::Candidate> PlaceSearch::candidates(const Submap& query, const std::optional<Hint>& hint) {
  struct Guess {
    std::size_t submap = 0;
    Pose T_map_query;
    float score = 0;
  };
  const auto admitted = [&](const Pose& pose) { return !hint || hint->tolerance.admits(pose, hint->T_map_query); };
  std::vector<Guess> guesses;
  for (const std::size_t i : submaps_to_try(query, hint)) {
    for (const Overlay& overlay : overlays(query, submaps_[i])) {
      const Pose T_map_query = submaps_[i].pose * overlay.T_target_source;
      if (admitted(T_map_query)) guesses.push_back({i, T_map_query, overlay.score});
    }
  }
  std::ranges::stable_sort(guesses, std::greater(), &Guess::score);
  if (hint && !submaps_.empty()) {
    const auto [distance, nearest] = by_distance(hint->T_map_query.position).front();
    if (distance < submaps_[nearest].range_m) guesses.insert(guesses.begin(), {nearest, hint->T_map_query});
  }

  std::vector<Candidate> verified;
  for (auto guess = guesses.begin(); guess != guesses.end() && verified.size() < kVerified; ++guess) {
    const auto same = [&](const Candidate& other) { return kSamePlace.admits(other.T_map_query, guess->T_map_query); };
    if (std::ranges::none_of(verified, same)) verified.push_back(verify(query, guess->submap, guess->T_map_query));
  }
  forget_indices();
  std::erase_if(verified, [&](const Candidate& candidate) { return !admitted(candidate.T_map_query); });
  std::ranges::stable_sort(verified, std::greater(), &Candidate::score);
  if (!hint && !verified.empty()) favourite_ = verified.front().submap;
  return verified;
}

std::optional<Pose> PlaceSearch::winner(std::span<const Candidate> ranked, bool (*suffices)(const Share&)) {
  if (ranked.empty() || !ranked[0].constrained || !suffices(ranked[0].overlap)) return std::nullopt;
  const Candidate& best = ranked[0];
  const auto competes = [&](const Candidate& other) {
    return !kSamePlace.admits(other.T_map_query, best.T_map_query) && is_rival(other.overlap, best.overlap);
  };
  if (std::ranges::any_of(ranked, competes)) return std::nullopt;
  return best.T_map_query;
}

std::optional<Pose> PlaceSearch::find(const Submap& query, const std::optional<Hint>& hint) {
  if (!hint) return winner(candidates(query, {}), is_confirmed);
  const std::vector<Candidate> hinted = candidates(query, hint);
  if (hint->source == Source::kOdometry) return winner(hinted, is_plausible);

  std::vector<Candidate> all = candidates(query, {});
  all.insert(all.end(), hinted.begin(), hinted.end());
  std::ranges::stable_sort(all, std::greater(), &Candidate::score);
  const bool guided =
      hint->source == Source::kUser && !all.empty() && hint->tolerance.admits(all[0].T_map_query, hint->T_map_query);
  const std::optional<Pose> anywhere = winner(all, guided ? is_plausible : is_confirmed);
  if (anywhere || hint->source != Source::kUser) return anywhere;
  // The user may choose between places that fit very well, but not between poor ones.
  return winner(hinted, [](const Share& share) { return is_plausible(share) && share.reaches(kUnchangedOverlap); });
}

}  // namespace tharsis::mapping
