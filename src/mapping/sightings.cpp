#include "mapping/sightings.hpp"

#include <algorithm>
#include <limits>

namespace tharsis::mapping {
namespace {

/// What makers state for their beams' calibration.
constexpr double kBeamRangeM = 0.01;
constexpr double kBeamElevationRad = 5e-4;

/// In the order of the nodes, and of the beams.
struct PlaneSums {
  std::vector<Sighting> sightings;
  std::vector<BeamTie<3>> ties;
};

/// A surface's roughness does not average out, so all of a stretch's points on a plane count as one at most. `points`
/// has a zero for each plane, before and after.
void share_weights(const Planes& planes, std::vector<float>& points, std::vector<Match>& stretch) {
  for (const Match& match : stretch) points[match.plane] += match.weight * planes.sides[match.plane].variance_m2;
  for (Match& match : stretch) match.weight /= 1 + points[match.plane];
  for (const Match& match : stretch) points[match.plane] = 0;
}

/// The matches' slopes are by the node's step.
void add_stretch(std::uint32_t node, const std::vector<Match>& stretch, std::vector<PlaneSums>& planes,
                 Sightings& sums) {
  using BeamSums = Eigen::Matrix<float, 8, 2>;
  std::vector<BeamSums> by_beam(kBeams, BeamSums::Zero());
  for (std::size_t i = 0; i < stretch.size(); ++i) {
    if (i + 2 * kFetchAhead < stretch.size()) {
      __builtin_prefetch(&planes[stretch[i + 2 * kFetchAhead].plane]);
      const PlaneSums& next = planes[stretch[i + kFetchAhead].plane];
      if (!next.sightings.empty()) __builtin_prefetch(&next.sightings.back());
      __builtin_prefetch(next.ties.data());
      __builtin_prefetch(next.ties.data() + next.ties.size() / 2);
    }
    const Match& match = stretch[i];
    auto& [sightings, ties] = planes[match.plane];
    const Eigen::Vector3f by_plane(1, match.offset[1], match.offset[2]);
    const Eigen::Vector3f weighted = match.weight * by_plane;
    if (sightings.empty() || sightings.back().node != node) sightings.push_back({node});
    sightings.back().hessian += weighted * by_plane.transpose();
    sightings.back().gradient += weighted * match.offset[0];

    auto tie = std::ranges::lower_bound(ties, match.beam, {}, &BeamTie<3>::beam);
    if (tie == ties.end() || tie->beam != match.beam) tie = ties.insert(tie, {match.beam});
    tie->hessian += weighted * match.slope.tail<2>().transpose();

    const Eigen::Vector2f by_own_beam = match.weight * match.slope.tail<2>();
    by_beam[match.beam] += match.slope * by_own_beam.transpose();
    sums.beam_gradients.col(match.beam) += (by_own_beam * match.offset[0]).cast<double>();
  }
  for (int beam = 0; beam < kBeams; ++beam) {
    if (by_beam[beam].isZero(0)) continue;
    sums.node_ties[node].push_back({static_cast<std::uint16_t>(beam), by_beam[beam].topRows<6>()});
    sums.beam_hessians[beam] += by_beam[beam].bottomRows<2>().cast<double>();
  }
}

}  // namespace

Sightings sightings_of(const Sweeps& sweeps, const Path& path, const Matches& matches, const Adjustment& adjustment) {
  // Clouds with no point times have mostly been deskewed or averaged over voxels. An error of range would then be
  // fitted to other things, and it scales the track.
  const bool rigid = adjustment.knots.size() == sweeps.size();
  const double range_m = rigid ? std::numeric_limits<float>::epsilon() : kBeamRangeM;
  const Eigen::Matrix2d prior = Eigen::Vector2d(range_m, kBeamElevationRad).cwiseAbs2().cwiseInverse().asDiagonal();
  Sightings sums;
  sums.node_ties.resize(path.graph().nodes.size());
  sums.beam_hessians.assign(kBeams, prior);
  sums.beam_gradients = prior * adjustment.beams.cast<double>();

  std::vector<PlaneSums> planes(matches.planes.sides.size());
  std::vector<float> points(planes.size());
  std::vector<Match> stretch;
  for (std::size_t scan = 0; scan < sweeps.size(); ++scan) {
    const std::size_t node = path.nearest_node(scan);
    matches.add(scan, adjustment, path.graph().nodes[node].position, stretch);
    if (scan + 1 < sweeps.size() && path.nearest_node(scan + 1) == node) continue;
    share_weights(matches.planes, points, stretch);
    add_stretch(static_cast<std::uint32_t>(node), stretch, planes, sums);
    sums.points += stretch.size();
    stretch.clear();
  }
  std::pair<std::size_t, std::size_t> total;
  for (const auto& [sightings, ties] : planes) total = {total.first + sightings.size(), total.second + ties.size()};
  sums.sightings.reserve(total.first);
  sums.plane_ties.reserve(total.second);
  for (const auto& [sightings, ties] : planes) {
    sums.sightings.insert(sums.sightings.end(), sightings.begin(), sightings.end());
    sums.plane_ties.insert(sums.plane_ties.end(), ties.begin(), ties.end());
    sums.counts.emplace_back(sightings.size(), ties.size());
  }
  return sums;
}

}  // namespace tharsis::mapping
