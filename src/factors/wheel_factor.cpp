#include "factors/wheel_factor.hpp"

namespace tharsis {

Factor wheel_factor(const Spline& spline, const Pose& T_lidar_base, double from_s, double to_s,
                    const Eigen::Vector3d& travel, const Eigen::Vector3d& sigmas) {
  const SplineSample a = spline.sample(from_s);
  const SplineSample b = spline.sample(to_s);
  const Pose from = a.pose * T_lidar_base;
  const Pose to = b.pose * T_lidar_base;
  const Eigen::Matrix3d R_from_odom = from.rotation.conjugate().toRotationMatrix();
  const Eigen::Matrix3d R_to_odom = to.rotation.conjugate().toRotationMatrix();
  // The chord of an arc lies along the heading halfway.
  const Eigen::Matrix3d R_mean = (R_from_odom + R_to_odom) / 2;
  const Eigen::Vector3d chord = to.position - from.position;
  const Eigen::Vector3d turn = so3::log(from.rotation.conjugate() * to.rotation);

  Factor factor;
  factor.residual << R_mean * chord - Eigen::Vector3d(travel.x(), travel.y(), 0),
      turn - Eigen::Vector3d(0, 0, travel.z());
  const auto information = [&](double noise, double sigma) {
    return 1 / (noise * noise * (to_s - from_s) + sigma * sigma);
  };
  // Nor does the base roll or pitch. Else a LiDAR on a mast could stay behind while the wheels drive off.
  factor.information.diagonal() << information(kWheelForwardNoise, sigmas.x()),
      information(kWheelAcrossNoise, sigmas.y()), information(kWheelAcrossNoise, 0), information(kWheelAcrossNoise, 0),
      information(kWheelAcrossNoise, 0), information(kWheelYawNoise, sigmas.z());

  factor.first = a.first;
  factor.controls = b.first + b.order - a.first;
  factor.by_control.fill(Matrix6d::Zero());
  const auto add_end = [&](const SplineSample& at, const Pose& base, const Eigen::Matrix3d& R_base_odom, double sign) {
    Matrix6d by_base = Matrix6d::Zero();
    by_base.topLeftCorner<3, 3>() = sign * R_mean;
    by_base.topRightCorner<3, 3>() = R_base_odom * so3::hat(chord) / 2;
    by_base.bottomRightCorner<3, 3>() = sign * so3::right_jacobian_inverse(turn) * R_to_odom;
    const Matrix6d by_lidar = by_base.lazyProduct(lever(base.position - at.pose.position));
    for (int i = 0; i < at.order; ++i) {
      factor.by_control[at.first + i - factor.first] += by_lidar.lazyProduct(at.jacobian(i));
    }
  };
  add_end(a, from, R_from_odom, -1);
  add_end(b, to, R_to_odom, 1);
  return factor;
}

}  // namespace tharsis
