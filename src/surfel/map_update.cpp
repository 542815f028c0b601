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
  std::size_t size = 0;
  std::array<Four, kMostLookUps> places{};
  std::array<std::uint32_t, kMostLookUps> rows;
  std::array<Four, kMostLookUps> centres;
  std::array<std::int32_t, kMostLookUps> cells;
  const float* times_s = nullptr;
  float middle_s = 0;
  float skew_m_s = 0;

  /// From its cell's centre, and its skew in the place of a time.
  Four point(std::size_t i) const {
    Four offset = places[i] - centres[i];
    offset[3] = (times_s[rows[i]] - middle_s) * skew_m_s;
    return offset;
  }
};

void LocalMap::find_or_add_cells(Batch& batch) {
  const auto find_or_add = [&]<class Layout>(Indexed<Layout>& index) {
    look_up<Layout>(index.sums, batch.places.data(), batch.size, batch.centres.data(), batch.cells.data());
    std::array<std::uint32_t, kMostLookUps> missing;
    std::size_t count = 0;
    for (std::uint32_t i = 0; i < batch.size; ++i) {
      __builtin_prefetch(&cells_[batch.cells[i]]);
      missing[count] = i;
      count += static_cast<std::size_t>(batch.cells[i] == kNoCell);
    }
    for (const std::uint32_t i : std::span(missing).first(count)) {
      if (free_cells_.empty()) {
        free_cells_.push_back(static_cast<std::int32_t>(cells_.size()));
        keys_.emplace_back();
        cells_.emplace_back();
        if (keyframe_limit_ > 0) queues_.emplace_back();
      }
      const int level = static_cast<int>(batch.places[i][3]);
      const CellKey key = key_of(level, Layout::cell_of(batch.centres[i] / levels_.half_edge_m(level)));
      batch.cells[i] = index.sums.insert(key, free_cells_.back());
      if (batch.cells[i] != free_cells_.back()) continue;
      free_cells_.pop_back();
      keys_[batch.cells[i]] = key;
      cells_[batch.cells[i]].due_count = keyframe_limit_ > 0 ? 0 : rules_.min_map_points;
    }
  };
  std::visit(find_or_add, index_);
}

/// Leaves those in the batch that go on to the next level.
void LocalMap::add_points(Batch& batch) {
  const auto keyframe = static_cast<std::uint16_t>(inserted_);
  const auto travelled_m = static_cast<float>(travelled_m_);
  const auto coarsest = static_cast<float>(levels_.count - 1);
  const int enough = keyframe_limit_ > 0 ? std::numeric_limits<int>::max() : kSolidPoints;
  std::array<std::int32_t, kMostLookUps> due;
  std::size_t due_count = 0;
  std::size_t left = 0;
  float met_points = 0;
  float met_shares = 0;
  for (std::size_t i = 0; i < batch.size; ++i) {
    Cell& cell = cells_[batch.cells[i]];
    cell.moments.add(batch.point(i));
    cell.seen_at_m = travelled_m;
    cell.fresh_count = cell.fresh_count * static_cast<int>(cell.keyframe == keyframe) + 1;
    cell.keyframe = keyframe;
    // Over a cell's n new points this adds up to n * n / count.
    const int met = static_cast<int>(cell.surfel != kNoCell);
    met_points += static_cast<float>(met);
    met_shares +=
        static_cast<float>((met & static_cast<int>(cell.shaped_count < kSettledPoints)) * (2 * cell.fresh_count - 1)) /
        cell.moments.count();
    due[due_count] = batch.cells[i];
    due_count += static_cast<std::size_t>(static_cast<int>(cell.moments.count()) == cell.due_count);

    const int climbs =
        static_cast<int>(cell.shaped_count * met < enough) | static_cast<int>(batch.rows[i] % kCoarseStride == 0);
    const int has_parent = static_cast<int>(batch.places[i][3] < coarsest);
    batch.places[left] = batch.places[i] + Four{0, 0, 0, 1};
    batch.rows[left] = batch.rows[i];
    left += climbs & has_parent;
  }
  batch.size = left;
  met_points_ += met_points;
  met_shares_ += met_shares;
  changed_.insert(changed_.end(), due.data(), due.data() + due_count);
}

void LocalMap::queue_points(const Batch& batch, const Eigen::Vector3f& sensor) {
  for (std::size_t i = 0; i < batch.size; ++i) {
    std::vector<QueueEntry>& queue = queues_[batch.cells[i]];
    if (queue.empty() || queue.back().keyframe != inserted_) {
      queue.push_back({{}, (sensor - three_of(batch.places[i])).normalized(), inserted_});
      changed_.push_back(batch.cells[i]);
    }
    queue.back().moments.add(batch.point(i));
  }
}

double LocalMap::insert(const PointColumns& points, const SweepMotion& motion, int finest_level, float skew_m_s) {
  const Pose sensor = motion.pose(motion.middle_s);
  const double step_m = inserted_ == 0 ? 0 : (sensor.position + origin_ - last_position_).norm();
  travelled_m_ += step_m;
  last_position_ = sensor.position + origin_;
  met_points_ = met_shares_ = 0;
  changed_.clear();
  const Placement placement = placement_of(levels_, motion, 1, finest_level);
  Batch batch;
  batch.times_s = points[kPointTime];
  batch.middle_s = motion.middle_s;
  batch.skew_m_s = skew_m_s;
  for (std::size_t first = 0; first < points.size(); first += kMostLookUps) {
    const std::size_t count = std::min(kMostLookUps, points.size() - first);
    deskew_points(points, first, count, placement, batch.places.data());
    std::size_t inside = 0;
    for (std::size_t i = 0; i < count; ++i) {
      const Four place = batch.places[i];
      batch.places[inside] = place;
      batch.rows[inside] = static_cast<std::uint32_t>(first + i);
      inside += static_cast<std::size_t>(place[3] < static_cast<float>(levels_.count));
    }
    batch.size = inside;
    while (batch.size > 0) {
      find_or_add_cells(batch);
      if (keyframe_limit_ > 0) queue_points(batch, sensor.position.cast<float>());
      add_points(batch);
    }
  }
  ++inserted_;
  if (keyframe_limit_ > 0) {
    keyframes_.push_back(changed_);
    if (keyframes_.size() > keyframe_limit_) remove_oldest_keyframe();
    std::erase_if(changed_, [&](std::int32_t cell) {
      return cells_[cell].moments.count() < static_cast<float>(rules_.min_map_points);
    });
  }
  for (std::size_t first = 0; first < changed_.size(); first += kMostLookUps / 2) {
    reshape(std::span(changed_).subspan(first, std::min(kMostLookUps / 2, changed_.size() - first)), sensor);
  }
  if (keyframe_limit_ == 0) forget_unseen(step_m);
  return met_points_ > 0 ? met_shares_ / met_points_ : 0;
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

void LocalMap::reshape(std::span<const std::int32_t> cells, const Pose& sensor) {
  for (const std::int32_t index : cells) {
    __builtin_prefetch(&surfels_[cells_[index].surfel]);
    __builtin_prefetch(&keys_[index]);
  }
  const Four position = four_of(sensor.position.cast<float>());
  shaper_.clear();
  for (const std::int32_t index : cells) {
    shaper_.add(cells_[index].moments, view_of(index, position), levels_.cell_m(keys_[index].level()));
  }
  const Eigen::Vector3f spin_axis = (sensor.rotation * Eigen::Vector3d::UnitZ()).cast<float>();
  const std::span<const Surfel> surfels = rules_.planes_slide ? shaper_.sliding(spin_axis) : shaper_.plain();
  for (std::size_t row = 0; row < cells.size(); ++row) {
    Cell& cell = cells_[cells[row]];
    const Surfel& surfel = surfels[row];
    const bool settled = cell.shaped_count >= kSettledPoints;
    if (!settled || supersedes(surfel, surfels_[cell.surfel])) set_surfel(cells[row], surfel);
    if (keyframe_limit_ > 0) continue;
    cell.shaped_count = surfel.count;
    const int grown = static_cast<int>(kReshapeGrowth * cell.moments.count()) + 1;
    cell.due_count = static_cast<std::uint16_t>(std::min(grown, std::max(kSettledPoints, rules_.min_map_points)));
    if (surfel.count >= kSettledPoints) cell.moments.fade();
  }
}

}  // namespace tharsis
