#include "odometry/recovery.hpp"

#include <algorithm>
#include <array>

namespace tharsis {
namespace {

constexpr double kNarrowestSearchM = 2.0;
constexpr double kWidestSearchM = 16.0;
constexpr double kNarrowestSearchRad = 0.4;

}  // namespace

void Recovery::note_tracked(double time_s, const MovingPose& now) {
  last_s_ = time_s;
  last_ = now;
  usual_up_ += 0.05 * (now.pose.rotation * Eigen::Vector3d::UnitZ() - usual_up_);
}

MovingPose Recovery::find(RigidSearch& search, const LocalMap& map, double time_s, const MovingPose& predicted,
                          const Pose& registered, const Blur& blur, bool predicted_by_imu) const {
  const Eigen::Vector3d last_up = last_.pose.rotation * Eigen::Vector3d::UnitZ();
  const Eigen::Quaterniond upright = so3::exp(last_up.cross(usual_up_.normalized())) * last_.pose.rotation;
  const std::array<Pose, 2> guesses = {registered, Pose{upright, predicted.pose.position}};
  const Pose found = search.search(map, guesses, std::clamp(3.0 * blur.shift_m, kNarrowestSearchM, kWidestSearchM),
                                   std::max(2.0 * blur.turn_rad, kNarrowestSearchRad));

  Vector6d velocity = rotate_tangent(found.rotation * predicted.pose.rotation.conjugate()) * predicted.velocity;
  if (!predicted_by_imu) {
    // A car's velocity turns with it and a drone's need not: the way that was covered tells which.
    const Eigen::Vector3d covered = (found.position - last_.pose.position) / std::max(time_s - last_s_, 0.01);
    const Eigen::Vector3d kept = last_.velocity.head<3>();
    const Eigen::Vector3d turned = found.rotation * (last_.pose.rotation.conjugate() * kept);
    velocity.head<3>() = ((turned + kept) / 2 - covered).norm() < (kept - covered).norm() ? turned : covered;
  }
  return {found, velocity};
}

}  // namespace tharsis
