#include "run/track_log.hpp"

#include <algorithm>
#include <numeric>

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

TrackLog::TrackLog(ResultFolder* folder, std::optional<Eigen::Isometry3d> T_base_lidar)
    : T_base_lidar_(std::move(T_base_lidar)) {
  if (folder == nullptr) return;
  tum_file_ = &folder->create("trajectory.tum");
  kitti_file_ = &folder->create("trajectory_kitti.txt");
  csv_file_ = &folder->create("scans.csv");
  csv_file_->write(scans_csv_header());
}

void TrackLog::add(const Entry& entry, double ms, const Odometry& odometry) {
  const Estimate& estimate = entry.estimate;
  if (estimate.skipped) {
    ++skipped_;
    return;
  }
  ms_.push_back(ms);
  for (const auto stage : kStages) stage_sums_.*stage += estimate.times.*stage;
  if (estimate.provisional) {
    provisional_.push_back(estimate);
    return;
  }
  finish(odometry);
  settle(entry);
}

void TrackLog::finish(const Odometry& odometry) {
  if (provisional_.empty()) return;
  const std::vector<Estimate> revised = odometry.revised_start();
  const auto count = static_cast<std::ptrdiff_t>(std::min(revised.size(), provisional_.size()));
  const bool searching = provisional_.back().status == Status::kSearching;
  std::copy(revised.end() - count, revised.end(), provisional_.end() - count);
  for (Estimate& estimate : provisional_) {
    if (searching) estimate.status = Status::kSearching;
    settle({estimate, estimate.T_odom_lidar.translation()});
  }
  provisional_.clear();
}

void TrackLog::settle(const Entry& entry) {
  const Estimate& estimate = entry.estimate;
  if (p_odom_last_) length_m_ += (entry.p_odom_lidar - *p_odom_last_).norm();
  p_odom_last_ = entry.p_odom_lidar;
  const double ms = ms_[lidar_track_.poses.size()];
  lidar_track_.poses.push_back(estimate.T_odom_lidar);
  lidar_track_.stamps_ns.push_back(estimate.stamp_ns);
  figures_.emplace_back(estimate, ms);
  ++statuses_[estimate.status];
  if (tum_file_ == nullptr) return;

  const Estimate shown = T_base_lidar_ ? in_base_frame(estimate, *T_base_lidar_) : estimate;
  tum_file_->write(tum_line(shown.stamp_ns, shown.T_odom_lidar));
  kitti_file_->write(kitti_line(shown.T_odom_lidar));
  csv_file_->write(scans_csv_line(shown, ms, entry.locked));
}

PoseTrack TrackLog::trajectory() const {
  PoseTrack track = lidar_track_;
  if (T_base_lidar_) {
    for (Eigen::Isometry3d& pose : track.poses) pose = *T_base_lidar_ * pose * T_base_lidar_->inverse();
  }
  return track;
}

void TrackLog::summarize(RunSummary& summary) const {
  summary.scans = ms_.size();
  summary.skipped_scans = skipped_;
  summary.statuses = statuses_;
  if (ms_.empty()) return;

  summary.length_m = length_m_;
  const auto count = static_cast<double>(ms_.size());
  summary.mean_ms = std::accumulate(ms_.begin(), ms_.end(), 0.0) / count;
  summary.p99_ms = percentile(ms_, 0.99);
  summary.max_ms = std::ranges::max(ms_);
  for (const auto stage : kStages) summary.stages.*stage = stage_sums_.*stage / count;
}

}  // namespace tharsis
