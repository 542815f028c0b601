#include "tharsis/evaluation.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "run/pose_pairs.hpp"

namespace tharsis {
namespace {

double angle_deg(const Eigen::Isometry3d& pose) {
  return Eigen::AngleAxisd(Eigen::Quaterniond(pose.linear())).angle() * 180 / std::numbers::pi;
}

/// The RMS of the translations and the angles of poses.
class PoseRms {
 public:
  void add(const Eigen::Isometry3d& error) {
    squares_m2_ += error.translation().squaredNorm();
    squares_deg2_ += std::pow(angle_deg(error), 2);
    ++count_;
  }
  double metres() const { return std::sqrt(squares_m2_ / count_); }
  double degrees() const { return std::sqrt(squares_deg2_ / count_); }

 private:
  double squares_m2_ = 0;
  double squares_deg2_ = 0;
  double count_ = 0;
};

/// As KITTI's odometry benchmark defines it: a stretch starts at every tenth pose, and ends at the first pose that is
/// farther along than its length.
void add_kitti_metric(const PosePairs& pairs, const std::vector<double>& along_m, TrajectoryErrors& errors) {
  double translation = 0;
  double rotation_deg_per_m = 0;
  int stretches = 0;
  for (std::size_t first = 0; first < pairs.size(); first += 10) {
    for (int length_m = 100; length_m <= 800; length_m += 100) {
      const auto last = std::ranges::upper_bound(along_m, along_m[first] + length_m);
      if (last == along_m.end()) break;
      const Eigen::Isometry3d error = motion_error(pairs[first], pairs[last - along_m.begin()]);
      translation += error.translation().norm() / length_m;
      rotation_deg_per_m += angle_deg(error) / length_m;
      ++stretches;
    }
  }
  if (stretches == 0) return;
  errors.kitti_percent = 100 * translation / stretches;
  errors.kitti_deg_per_100m = 100 * rotation_deg_per_m / stretches;
}

}  // namespace

TrajectoryErrors errors_of(const PosePairs& pairs) {
  TrajectoryErrors errors;
  errors.poses = pairs.size();
  const Eigen::Isometry3d T_truth_estimate = pairs.best_fit();
  PoseRms absolute;
  PoseRms relative;
  std::vector<double> along_m(pairs.size());
  PosePair before = pairs[0];
  for (std::size_t i = 0; i < pairs.size(); ++i) {
    const PosePair pair = pairs[i];
    const Eigen::Isometry3d error = pair.truth.inverse() * T_truth_estimate * pair.estimate;
    absolute.add(error);
    errors.ate_max_m = std::max(errors.ate_max_m, error.translation().norm());
    if (i == 0) continue;
    relative.add(motion_error(before, pair));
    along_m[i] = along_m[i - 1] + (pair.truth.translation() - before.truth.translation()).norm();
    before = pair;
  }
  errors.ate_m = absolute.metres();
  errors.ate_deg = absolute.degrees();
  errors.rpe_m = relative.metres();
  errors.rpe_deg = relative.degrees();
  errors.length_m = along_m.back();
  add_kitti_metric(pairs, along_m, errors);
  return errors;
}

TrajectoryErrors evaluate(const PoseTrack& estimate, const PoseTrack& truth) { return errors_of({estimate, truth}); }

}  // namespace tharsis
