#include "tharsis/odometry.hpp"

#include <algorithm>
#include <stdexcept>

#include "base/stopwatch.hpp"
#include "base/time.hpp"
#include "odometry/scan_clock.hpp"
#include "odometry/skew_check.hpp"
#include "odometry/start_up.hpp"

namespace tharsis {
namespace {

void warn_of(SweepFault fault, Warnings& warnings) {
  if (fault == SweepFault::kNoPoints) {
    warnings.add(Warning::kNoPoints, "a scan has no finite, non-zero points: such scans get a predicted pose");
  } else if (fault == SweepFault::kAllOutOfRange) {
    warnings.add(Warning::kAllOutOfRange,
                 "scan.min_range and scan.max_range leave a scan no points: such scans get a predicted pose");
  } else if (fault == SweepFault::kEqualTimes) {
    warnings.add(Warning::kBadPointTimes, "a scan's point times are all equal: it is taken as rigid");
  } else if (fault == SweepFault::kTimesTooWide) {
    warnings.add(Warning::kBadPointTimes,
                 "a scan's point times are not seconds from its stamp, within 2 s: it is taken as rigid");
  }
}

const Options& validated(const Options& options, int threads) {
  validate(options);
  if (threads < 0) throw std::invalid_argument("threads must be 0 (automatic) or more");
  return options;
}

}  // namespace

class Odometry::Impl {
 public:
  Impl(const Options& options, int threads)
      : tracker(validated(options, threads), threads, imu, warnings),
        start_up(options.registration.search),
        uses_imu(options.imu.mode != ImuMode::kOff),
        downsampler_(options.scan),
        skew_check_(options),
        checks_skew_(options.registration.search && options.spline.knot_interval_s > 0) {}

  Estimate add_scan(const ScanView& scan) {
    double thin_ms = 0;
    if (!prepare(scan, thin_ms)) {
      Estimate skipped = last_;
      skipped.skipped = true;
      skipped.provisional = false;
      return skipped;
    }
    const TimeNs end_ns = stamp_after(scan.stamp_ns, sweep_.last_s);
    last_ = track(end_ns);
    last_.stamp_ns = end_ns;
    last_.times.thin_ms = thin_ms;
    return last_;
  }

  Warnings warnings;
  ImuStream imu;
  ScanClock clock;
  Tracker tracker;
  StartUp start_up;
  bool uses_imu;

 private:
  bool prepare(const ScanView& scan, double& thin_ms) {
    const Stopwatch stopwatch(thin_ms);
    const float usual_last_s = sweep_.last_s;
    const SweepFault fault = downsampler_.downsample(scan, sweep_);
    // An empty scan has no times of its own, and at its stamp it would fall on the end of the sweep before it.
    if (fault == SweepFault::kNoPoints) sweep_.first_s = sweep_.last_s = usual_last_s;
    if (already_deskewed_) sweep_.first_s = sweep_.last_s;
    const std::optional<double> stamp_s = clock.admit(scan.stamp_ns, warnings);
    if (!stamp_s) return false;
    warn_of(fault, warnings);
    sweep_.stamp_s = *stamp_s;
    imu.set_clock(scan.stamp_ns, *stamp_s);
    // The margin is for rounding: a sample exactly at the limit must count for every caller, or for none.
    imu.set_horizon(sweep_.end_s() + static_cast<double>(kImuLookaheadNs) / 1e9 - 1e-6);
    return true;
  }

  Estimate track(TimeNs end_ns) {
    if (!begun_ && !sweep_.usable()) {
      Estimate waiting;
      waiting.status = Status::kPredicted;
      return waiting;
    }
    begun_ = true;
    const bool starting = start_up.takes(sweep_);
    if (!starting) start_up.finish();
    Estimate estimate = starting ? start_up.track(tracker, sweep_, end_ns) : tracker.track(sweep_);
    if (!checks_skew_ || sweep_.rigid()) return estimate;
    if (starting && start_up.complete()) {
      already_deskewed_ = start_was_rigid();
      estimate = start_up.latest();
    } else if (!starting && estimate.status != Status::kLost && skew_check_.finds_rigid(tracker, sweep_)) {
      already_deskewed_ = true;
      sweep_.first_s = sweep_.last_s;
      tracker.renew_map(sweep_);
    }
    if (already_deskewed_) {
      warnings.add(Warning::kAlreadyDeskewed,
                   "the clouds are already deskewed, though they have point times: they are taken as rigid");
    }
    return estimate;
  }

  // Deskewing twice can also break the track before there are poses to judge by.
  bool start_was_rigid() {
    if (skew_check_.starts_rigid(tracker.search(), start_up.sweeps(), start_up.middles())) {
      return start_up.try_rigid(tracker, 0.95);
    }
    return start_up.went_badly() && start_up.try_rigid(tracker, 1.15);
  }

  Downsampler downsampler_;
  Sweep sweep_;
  SkewCheck skew_check_;
  bool checks_skew_;
  bool already_deskewed_ = false;
  bool begun_ = false;
  Estimate last_;
};

Odometry::Odometry(const Options& options, int threads) : impl_(std::make_unique<Impl>(options, threads)) {}
Odometry::~Odometry() = default;
Odometry::Odometry(Odometry&& other) noexcept = default;
Odometry& Odometry::operator=(Odometry&& other) noexcept = default;

void Odometry::set_imu_mounting(const Eigen::Isometry3d& T_lidar_imu) {
  if (!T_lidar_imu.matrix().allFinite() || !T_lidar_imu.linear().isUnitary(1e-2) ||
      T_lidar_imu.linear().determinant() < 0) {
    throw std::invalid_argument("the IMU's mounting must be a finite rotation and translation");
  }
  impl_->imu.set_mounting(Pose::from(T_lidar_imu));
}

void Odometry::add_imu(const ImuSample& sample) {
  if (impl_->uses_imu) impl_->imu.add(sample);
}

Estimate Odometry::add_scan(const ScanView& scan) { return impl_->add_scan(scan); }

std::vector<Estimate> Odometry::revised_start() const { return impl_->start_up.estimates(); }

std::optional<Eigen::Isometry3d> Odometry::pose_at(TimeNs stamp_ns) const {
  const std::optional<Pose> pose = impl_->tracker.pose_at(impl_->clock.time_s(stamp_ns));
  if (!pose) return std::nullopt;
  return pose->isometry();
}

std::optional<Matrix6d> Odometry::motion_covariance(TimeNs from_ns, TimeNs to_ns) const {
  return impl_->tracker.uncertainty().motion(impl_->clock.time_s(from_ns), impl_->clock.time_s(to_ns));
}

std::optional<Eigen::Quaterniond> Odometry::R_level_odom() const {
  const std::optional<Eigen::Vector3d> gravity = impl_->tracker.gravity();
  if (!gravity) return std::nullopt;
  return so3::levelling(-gravity->normalized());
}

std::vector<Eigen::Vector3f> Odometry::deskew(const ScanView& scan) const {
  constexpr int kSteps = 64;
  std::vector<Eigen::Vector3f> points(scan.size);
  for (std::size_t i = 0; i < scan.size; ++i) points[i] = scan.point(i);
  const SweepMotion motion = impl_->tracker.deskewing();
  if (motion.terms == 1 || scan.times_s.size() != scan.size) return points;

  std::array<Eigen::Matrix<float, 3, 4>, kSteps + 1> table;
  for (int i = 0; i <= kSteps; ++i) {
    const float phase = 2.F * static_cast<float>(i) / kSteps - 1;
    table[i] = motion.pose(motion.middle_s + phase / motion.phase_per_s).isometry().affine().cast<float>();
  }
  for (std::size_t i = 0; i < scan.size; ++i) {
    if (!std::isfinite(scan.times_s[i])) points[i].setConstant(std::numeric_limits<float>::quiet_NaN());
    if (!std::isfinite(scan.times_s[i]) || points[i].isZero(0)) continue;
    const float place = (std::clamp(motion.phase(scan.times_s[i]), -1.F, 1.F) + 1) / 2 * kSteps;
    const int step = std::min(static_cast<int>(place), kSteps - 1);
    const Eigen::Matrix<float, 3, 4> T =
        table[step] + (table[step + 1] - table[step]) * (place - static_cast<float>(step));
    points[i] = T.leftCols<3>() * points[i] + T.col(3);
  }
  return points;
}

std::vector<MapSurfel> Odometry::local_map() const {
  const LocalMap& map = impl_->tracker.map();
  std::vector<MapSurfel> surfels;
  map.for_each_surfel([&](const Surfel& surfel, const Eigen::Vector3f& mean) {
    surfels.push_back(
        {mean + map.origin().cast<float>(), surfel.normal, map.levels().cell_m(surfel.level), surfel.level});
  });
  return surfels;
}

std::vector<std::string> Odometry::take_warnings() { return impl_->warnings.take(); }

std::string_view to_string(Status status) {
  constexpr std::array<std::string_view, 5> kNames = {"ok", "degenerate", "predicted", "lost", "searching"};
  return kNames.at(static_cast<std::size_t>(status));
}

TimeNs end_time_ns(const ScanView& scan) { return stamp_after(scan.stamp_ns, last_time_s(scan)); }

std::string_view simd_target() { return kernel_target_name(); }

}  // namespace tharsis
