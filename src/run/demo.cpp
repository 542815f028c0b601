#include <cmath>
#include <limits>
#include <numbers>
#include <random>

#include "tharsis/run.hpp"

namespace tharsis {
namespace {

constexpr double kPi = std::numbers::pi;
constexpr int kScans = 240;
constexpr int kBeams = 32;
constexpr int kColumns = 720;
constexpr double kSweepS = 0.1;
constexpr TimeNs kSweepNs = 100'000'000;
constexpr TimeNs kImuPeriodNs = 5'000'000;
constexpr float kReachM = 70;

/// Boxes along the axes, on flat ground. They are stored by coordinate, so that a ray meets them all in vectors.
class Square {
 public:
  Square() {
    low_.setConstant(1e6F);
    high_.setConstant(1e6F);
    add(0, 0, -1, 400, 400, 1);
    for (int i = 0; i < 6; ++i) {  // Houses of varied depth and height, with alleys between them.
      const auto step = static_cast<float>(i);
      const auto vary = [i](int factor) { return static_cast<float>((i * factor) % 5); };
      add(-30 + 12 * step, 27 + vary(2), 0, 10, 10, 7 + 2 * vary(3));
      add(-29 + 12 * step, -27 - vary(3), 0, 9, 10, 6 + 2 * vary(2));
      add(-20 + 8 * step, 18, 0, 0.3F, 0.3F, 5);
      add(-22 + 9 * step, -18.5F, 0.2F, 4.2F, 1.8F, 1.3F);
      if (i >= 3) continue;
      add(39 + vary(2), -14 + 14 * step, 0, 10, 11, 9 + 2 * vary(4));
      add(-39 - vary(3), -14 + 14 * step, 0, 10, 12, 8 + 3 * vary(1));
    }
    for (const float x : {-9.F, -3.F, 3.F, 9.F}) {  // A market hall on pillars, and a tower.
      for (const float y : {-4.F, 4.F}) add(x, y, 0, 0.7F, 0.7F, 4);
    }
    add(0, 0, 4, 20, 10, 0.8F);
    add(-14, 1, 0, 3, 3, 14);
  }

  /// Infinite for a miss.
  float range_m(const Eigen::Vector3f& origin, const Eigen::Vector3f& direction) const {
    Column enter = Column::Zero();
    Column leave = Column::Constant(kReachM);
    for (int axis = 0; axis < 3; ++axis) {
      const float scale = 1 / std::copysign(std::max(std::abs(direction[axis]), 1e-9F), direction[axis]);
      enter = enter.max(((scale > 0 ? low_ : high_).col(axis) - origin[axis]) * scale);
      leave = leave.min(((scale > 0 ? high_ : low_).col(axis) - origin[axis]) * scale);
    }
    return (enter < leave).select(enter, std::numeric_limits<float>::infinity()).minCoeff();
  }

 private:
  static constexpr int kBoxes = 44;
  using Column = Eigen::Array<float, kBoxes, 1>;

  void add(float x, float y, float bottom, float length, float width, float height) {
    low_.row(count_) << x - length / 2, y - width / 2, bottom;
    high_.row(count_++) << x + length / 2, y + width / 2, bottom + height;
  }

  Eigen::Array<float, kBoxes, 3> low_;
  Eigen::Array<float, kBoxes, 3> high_;
  int count_ = 0;
};

/// One swaying lap of an ellipse, already moving at the start.
Eigen::Isometry3d true_pose(double t) {
  constexpr double kLongM = 25;
  constexpr double kShortM = 13;
  const double angle = 2 * kPi * t / (kScans * kSweepS);
  const double heading = std::atan2(kShortM * std::sin(angle), kLongM * std::cos(angle));
  return Eigen::Translation3d(kLongM * std::sin(angle), -kShortM * std::cos(angle), 2 + 0.15 * std::sin(1.3 * t)) *
         Eigen::AngleAxisd(heading + 0.1 * std::sin(2.1 * t), Eigen::Vector3d::UnitZ()) *
         Eigen::AngleAxisd(0.04 * std::sin(1.7 * t), Eigen::Vector3d::UnitY()) *
         Eigen::AngleAxisd(0.05 * std::sin(2.6 * t), Eigen::Vector3d::UnitX());
}

double seconds(TimeNs stamp_ns) { return 1e-9 * static_cast<double>(stamp_ns); }

class Demo : public Recording {
 public:
  Demo() {
    info_.scans = kScans;
    info_.has_imu = true;
    for (TimeNs stamp_ns = 0; stamp_ns <= kScans * kSweepNs; stamp_ns += kImuPeriodNs) {
      info_.truth.stamps_ns.push_back(stamp_ns);
      info_.truth.poses.push_back(true_pose(seconds(stamp_ns)));
    }
    for (int column = 0; column < kColumns; ++column) {
      for (int beam = 0; beam < kBeams; ++beam) {
        const double azimuth = kPi - 2 * kPi * column / kColumns;
        const double elevation = (-22.5 + 45.0 * beam / (kBeams - 1)) * kPi / 180;
        const Eigen::Vector3d direction(std::cos(elevation) * std::cos(azimuth),
                                        std::cos(elevation) * std::sin(azimuth), std::sin(elevation));
        directions_.emplace_back(direction.cast<float>());
      }
    }
  }

  const RecordingInfo& info() const override { return info_; }

  std::string point_times() const override { return "simulated, in seconds after the stamp"; }

  bool next(Measurements& measurements) override {
    if (scans_ == kScans) return false;
    sweep(scans_++ * kSweepNs, measurements.scan);
    measurements.imu.clear();
    const TimeNs until_ns = end_time_ns(measurements.scan) + Odometry::kImuLookaheadNs;
    for (; imu_stamp_ns_ <= until_ns; imu_stamp_ns_ += kImuPeriodNs) measurements.imu.push_back(imu_at(imu_stamp_ns_));
    return true;
  }

 private:
  void sweep(TimeNs stamp_ns, Scan& scan) {
    scan.stamp_ns = stamp_ns;
    scan.points.clear();
    scan.times_s.clear();
    for (int column = 0; column < kColumns; ++column) {
      const double offset_s = kSweepS * column / kColumns;
      const Eigen::Isometry3f pose = true_pose(seconds(stamp_ns) + offset_s).cast<float>();
      for (int beam = 0; beam < kBeams; ++beam) {
        const Eigen::Vector3f& direction = directions_[column * kBeams + beam];
        const float range_m = square_.range_m(pose.translation(), pose.linear() * direction);
        if (!std::isfinite(range_m)) continue;
        scan.points.emplace_back(direction * (range_m + static_cast<float>(0.02 * normal_(random_))));
        scan.times_s.push_back(static_cast<float>(offset_s));
      }
    }
  }

  /// A consumer unit, with a bias and noise.
  ImuSample imu_at(TimeNs stamp_ns) {
    constexpr double kStepS = 1e-3;
    const Eigen::Isometry3d before = true_pose(seconds(stamp_ns) - kStepS);
    const Eigen::Isometry3d now = true_pose(seconds(stamp_ns));
    const Eigen::Isometry3d after = true_pose(seconds(stamp_ns) + kStepS);
    const Eigen::AngleAxisd turn(Eigen::Matrix3d(before.linear().transpose() * after.linear()));
    const Eigen::Vector3d acceleration =
        (after.translation() - 2 * now.translation() + before.translation()) / (kStepS * kStepS);
    ImuSample sample{stamp_ns, turn.axis() * turn.angle() / (2 * kStepS),
                     now.linear().transpose() * (acceleration + Eigen::Vector3d(0, 0, 9.81))};
    for (double& rate : sample.angular_velocity_rad_s) rate += 0.002 + 0.003 * normal_(random_);
    for (double& force : sample.acceleration_m_s2) force += 0.03 + 0.036 * normal_(random_);
    return sample;
  }

  Square square_;
  RecordingInfo info_;
  std::vector<Eigen::Vector3f> directions_;
  std::mt19937 random_{1};
  std::normal_distribution<double> normal_;
  int scans_ = 0;
  TimeNs imu_stamp_ns_ = 0;
};

}  // namespace

std::unique_ptr<Recording> open_demo() { return std::make_unique<Demo>(); }

}  // namespace tharsis
