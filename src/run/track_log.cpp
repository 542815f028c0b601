#include "run/track_log.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

#include "run/level.hpp"
#include "run/result_text.hpp"

namespace tharsis {
namespace {

constexpr std::array kStages = {&StageTimes::thin_ms, &StageTimes::bin_ms, &StageTimes::associate_ms,
                                &StageTimes::solve_ms, &StageTimes::map_ms};

/// Interpolated between ranks, as NumPy does it.
double percentile(std::vector<double> values, double share) {
  std::ranges::sort(values);
  const double rank = share * static_cast<double>(values.size() - 1);
  const auto below = static_cast<std::size_t>(rank);
  return std::lerp(values[below], values[std::min(below + 1, values.size() - 1)], rank - static_cast<double>(below));
}

}  // namespace

TrackLog::TrackLog(ResultFolder* folder, std::optional<Eigen::Isometry3d> T_base_lidar, bool awaits_frame)
    : T_base_lidar_(std::move(T_base_lidar)), awaits_frame_(awaits_frame) {
  if (folder == nullptr) return;
  tum_file_ = &folder->create("trajectory.tum");
  kitti_file_ = &folder->create("trajectory_kitti.txt");
  csv_file_ = &folder->create("scans.csv");
  csv_file_->write(scans_csv_header());
}

void TrackLog::add(const Entry& entry, bool revokes_last, const Odometry& odometry) {
  if (entry.estimate.skipped) {
    skipped_ += entry.estimate.parts;
    return;
  }
  if (revokes_last && !unsettled_.empty()) {
    unsettled_.pop_back();
    skipped_ += entry.estimate.replaces_first ? 0 : 1;
  }
  if (!entry.estimate.provisional) finish(odometry);
  unsettled_.push_back(entry);
}

void TrackLog::finish(const Odometry& odometry) {
  if (!unsettled_.empty() && unsettled_.back().estimate.provisional) revise(odometry.revised_start());
  for (const Entry& entry : unsettled_) settle(entry);
  unsettled_.clear();
}

void TrackLog::revise(const std::vector<Estimate>& revised) {
  auto better = revised.rbegin();
  for (auto entry = unsettled_.rbegin(); entry != unsettled_.rend() && entry->estimate.provisional; ++entry) {
    const auto found =
        std::ranges::find(better, revised.rend(), entry->estimate.scan_stamp_ns, &Estimate::scan_stamp_ns);
    if (found == revised.rend()) continue;
    better = std::next(found);
    const Estimate shown = std::exchange(entry->estimate, *found);
    entry->estimate.times = shown.times;
    entry->p_odom_lidar = found->T_odom_lidar.translation();
    if (shown.reason != Reason::kNotLocalized) continue;
    entry->estimate.status = shown.status;
    entry->estimate.reason = shown.reason;
  }
}

void TrackLog::settle(const Entry& entry) {
  const Estimate& estimate = entry.estimate;
  if (p_odom_last_) length_m_ += (entry.p_odom_lidar - *p_odom_last_).norm();
  p_odom_last_ = entry.p_odom_lidar;
  ms_.push_back(entry.ms);
  for (const auto stage : kStages) stage_sums_.*stage += estimate.times.*stage;
  lidar_track_.poses.push_back(estimate.T_odom_lidar);
  lidar_track_.stamps_ns.push_back(estimate.stamp_ns);
  figures_.emplace_back(estimate, entry.ms, entry.locked);
  ++statuses_[estimate.status];
  imu_fused_ += is_fused(estimate.imu) ? 1 : 0;
  wheels_fused_ += estimate.wheels_fused ? 1 : 0;
  intensity_fused_ += estimate.intensity_fused ? 1 : 0;
  if (tum_file_ == nullptr) return;
  awaits_frame_ ? unwritten_.push_back(entry) : write(entry);
}

void TrackLog::write(const Entry& entry) {
  Estimate shown = T_base_lidar_ ? in_base_frame(entry.estimate, *T_base_lidar_) : entry.estimate;
  if (T_fixed_odom_) shown = in_fixed_frame(shown, *T_fixed_odom_);
  tum_file_->write(tum_line(shown.stamp_ns, shown.T_odom_lidar));
  kitti_file_->write(kitti_line(shown.T_odom_lidar));
  csv_file_->write(scans_csv_line(shown, entry.ms, entry.locked));
}

void TrackLog::write_in(const Eigen::Isometry3d& T_fixed_odom) {
  T_fixed_odom_ = T_fixed_odom;
  for (const Entry& entry : std::exchange(unwritten_, {})) write(entry);
}

PoseTrack TrackLog::trajectory() const {
  PoseTrack track = lidar_track_;
  for (Eigen::Isometry3d& pose : track.poses) {
    if (T_base_lidar_) pose = *T_base_lidar_ * pose * T_base_lidar_->inverse();
    if (T_fixed_odom_) pose = *T_fixed_odom_ * pose;
  }
  return track;
}

void TrackLog::summarize(RunSummary& summary) const {
  summary.scans = ms_.size();
  summary.skipped_scans = skipped_;
  summary.statuses = statuses_;
  if (ms_.empty()) return;

  summary.start_ns = lidar_track_.stamps_ns.front();
  summary.imu_fused_scans = imu_fused_;
  summary.wheels_fused_scans = wheels_fused_;
  summary.intensity_fused_scans = intensity_fused_;
  summary.length_m = length_m_;
  const auto count = static_cast<double>(ms_.size());
  summary.mean_ms = std::accumulate(ms_.begin(), ms_.end(), 0.0) / count;
  summary.p99_ms = percentile(ms_, 0.99);
  summary.max_ms = std::ranges::max(ms_);
  for (const auto stage : kStages) summary.stages.*stage = stage_sums_.*stage / count;
}

}  // namespace tharsis
