// How a keyframe enters the local map.

#include <algorithm>
#include <cmath>
#include <limits>

#include "base/statistics.hpp"
#include "surfel/bin_kernel.hpp"
#include "surfel/local_map.hpp"

namespace tharsis {
namespace {

/// A cell with this many points is known to a millimetre. Leaving its surfel alone anchors the map.
constexpr int kSettledPoints = 400;
/// A surfel is recomputed when its points have grown by this factor, which moves its mean by half of its error.
constexpr float kReshapeGrowth = 1.25F;
/// Coarser cells stand in for those that have too few points. Beyond that they only guide the first iterations, for
/// which one point in this many will do.
constexpr std::uint32_t kCoarseStride = 8;

/// One point in this many tells a keyframe's share in the map.
constexpr std::size_t kShareStride = 16;
constexpr std::size_t kReshapeBatch = 64;

/// Whether a cell's latest points show that what it settled on has left: they lie off its plane, or bare one of half
/// the thickness.
bool supersedes(const Surfel& latest, const Surfel& settled) {
  if (latest.shape == Shape::kInvalid) return false;
  if (settled.shape == Shape::kInvalid) return true;
  const auto thickness_m2 = [](const Surfel& surfel) {
    return std::max(surfel.normal.dot(to_matrix(surfel.covariance) * surfel.normal), kRangeVarianceM2);
  };
  if (latest.shape == Shape::kPlane && 4 * thickness_m2(latest) < thickness_m2(settled)) return true;
  const float off_m = settled.normal.dot(latest.mean - settled.mean);
  return settled.shape == Shape::kPlane && off_m * off_m > kNormalGate * kNormalGate * thickness_m2(settled);
}

}  // namespace

/// Points on their way up the levels. Each step is done for all before the next, so that their cache misses overlap.
struct LocalMap::Batch {
  // By row.
  std::array<Four, kMostLookUps> places{};
  /// The same, with the skew in the place of a level.
  std::array<Four, kMostLookUps> points;
  /// Their index is a cell's.
  std::array<Correspondence, kMostLookUps> links;

  std::array<std::uint32_t, kMostLookUps> memory;
  /// Those that are left, in `memory`.
  std::span<std::uint32_t> rows;
  int levels_up = 0;

  /// From its cell's centre.
  Four point(std::uint32_t row) const { return points[row] - links[row].centre_four(); }
};

void LocalMap::find_or_add_cells(Batch& batch) {
  const auto find_or_add = [&]<class Layout>(Indexed<Layout>& index) {
    std::array<std::uint32_t, kMostLookUps> missing;
    const std::size_t count = look_up<Layout>(index.sums, {batch.places.data(), batch.rows, batch.levels_up},
                                              batch.links.data(), missing.data());
    const auto due_count = static_cast<float>(keyframe_limit_ > 0 ? 0 : rules_.min_map_points);
    for (const std::uint32_t row : std::span(missing).first(count)) {
      Correspondence& link = batch.links[row];
      const int level = static_cast<int>(batch.places[row][3]) + batch.levels_up;
      const CellKey key = key_of(level, Layout::cell_of(link.centre_four() / levels_.half_edge_m(level)));
      const auto fresh = free_cells_.empty() ? static_cast<std::int32_t>(cells_.size()) : free_cells_.back();
      link.surfel = index.sums.insert(key, fresh);
      if (link.surfel != fresh) continue;
      if (free_cells_.empty()) {
        keys_.push_back(key);
        cells_.emplace_back();
        if (keyframe_limit_ > 0) queues_.emplace_back();
      } else {
        free_cells_.pop_back();
        keys_[fresh] = key;
      }
      cells_[fresh].due_count = due_count;
    }
  };
  std::visit(find_or_add, index_);
}

/// Leaves those in the batch that go on to the next level.
void LocalMap::add_points(Batch& batch) {
  constexpr std::size_t kAhead = 16;
  const auto travelled_m = static_cast<float>(travelled_m_);
  Cell* cells = cells_.data();
  const std::size_t size = batch.rows.size();
  std::array<std::int32_t, kMostLookUps + kAhead> indices;
  for (std::size_t i = 0; i < size; ++i) indices[i] = batch.links[batch.rows[i]].surfel;
  std::fill_n(indices.data() + size, kAhead, kNoCell);
  for (std::size_t i = 0; i < kAhead; ++i) __builtin_prefetch(cells + indices[i]);

  std::array<float, kMostLookUps> counts;
  std::array<std::int32_t, kMostLookUps> due;
  std::size_t due_count = 0;
  std::size_t left = 0;
  for (std::size_t i = 0; i < size; ++i) {
    __builtin_prefetch(cells + indices[i + kAhead]);
    const std::uint32_t row = batch.memory[i];
    Cell& cell = cells[indices[i]];
    cell.moments.add(batch.point(row));
    counts[i] = cell.moments.count();
    cell.seen_at_m = travelled_m;
    due[due_count] = indices[i];
    due_count += static_cast<std::size_t>(std::bit_cast<int>(counts[i]) == std::bit_cast<int>(cell.due_count));
    batch.memory[left] = row;
    left += static_cast<std::size_t>(cell.climbs) | static_cast<std::size_t>(row % kCoarseStride == 0);
  }
  changed_.insert(changed_.end(), due.data(), due.data() + due_count);
  for (std::size_t i = 0; i < size; i += kShareStride) met_.emplace_back(indices[i], counts[i]);
  batch.rows = with_level_below(levels_.count - 1 - batch.levels_up++, batch.places.data(), batch.rows.first(left));
}

// On average, as many of a cell's new points come after one of them as before it.
double LocalMap::share_in_met() const {
  float points = 0;
  float shares = 0;
  for (const auto& [index, count] : met_) {
    const Cell& cell = cells_[index];
    const bool met = cell.surfel != kNoCell;
    const float share = (2 * (cell.moments.count() - count) + 1) / cell.moments.count();
    points += static_cast<float>(met);
    shares += static_cast<float>(met && cell.shaped_count < kSettledPoints) * share;
  }
  return points > 0 ? std::min(shares / points, 1.F) : 0;
}

void LocalMap::queue_points(const Batch& batch, const Eigen::Vector3f& sensor) {
  for (const std::uint32_t row : batch.rows) {
    std::vector<QueueEntry>& queue = queues_[batch.links[row].surfel];
    if (queue.empty() || queue.back().keyframe != inserted_) {
      queue.push_back({{}, (sensor - three_of(batch.places[row])).normalized(), inserted_});
      changed_.push_back(batch.links[row].surfel);
    }
    queue.back().moments.add(batch.point(row));
  }
}

double LocalMap::insert(const PointColumns& points, const SweepMotion& motion, int finest_level, float skew_m_s) {
  const Pose sensor = motion.pose(motion.middle_s);
  const double step_m = inserted_ == 0 ? 0 : (sensor.position + origin_ - last_position_).norm();
  travelled_m_ += step_m;
  last_position_ = sensor.position + origin_;

  met_.clear();
  changed_.clear();
  const Placement placement = placement_of(levels_, motion, 1, finest_level);
  Batch batch;
  for (std::size_t first = 0; first < points.size(); first += kMostLookUps) {
    const std::size_t count = std::min(kMostLookUps, points.size() - first);
    deskew_points(points, first, count, placement, batch.places.data());
    const float* times_s = points[kPointTime] + first;
    for (std::uint32_t row = 0; row < count; ++row) {
      const Four skew = {(times_s[row] - motion.middle_s) * skew_m_s};
      batch.points[row] = __builtin_shufflevector(batch.places[row], skew, 0, 1, 2, 4);
      batch.memory[row] = row;
    }
    batch.levels_up = 0;
    batch.rows = with_level_below(levels_.count, batch.places.data(), std::span(batch.memory).first(count));
    while (!batch.rows.empty()) {
      find_or_add_cells(batch);
      if (keyframe_limit_ > 0) queue_points(batch, sensor.position.cast<float>());
      add_points(batch);
    }
  }
  const double share = share_in_met();

  ++inserted_;
  if (keyframe_limit_ > 0) {
    keyframes_.push_back(changed_);
    if (keyframes_.size() > keyframe_limit_) remove_oldest_keyframe();
    std::erase_if(changed_, [&](std::int32_t cell) {
      return cells_[cell].moments.count() < static_cast<float>(rules_.min_map_points);
    });
  }
  for (std::size_t first = 0; first < changed_.size(); first += kReshapeBatch) {
    reshape(std::span(changed_).subspan(first), sensor);
  }
  if (keyframe_limit_ == 0) forget_unseen(step_m);
  return share;
}

void LocalMap::remove_oldest_keyframe() {
  const std::int64_t oldest = inserted_ - static_cast<std::int64_t>(keyframes_.size());
  for (const std::int32_t cell : keyframes_.front()) {
    std::vector<QueueEntry>& queue = queues_[cell];
    // A shift may have dropped the cell since.
    if (queue.empty() || queue.front().keyframe != oldest) continue;
    queue.erase(queue.begin());
    if (queue.empty()) {
      erase_cell(cell);
      continue;
    }
    // Summed afresh: subtracting would leave rounding behind for ever.
    cells_[cell].moments = {};
    for (const QueueEntry& entry : queue) cells_[cell].moments += entry.moments;
    if (cells_[cell].moments.count() < static_cast<float>(rules_.min_map_points)) set_surfel(cell, {});
    changed_.push_back(cell);
  }
  keyframes_.pop_front();
}

/// The mean direction to the sensor, of any length. Without a queue, the points since the last surfel count as seen
/// from here.
inline Four LocalMap::view_of(std::int32_t index, Four sensor) const {
  const Cell& cell = cells_[index];
  if (keyframe_limit_ > 0) {
    Eigen::Vector3f sum = Eigen::Vector3f::Zero();
    for (const QueueEntry& entry : queues_[index]) sum += entry.moments.count() * entry.view;
    return four_of(sum);
  }
  const Four sight = sensor - four_of(centre_m(keys_[index])) - cell.moments.sums()[0] / cell.moments.count();
  const auto earlier = static_cast<float>(cell.shaped_count < kSettledPoints ? cell.shaped_count : 0);
  return sight * (cell.moments.count() - earlier) +
         four_of(surfels_[cell.surfel].view) * (earlier * std::sqrt(dot(sight, sight)));
}

/// Does one batch of the cells that are left.
void LocalMap::reshape(std::span<const std::int32_t> left, const Pose& sensor) {
  // The next batch's cells are fetched meanwhile, and what they refer to while this one's are shaped.
  const std::span<const std::int32_t> cells = left.first(std::min(kReshapeBatch, left.size()));
  const std::span<const std::int32_t> next =
      left.subspan(cells.size(), std::min(kReshapeBatch, left.size() - cells.size()));
  const Four position = four_of(sensor.position.cast<float>());
  shaper_.clear();
  for (std::size_t row = 0; row < cells.size(); ++row) {
    if (row < next.size()) {
      __builtin_prefetch(&cells_[next[row]]);
      __builtin_prefetch(&keys_[next[row]]);
    }
    const std::int32_t index = cells[row];
    shaper_.add(cells_[index].moments, view_of(index, position), levels_.cell_m(keys_[index].level()));
  }
  const Eigen::Vector3f spin_axis = (sensor.rotation * Eigen::Vector3d::UnitZ()).cast<float>();
  const std::span<const Surfel> surfels = rules_.planes_slide ? shaper_.sliding(spin_axis) : shaper_.plain();
  for (std::size_t row = 0; row < cells.size(); ++row) {
    if (row < next.size()) __builtin_prefetch(&surfels_[cells_[next[row]].surfel]);
    Cell& cell = cells_[cells[row]];
    const Surfel& surfel = surfels[row];
    const bool settled = cell.shaped_count >= kSettledPoints;
    if (!settled || supersedes(surfel, surfels_[cell.surfel])) set_surfel(cells[row], surfel);
    if (keyframe_limit_ > 0) continue;
    cell.shaped_count = surfel.count;
    const int grown = static_cast<int>(kReshapeGrowth * cell.moments.count()) + 1;
    cell.climbs = cell.surfel == kNoCell || surfel.count < kSolidPoints;
    cell.due_count = static_cast<float>(std::min(grown, std::max(kSettledPoints, rules_.min_map_points)));
    if (surfel.count >= kSettledPoints) cell.moments.fade();
  }
}

}  // namespace tharsis
