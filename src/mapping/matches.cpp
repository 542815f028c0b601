#include "mapping/matches.hpp"

namespace tharsis::mapping {

Matches::Matches(const Sweeps& sweeps, const Adjustment& adjustment) : sweeps_(&sweeps) {
  PlaneFinder finder;
  std::vector<Eigen::Vector3f> points;
  for (std::size_t scan = 0; scan < sweeps.size(); ++scan) {
    const Eigen::Vector3d& origin = adjustment.knots[sweeps.last_knot(scan)].position;
    const Sweeps::Placement place = sweeps.placement(scan, adjustment.knots, origin);
    points.clear();
    for (const Sweeps::Point& point : sweeps.points(scan)) points.emplace_back(place(point, adjustment.beams).point);
    cells_.push_back(spool_.put(finder.add(origin, points)));
  }
  planes = finder.fit();
}

void Matches::add(std::size_t scan, const Adjustment& adjustment, const Eigen::Vector3d& pivot,
                  std::vector<Match>& matches) const {
  const Sweeps::Placement place = sweeps_->placement(scan, adjustment.knots, pivot);
  const std::vector<Sweeps::Point> points = sweeps_->points(scan);
  std::vector<std::int32_t> indices = spool_.get<std::int32_t>(cells_[scan]);
  // In a loop of its own, so that the waits for the scattered cells overlap.
  for (std::int32_t& index : indices) index = planes.of_cell[index];

  for (std::size_t i = 0; i < points.size(); i += stride) {
    if (const std::size_t next = i + kFetchAhead * stride; next < points.size() && indices[next] != Planes::kNone) {
      __builtin_prefetch(&planes.sides[indices[next]]);
      __builtin_prefetch(&planes.sides[indices[next] + 1]);
      __builtin_prefetch(&planes.sides[indices[next] + 1].variance_m2);
    }
    if (indices[i] == Planes::kNone) continue;
    const auto [point, along, upward] = place(points[i], adjustment.beams);
    Match& match = matches.emplace_back();
    match.plane = indices[i] + (planes.sides[indices[i]].axes.row(0).dot(along) > 0 ? 1 : 0);
    match.beam = points[i].beam;
    match.phase = points[i].phase();
    const Plane& plane = planes.sides[match.plane];
    const Eigen::Vector3f normal = plane.axes.row(0);
    match.offset = plane.axes * (point - (plane.mean - pivot).cast<float>());
    match.weight = 1 / (plane.variance_m2 + match.offset[0] * match.offset[0] / (kPointLossWidth * kPointLossWidth));
    match.slope.head<3>() = normal;
    match.slope.segment<3>(3) = point.cross(normal);
    match.slope.tail<2>() = Eigen::Vector2f(normal.dot(along), normal.dot(upward));
  }
}

std::optional<Thickness> Matches::thickness_since(const Matches& earlier) const {
  Thickness sum;
  double points = 0;
  for (std::size_t scan = 0; scan < cells_.size(); ++scan) {
    const std::vector<std::uint32_t> then = earlier.spool_.get<std::uint32_t>(earlier.cells_[scan]);
    const std::vector<std::uint32_t> now = spool_.get<std::uint32_t>(cells_[scan]);
    for (std::size_t i = 0; i < now.size(); ++i) {
      const float before_m = earlier.planes.thickness_m[then[i]];
      const float after_m = planes.thickness_m[now[i]];
      if (before_m == 0 || after_m == 0) continue;
      sum = {sum.before_m + before_m, sum.after_m + after_m};
      ++points;
    }
  }
  return points > 0 ? std::optional(Thickness{sum.before_m / points, sum.after_m / points}) : std::nullopt;
}

}  // namespace tharsis::mapping
