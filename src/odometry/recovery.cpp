#include "odometry/recovery.hpp"

#include <algorithm>
#include <array>
#include <cmath>

namespace tharsis {
namespace {

constexpr double kSearchSigmas = 3.0;
constexpr double kNarrowestSearchM = 2.0;
constexpr double kWidestSearchM = 16.0;
constexpr double kNarrowestSearchRad = 0.4;
/// A carrier may also have braked or sped up beyond all expectation.
constexpr double kLeastPlausibility = 0.2;

// A pose that stays behind has more of the scan in the map, so by its matches alone it would win in any aisle.
double plausibility(const Pose& pose, const Pose& last, const Pose& predicted, double sigma_m) {
  const Eigen::Vector3d off = pose.position - predicted.position;
  // A car that has turned has driven an arc.
  const Eigen::Vector3d way = predicted.position - last.position;
  const Eigen::Vector3d bend =
      so3::right_jacobian(so3::log(predicted.rotation * pose.rotation.conjugate())) * way - way;
  return kLeastPlausibility +
         std::exp(-std::min(off.squaredNorm(), (off - bend).squaredNorm()) / (2 * sigma_m * sigma_m));
}

}  // namespace

void Recovery::note_tracked(double time_s, const MovingPose& now) {
  last_s_ = time_s;
  last_ = now;
  usual_up_ += 0.05 * (now.pose.rotation * Eigen::Vector3d::UnitZ() - usual_up_);
}

MovingPose Recovery::find(RigidSearch& search, const LocalMap& map, double time_s, const MovingPose& predicted,
                          const Pose& registered, const Inflation& inflation, bool predicted_by_imu) const {
  const Eigen::Vector3d last_up = last_.pose.rotation * Eigen::Vector3d::UnitZ();
  const Eigen::Quaterniond upright = so3::exp(last_up.cross(usual_up_.normalized())) * last_.pose.rotation;
  const std::array<Pose, 2> guesses = {registered, Pose{upright, predicted.pose.position}};
  const double radius_m = std::max(kSearchSigmas * inflation.shift_m, kNarrowestSearchM);
  // Without a gap, it is the prediction itself that has failed.
  RigidSearch::Prior prior;
  if (time_s - last_s_ > kGapS) {
    prior = [&](const Pose& pose) { return plausibility(pose, last_.pose, predicted.pose, radius_m / kSearchSigmas); };
  }
  const Pose found = search.search(map, guesses, std::min(radius_m, kWidestSearchM),
                                   std::max(kSearchSigmas * inflation.turn_rad, kNarrowestSearchRad), prior);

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
