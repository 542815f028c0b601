#include "mapping/glimpse.hpp"

#include <algorithm>
#include <numbers>

namespace tharsis::mapping {
namespace {

/// Over this many cells of travel, a drift of 0.2 % stays within the half cell that the tests allow.
constexpr double kSureCells = 250;
/// A submap that is this many cells from the map's path has seen the same sides of things.
constexpr double kOnPathCells = 3;

}  // namespace

bool passes_through_walls(std::span<const Submap> saved, PlaceSearch& search, const Pose& T_map_run, std::size_t scan,
                          const FinishedRun& run) {
  const auto follow = [&](auto next, auto end) {
    Eigen::Vector3d last = run.poses[scan].position;
    for (double travel_m = 0; next != end && travel_m < kSureCells * saved.front().cell_m(); ++next) {
      const Pose& T_run_lidar = run.poses[next->scan];
      travel_m += (T_run_lidar.position - std::exchange(last, T_run_lidar.position)).norm();
      const auto [distance_m, nearest] = search.by_distance(T_map_run * T_run_lidar.position).front();
      if (distance_m > saved[nearest].reach_m()) continue;
      const PlacedSubmap placed{&search.index(nearest), saved[nearest].pose.inverse() * T_map_run * T_run_lidar};
      if (is_refuted(solidity(next->points, placed))) return true;
    }
    return false;
  };
  const auto middle = std::ranges::lower_bound(run.beams, scan, {}, &Beams::scan);
  return follow(middle, run.beams.end()) || follow(std::make_reverse_iterator(middle), run.beams.rend());
}

bool finds_another_place(PlaceSearch& search, const Pose& T_map_run, const FinishedRun& run) {
  Share pooled;
  for (const Submap& submap : run.submaps) {
    const Pose T_map_submap = T_map_run * submap.pose;
    const auto nearest_to = [&](const Place& place) {
      return search.by_distance(T_map_submap * place.position.cast<double>()).front();
    };
    const auto is_on_path = [&](const Place& place) {
      return nearest_to(place).first < kOnPathCells * submap.cell_m();
    };
    if (!std::ranges::all_of(submap.places, is_on_path)) continue;
    const std::size_t nearest = nearest_to(submap.middle()).second;
    const Share share = search.overlap_at(submap, T_map_submap, nearest);
    pooled = {pooled.successes + share.successes, pooled.trials + share.trials};
  }
  return pooled.at_most() < kUnchangedOverlap;
}

std::optional<Pose> place_in_hindsight(std::span<const Submap> saved, const Glimpse& glimpse, const FinishedRun& run) {
  PlaceSearch search(saved);
  std::vector<PlaceSearch::Candidate> found = search.candidates(glimpse.submap, {});
  // A run often starts or ends where the last one did, and in a large map one search does not get round.
  std::vector<PlaceSearch::Hint> ends;
  for (const auto& [submap, place] : {std::pair(&saved.back(), &saved.back().places.back()),
                                      std::pair(&saved.front(), &saved.front().places.front())}) {
    ends.push_back(
        {submap->pose * Pose{.position = place->position.cast<double>()}, {submap->reach_m(), std::numbers::pi}});
    std::ranges::copy(search.candidates(glimpse.submap, ends.back()), std::back_inserter(found));
  }
  if (found.empty()) return std::nullopt;
  std::ranges::stable_sort(found, std::greater(), &PlaceSearch::Candidate::score);
  // So, like an initial pose, those two places decide among rivals, but only for the best of all.
  const auto is_at = [&](const PlaceSearch::Hint& end) {
    return end.tolerance.admits(found.front().T_map_query, end.T_map_query);
  };
  if (std::ranges::any_of(ends, is_at) && found.front().overlap.reaches(kUnchangedOverlap)) found.resize(1);

  const Pose T_query_run = (run.poses[glimpse.scan] * glimpse.submap.pose).inverse();
  std::erase_if(found, [&](const PlaceSearch::Candidate& candidate) {
    const Pose T_map_run = candidate.T_map_query * T_query_run;
    return passes_through_walls(saved, search, T_map_run, glimpse.scan, run) ||
           finds_another_place(search, T_map_run, run);
  });
  return PlaceSearch::winner(
      found, [](const Share& share) { return is_confirmed(share) && share.reaches(kUnchangedOverlap); });
}

}  // namespace tharsis::mapping
