#include "surfel/local_map.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace tharsis {
namespace {

/// Without a keyframe limit, a cell lasts until the sensor has gone this far without seeing it.
constexpr float kMemoryM = 100.0F;
/// Every cell is checked once in this distance, a few with each keyframe.
constexpr double kCheckCycleM = 20.0;
/// A cell with this many points is known well enough. Leaving it alone anchors the map, and costs nothing.
constexpr float kSettledPoints = 1000.0F;
/// A surfel is recomputed when its points have grown by this factor.
constexpr float kReshapeGrowth = 1.1F;

}  // namespace

LocalMap::LocalMap(const Options::Map& map, const Options::Surfels& surfels)
    : rules_(surfels), keyframe_limit_(map.keyframes), levels_(levels_of(map)) {
  if (map.storage == Storage::kGrid) index_.emplace<Indexed<Grid>>();
  if (map.storage == Storage::kBlockGrid) index_.emplace<Indexed<BlockGrid>>();
  // Pages that are never touched cost no memory, and growing would stall a scan to copy the map.
  constexpr std::size_t kReservedCells = 400'000;
  keys_.reserve(kReservedCells);
  cells_.reserve(kReservedCells);
  surfels_.reserve(kReservedCells);
  clear();
}

void LocalMap::clear() {
  std::visit(
      [](auto& index) {
        index.cells.clear();
        index.sums.clear();
      },
      index_);
  keys_.assign(1, {});
  cells_.assign(1, {});
  surfels_.assign(1, {});
  queues_.assign(1, {});
  surfel_keys_.assign(1, {});
  free_cells_.clear();
  free_surfels_.clear();
  keyframes_.clear();
  inserted_ = 0;
  travelled_m_ = 0;
  next_to_check_ = 0;
}

Eigen::Vector3f LocalMap::centre_m(CellKey key) const {
  return three_of(four_of(key.centre_from(origin_cells_[key.level()])) * levels_.half_edge_m(key.level()));
}

std::optional<LocalMap::Found> LocalMap::find(const Eigen::Vector3f& position, int level) const {
  const auto find_in = [&]<class Index>(const Index& index) -> std::optional<Found> {
    for (; level < levels_.count; ++level) {
      const CellKey key = key_of(level, Index::Layout::cell_of(four_of(position) / levels_.half_edge_m(level)));
      const std::int32_t slot = index.cells.find(key);
      if (slot == kNoCell) continue;
      const Surfel& surfel = surfels_[slot];
      return Found{surfel, centre_m(key) + surfel.mean, cells_[index.sums.find(key)].moments.mean_time_s()};
    }
    return std::nullopt;
  };
  return std::visit(find_in, index_);
}

void LocalMap::follow(const Eigen::Vector3d& sensor_position) {
  const double step_m = 2.0 * levels_.half_edge_m(levels_.count - 1);
  if ((sensor_position - origin_).lpNorm<Eigen::Infinity>() <= step_m) return;
  const Eigen::Vector3d steps = (sensor_position / step_m).array().round();
  origin_ = steps * step_m;
  // Cells keep their keys and their sums are relative to their centres, so moving the origin moves them all.
  for (int level = 0; level < levels_.count; ++level) {
    for (int axis = 0; axis < 3; ++axis) {
      origin_cells_[level][axis] =
          static_cast<int>(std::fmod(std::ldexp(steps[axis], levels_.count - level), CellKey::kWrap));
    }
  }
  if (keyframe_limit_ == 0) return;
  for (std::size_t i = 0; i < cells_.size(); ++i) {
    const int level = keys_[i].level();
    const float limit_m = levels_.half_side_m(level) + levels_.half_edge_m(level);
    if (cells_[i].moments.count() > 0 && centre_m(keys_[i]).lpNorm<Eigen::Infinity>() > limit_m) {
      erase_cell(static_cast<std::int32_t>(i));
    }
  }
}

std::int32_t LocalMap::add_cell(CellKey key) {
  if (free_cells_.empty()) {
    free_cells_.push_back(static_cast<std::int32_t>(cells_.size()));
    keys_.emplace_back();
    cells_.emplace_back();
    if (keyframe_limit_ > 0) queues_.emplace_back();
  }
  const std::int32_t cell = free_cells_.back();
  free_cells_.pop_back();
  keys_[cell] = key;
  return cell;
}

void LocalMap::erase_cell(std::int32_t cell) {
  set_surfel(cell, {});
  std::visit([&](auto& index) { index.sums.erase(keys_[cell]); }, index_);
  cells_[cell] = {};
  if (keyframe_limit_ > 0) queues_[cell].clear();
  free_cells_.push_back(cell);
}

void LocalMap::set_surfel(std::int32_t cell, const Surfel& surfel) {
  std::int32_t& slot = cells_[cell].surfel;
  const bool valid = surfel.shape != Shape::kInvalid;
  if (slot == kNoCell) {
    if (!valid) return;
    if (free_surfels_.empty()) {
      free_surfels_.push_back(static_cast<std::int32_t>(surfels_.size()));
      surfels_.emplace_back();
      surfel_keys_.emplace_back();
    }
    slot = free_surfels_.back();
    free_surfels_.pop_back();
    surfel_keys_[slot] = keys_[cell];
    std::visit([&](auto& index) { index.cells.insert(keys_[cell], slot); }, index_);
  }
  surfels_[slot] = surfel;
  if (valid) return;
  std::visit([&](auto& index) { index.cells.erase(keys_[cell]); }, index_);
  free_surfels_.push_back(std::exchange(slot, kNoCell));
}

inline void LocalMap::Cell::add(const Moments& more, Four seen_from) {
  constexpr float kUnit = 32000;
  moments += more;
  const Four old = four_of(FourInts{view[0], view[1], view[2]});
  const auto mean =
      __builtin_convertvector(old + (kUnit * seen_from - old) * (more.count() / moments.count()), FourInts);
  for (int axis = 0; axis < 3; ++axis) view[axis] = static_cast<std::int16_t>(mean[axis]);
}

inline void LocalMap::add_sighting(std::int32_t index, const Moments& moments, Four view) {
  Cell& cell = cells_[index];
  cell.seen_at_m = static_cast<float>(travelled_m_);
  const float met = cell.surfel != kNoCell ? moments.count() : 0;
  met_points_ += met;
  if (keyframe_limit_ == 0 && cell.moments.count() >= kSettledPoints) return;
  cell.add(moments, view);
  met_shares_ += met * (moments.count() / cell.moments.count());
  if (keyframe_limit_ > 0) queues_[index].push_back({moments, view, inserted_});
  const float growth = keyframe_limit_ > 0 ? 0 : kReshapeGrowth;
  if (cell.moments.count() >=
      std::max(static_cast<float>(rules_.min_map_points), growth * static_cast<float>(cell.shaped_count))) {
    changed_.push_back(index);
    __builtin_prefetch(&surfels_[cell.surfel]);
    __builtin_prefetch(&keys_[index]);
  }
}

// Each step is done for all bins before the next, so that their cache misses overlap.
template <class Index>
void LocalMap::add_bins(std::span<const Bin> bins, Four sensor, Index& sums) {
  std::array<CellKey, kMostLookUps> keys;
  std::array<std::int32_t, kMostLookUps> cells;
  std::array<Four, kMostLookUps> views;
  for (std::size_t i = 0; i < bins.size(); ++i) keys[i] = key_of(bins[i].key.level(), bins[i].centre());
  sums.find_all({keys.data(), bins.size()}, cells.data());
  for (std::size_t i = 0; i < bins.size(); ++i) {
    __builtin_prefetch(&cells_[cells[i]]);
    const Four centre = four_of(bins[i].centre()) * levels_.half_edge_m(keys[i].level());
    const Four sight = sensor - centre - four_of(bins[i].moments.mean());
    views[i] = sight / std::sqrt(dot(sight, sight) + 1e-12F);
  }
  for (std::size_t i = 0; i < bins.size(); ++i) {
    if (cells[i] != kNoCell) continue;
    cells[i] = add_cell(keys[i]);
    sums.insert(keys[i], cells[i]);
    __builtin_prefetch(&cells_[cells[i]]);
  }
  for (std::size_t i = 0; i < bins.size(); ++i) add_sighting(cells[i], bins[i].moments, views[i]);
  if (keyframe_limit_ > 0) touched_.insert(touched_.end(), cells.data(), cells.data() + bins.size());
}

double LocalMap::insert(const Bins& keyframe, const Pose& T_odom_lidar) {
  const double step_m = inserted_ == 0 ? 0 : (T_odom_lidar.position - last_position_).norm();
  travelled_m_ += step_m;
  last_position_ = T_odom_lidar.position;
  const Four sensor = four_of(local(T_odom_lidar).position.cast<float>());
  met_points_ = met_shares_ = 0;
  touched_.clear();
  changed_.clear();
  const std::span<const Bin> bins = keyframe.all();
  for (std::size_t first = 0; first < bins.size(); first += kMostLookUps) {
    const std::span<const Bin> batch = bins.subspan(first, std::min(kMostLookUps, bins.size() - first));
    std::visit([&](auto& index) { add_bins(batch, sensor, index.sums); }, index_);
  }
  ++inserted_;
  if (keyframe_limit_ > 0) keyframes_.push_back(touched_);
  if (keyframes_.size() > keyframe_limit_) remove_oldest_keyframe();
  reshape_changed((T_odom_lidar.rotation * Eigen::Vector3d::UnitZ()).cast<float>());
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
    cells_[cell].view = {};
    for (const QueueEntry& entry : queue) cells_[cell].add(entry.moments, entry.view);
    if (cells_[cell].moments.count() < static_cast<float>(rules_.min_map_points)) set_surfel(cell, {});
    changed_.push_back(cell);
  }
  keyframes_.pop_front();
  std::erase_if(changed_, [&](std::int32_t cell) {
    return cells_[cell].moments.count() < static_cast<float>(rules_.min_map_points);
  });
}

void LocalMap::forget_unseen(double step_m) {
  if (travelled_m_ < kMemoryM) return;
  const auto checks =
      static_cast<std::size_t>(std::min(step_m / kCheckCycleM, 1.0) * static_cast<double>(cells_.size()));
  const auto cutoff_m = static_cast<float>(travelled_m_ - kMemoryM);
  for (std::size_t i = 0; i < checks; ++i) {
    if (++next_to_check_ >= cells_.size()) next_to_check_ = 0;
    const Cell& cell = cells_[next_to_check_];
    if (cell.seen_at_m < cutoff_m && cell.moments.count() > 0) erase_cell(static_cast<std::int32_t>(next_to_check_));
  }
}

void LocalMap::reshape_changed(const Eigen::Vector3f& spin_axis) {
  axes_.resize(changed_.size());
  for (std::size_t row = 0; row < changed_.size(); ++row) {
    axes_.set<6>(row, EigenField::kMatrix, cells_[changed_[row]].moments.covariance().data());
  }
  decompose_symmetric(axes_);
  for (std::size_t row = 0; row < changed_.size(); ++row) {
    Cell& cell = cells_[changed_[row]];
    const int level = keys_[changed_[row]].level();
    const Axes axes(axes_, row);
    const Eigen::Vector3f view = Eigen::Matrix<std::int16_t, 3, 1>::Map(cell.view.data()).cast<float>();
    Surfel surfel = plain_surfel(cell.moments, axes, view.normalized());
    surfel.level = static_cast<std::uint8_t>(level);
    if (rules_.planes_slide) let_slide(surfel, axes, levels_.cell_m(level), spin_axis);
    cell.shaped_count = surfel.count;
    set_surfel(changed_[row], surfel);
  }
}

}  // namespace tharsis
