#pragma once

#include <span>

#include "mapping/statistics.hpp"
#include "mapping/submap_index.hpp"

// Tests of a pose in a map that need no history. They count columns, as seen from above, of what stands upright: the
// ground and the large walls are what different places have in common.

namespace tharsis::mapping {

struct PlacedSubmap {
  const SubmapIndex* index;
  Pose T_submap_source;
};

/// A plane confirms what lies on it within a cell, and anything else what lies within half a cell of its points.
bool confirms(const SubmapIndex& index, const Eigen::Vector3f& point);

/// Of the source's columns that both sides had in reach, those that one of the submaps confirms.
Share overlap(const Submap& source, std::span<const PlacedSubmap> submaps);

/// Of the submap's columns that a scan's beams meet, those at which they end. The rest are free-space conflicts: the
/// beams pass through a surface of the map. What the map never saw counts for neither.
Share solidity(std::span<const Eigen::Vector3f> points, const PlacedSubmap& submap);

/// At the right place, more than this agrees. The rest may have changed, or have been hidden.
inline constexpr double kLeastAgreement = 0.65;
/// Enough where the odometry vouches for the place too: that much agrees, and a majority beyond doubt.
inline bool is_plausible(const Share& share) { return share.reaches(kLeastAgreement) && share.at_least() > 0.5; }
inline bool is_confirmed(const Share& share) { return share.at_least() >= kLeastAgreement; }
inline bool is_refuted(const Share& share) { return share.at_most() < kLeastAgreement; }

/// The overlap of a place that has not changed, traffic and people aside. A room that only looks like it has less.
inline constexpr double kUnchangedOverlap = 0.92;

/// Whether another pose's overlap comes too close to the best one's to tell them apart.
bool is_rival(const Share& other, const Share& best);

}  // namespace tharsis::mapping
