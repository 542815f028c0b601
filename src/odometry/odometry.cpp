#include "tharsis/odometry.hpp"

#include <algorithm>
#include <stdexcept>

#include "base/stopwatch.hpp"
#include "base/time.hpp"
#include "base/warm_heap.hpp"
#include "estimator/rare_points.hpp"
#include "odometry/frame.hpp"
#include "odometry/start_up.hpp"
#include "supervisor/deskew_check.hpp"
#include "supervisor/lidar_calibration.hpp"
#include "supervisor/structure.hpp"

namespace tharsis {
namespace {

const Options& validated(const Options& options, int threads) {
  validate(options);
  if (threads < 0) throw std::invalid_argument("threads must be 0 (automatic) or more");
  return options;
}

Pose checked_pose(const Eigen::Isometry3d& T, const std::string& what) {
  if (!T.matrix().allFinite() || !T.linear().isUnitary(1e-2) || T.linear().determinant() < 0) {
    throw std::invalid_argument(what + " must be a finite rotation and translation");
  }
  return Pose::from(T);
}

}  // namespace

class Odometry::Impl {
 public:
  Impl(const Options& chosen, int threads)
      : options(validated(chosen, threads)),
        synchronizer(options.scan),
        pipeline(options, threads),
        start_up_(pipeline, options),
        deskew_check_(options),
        checks_deskewing_(options.registration.search && options.imu.mode != ImuMode::kRotation) {
    given.time_offset_s = options.imu.time_offset_s;
    synchronizer.sample_contrast(uses_intensity());
    // The first sweep is all that the second can be registered against, so it needs each of its poles.
    synchronizer.sample_densely(true);
  }

  Estimate add_cloud(const ScanView& cloud) {
    Findings findings;
    const SweepAssembler::Step step = synchronizer.assemble(cloud, findings);
    joined_ = step.joined;
    if (step.replaces_first) start_up_.forget_first();
    if (step.parts > 0) add_scan(joined_ ? ScanView(*joined_) : cloud, findings);
    last_.skipped = last_.skipped || step.parts == 0;
    last_.provisional = last_.provisional && !last_.skipped;
    last_.parts = step.parts;
    last_.replaces_first = step.replaces_first;
    return last_;
  }

  void add_scan(const ScanView& scan, Findings& findings) {
    double downsample_ms = 0;
    std::optional<Measured> measured = [&] {
      const Stopwatch stopwatch(downsample_ms);
      std::optional<Measured> added = synchronizer.add_scan(scan, inertial().time_offset_s, findings);
      if (added && added->sweep->denser.size() > 0) {
        added->sweep = std::make_shared<const Sweep>(with_rare_points(*added->sweep, pipeline.map().levels()));
      }
      return added;
    }();
    if (measured) {
      before_tracking(*measured->sweep);
      last_ = track(*measured, findings);
      last_.stamp_ns = measured->end_ns();
      last_.scan_stamp_ns = measured->stamp_ns;
      last_.times.thin_ms = downsample_ms;
      last_measured_ = measured;
      after_tracking(*measured, findings);
      imu_fused = imu_fused || is_fused(last_.imu);
    } else {
      last_.skipped = true;
    }
    if (measured && measured->after_gap) {
      events.hold(last_.stamp_ns, findings);
    } else {
      events.add(last_.stamp_ns, findings);
    }
  }

  const Inertial& inertial() const { return pipeline.belief() ? pipeline.belief()->state.trajectory.inertial : given; }

  std::optional<Eigen::Quaterniond> R_level_odom() const {
    const Belief* belief = pipeline.belief();
    if (belief == nullptr || !inertial().knows_gravity()) return std::nullopt;
    // Until the sensor has turned, it is known only as well as the accelerometer's bias.
    const double variance = inertial_variances(*belief->posterior).segment<3>(Unknown::kGravity).maxCoeff();
    if (variance > kAccelTolerance * kAccelTolerance) return std::nullopt;
    return so3::levelling(-inertial().gravity_m_s2.normalized());
  }

  std::optional<MovingPose> motion_at(double time_s) const {
    const Belief* belief = pipeline.belief();
    if (belief == nullptr || !last_measured_) return std::nullopt;
    const Trajectory& trajectory = belief->state.trajectory;
    const double first_s = std::min(trajectory.spline.start_s(), belief->state.newest.sweep->start_s());
    if (time_s < first_s - 1e-6) return std::nullopt;
    const double known_s = pipeline.estimator().known_until_s(belief->state);
    if (time_s <= known_s) return MovingPose{trajectory.spline.pose(time_s), trajectory.spline.sample(time_s).velocity};
    const double offset_s = trajectory.inertial.time_offset_s;
    return dead_reckon(trajectory, synchronizer.imu_ahead(known_s + offset_s, time_s + offset_s), known_s, time_s,
                       belief->supervisor.imu().trust(*last_measured_, trajectory.inertial));
  }

  Frame::Data frame() const {
    Frame::Data data{
        .estimate = last_, .sweep = {}, .revised_start = revised_start_, .uncertainty = {}, .R_level_odom = {}};
    data.revokes_last = !last_.skipped && last_measured_ && (last_measured_->revokes_last || last_.replaces_first);
    data.joined = joined_;
    const Belief* belief = pipeline.belief();
    if (belief == nullptr) return data;
    const State& state = belief->state;
    const Sweep& sweep = *state.newest.sweep;
    const Pose T_end_odom = state.now().pose.inverse();
    data.deskewing = SweepMotion::fit(sweep.first_s, sweep.last_s, [&](double time_s) {
      return T_end_odom * pipeline.estimator().pose_of(state, state.newest, time_s);
    });
    if (!last_.skipped) data.sweep = state.newest.sweep;
    data.uncertainty = belief->uncertainty;
    data.time_s = synchronizer.clock().time_s(last_.stamp_ns);
    data.R_level_odom = R_level_odom();
    return data;
  }

  std::vector<Estimate> revised_start() const { return start_up_.estimates(); }

  const Options options;
  Inertial given;
  Synchronizer synchronizer;
  Pipeline pipeline;
  EventLog events;
  bool imu_fused = false;
  /// Set once there is a second LiDAR.
  std::optional<LidarCalibration> lidar_calibration;

 private:
  bool has_running_spline() const { return options.spline.knot_interval_s > 0; }
  bool uses_intensity() const { return options.scan.intensity && has_running_spline(); }

  void before_tracking(const Sweep& sweep) {
    pipeline.renew_budget(sweep);
    // The check takes all of a sweep for one LiDAR's.
    if (!sweep.lidar_ends.empty() && sweep.lidar_ends.back() > sweep.lidar_ends.front()) checks_deskewing_ = false;
    pipeline.allow_samples(!checks_deskewing_ || !deskew_check_.reads_residuals() || sweep.rigid());
  }

  void after_tracking(const Measured& measured, Findings& findings) {
    if (pipeline.belief() == nullptr) return;
    synchronizer.sample_densely(pipeline.belief()->supervisor.wants_more_points());
    if (uses_intensity()) {
      const bool wanted = intensity_schedule_.after(pipeline.belief()->state.newest, measured.period_s);
      // A map of a few scans can hide an open direction.
      const bool young = start_up_.seeks_speed() || pipeline.map().insertions() <= kSparseMapKeyframes;
      synchronizer.sample_contrast(wanted || young);
    }
    if (!lidar_calibration || options.lidars.fix_extrinsics || !has_running_spline()) return;
    if (last_.status == Status::kLost || last_.status == Status::kSearching) lidar_calibration->forget_map();
    if (last_.status != Status::kOk || last_.provisional || measured.tentative) return;
    Measured corrected = measured;
    corrected.sweep = lidar_calibration->observe(pipeline.belief()->state, pipeline.estimator(),
                                                 synchronizer.other_lidars(), findings);
    if (corrected.sweep) pipeline.renew_map(corrected);
  }

  /// Makes `measured` rigid if it is this scan that shows the clouds to be deskewed.
  Estimate track(Measured& measured, Findings& findings) {
    if (pipeline.belief() == nullptr && (!measured.sweep->usable() || is_structureless(*measured.sweep))) {
      const Decision decision =
          decide(Phase::kTracking, measured.sweep->usable() ? Evidence::kNoStructure : Evidence::kFewPoints, false);
      if (decision.event) findings.push_back({*decision.event});
      return {.status = decision.status, .times = {}, .reason = decision.reason};
    }
    if (start_up_.takes(measured, deskew_check_.suspects_rigid() && !measured.sweep->rigid()))
      return start(measured, findings);
    if (!measured.tentative) start_up_.finish();
    Estimate estimate = pipeline.process(measured, findings);
    if (checks_deskewing_ && estimate.status == Status::kOk && !measured.tentative && !measured.revokes_last &&
        deskew_check_.finds_rigid(pipeline.rigid_search(), pipeline.map(), pipeline.estimator(),
                                  pipeline.belief()->state)) {
      measured = as_rigid(measured, last_measured_ ? std::optional(last_measured_->sweep->end_s()) : std::nullopt);
      pipeline.renew_map(measured);
      estimate.T_odom_lidar = pipeline.belief()->state.now().pose.isometry();
      take_as_deskewed(findings);
    }
    return estimate;
  }

  Estimate start(Measured& measured, Findings& findings) {
    Estimate estimate = start_up_.track(measured, given, findings);
    if (checks_deskewing_ && start_up_.scans().size() > 3 && estimate.status != Status::kLost &&
        deskew_check_.finds_rigid(pipeline.rigid_search(), pipeline.map(), pipeline.estimator(),
                                  pipeline.belief()->state)) {
      start_up_.try_rigid(0);
      take_as_deskewed(findings);
      estimate = start_up_.latest();
    } else if (checks_deskewing_ && !measured.sweep->rigid() && start_up_.complete() &&
               estimate.status != Status::kDegenerate) {
      // Deskewing twice can also break the track before there are poses to judge by.
      const bool likely = deskew_check_.starts_rigid(pipeline.rigid_search(), start_up_.scans(), start_up_.middles());
      if ((likely || start_up_.went_badly()) && start_up_.try_rigid(likely ? 0.95 : 1.15)) take_as_deskewed(findings);
      estimate = start_up_.latest();
    }
    measured.sweep = start_up_.scans().back().sweep;
    revised_start_ = std::make_shared<const std::vector<Estimate>>(start_up_.estimates());
    return estimate;
  }

  void take_as_deskewed(Findings& findings) {
    synchronizer.ignore_point_times();
    findings.push_back({EventKind::kAlreadyDeskewed});
  }

  StartUp start_up_;
  DeskewCheck deskew_check_;
  bool checks_deskewing_;
  IntensitySchedule intensity_schedule_;
  std::shared_ptr<const std::vector<Estimate>> revised_start_;
  Estimate last_;
  std::shared_ptr<const Scan> joined_;
  std::optional<Measured> last_measured_;
  /// What the first scans of a 128-beam LiDAR take.
  WarmHeap heap_{std::size_t{8} << 20};
};

Odometry::Odometry(const Options& options, int threads) : impl_(std::make_unique<Impl>(options, threads)) {}
Odometry::~Odometry() = default;
Odometry::Odometry(Odometry&& other) noexcept = default;
Odometry& Odometry::operator=(Odometry&& other) noexcept = default;

void Odometry::set_imu_mounting(const Eigen::Isometry3d& T_lidar_imu) {
  impl_->given.T_lidar_imu = checked_pose(T_lidar_imu, "the IMU's extrinsics");
  impl_->pipeline.restart_imu(impl_->given);
}

void Odometry::set_imu_time_offset(double offset_s) {
  if (!(std::abs(offset_s) <= kWidestTimeOffsetS + 0.1)) {
    throw std::invalid_argument("the IMU's time offset must be within about 0.5 s: correct its stamps by the rest");
  }
  if (impl_->options.imu.time_offset_s != 0) return;
  impl_->given.time_offset_s = offset_s;
  impl_->pipeline.restart_imu(impl_->given);
}

void Odometry::add_imu(const ImuSample& sample) {
  if (impl_->options.imu.mode != ImuMode::kOff) impl_->synchronizer.add_imu(sample);
}

bool Odometry::awaits_imu(TimeNs end_ns) const {
  return impl_->synchronizer.awaits_imu(stamp_after(end_ns, impl_->inertial().time_offset_s));
}

void Odometry::set_wheel_mounting(const Eigen::Isometry3d& T_base_lidar) {
  if (impl_->options.spline.knot_interval_s == 0) {
    throw std::invalid_argument(
        "wheel odometry needs a spline.knot_interval above 0, which the preset 'paper' has not");
  }
  impl_->synchronizer.wheels().T_lidar_base = checked_pose(T_base_lidar, "the wheels' extrinsics").inverse();
}

void Odometry::add_wheels(const WheelSample& sample) {
  WheelStream& wheels = impl_->synchronizer.wheels();
  if (!wheels.T_lidar_base)
    throw std::invalid_argument("wheel odometry needs T_base_lidar: set the wheels' extrinsics first");
  wheels.push(sample);
}

std::optional<double> Odometry::wheel_scale() const {
  const Belief* belief = impl_->pipeline.belief();
  return belief != nullptr ? belief->wheels.scale() : std::nullopt;
}

int Odometry::add_lidar(const OtherLidar& lidar) {
  OtherLidars& others = impl_->synchronizer.other_lidars();
  const std::string name = lidar.name.empty() ? "other LiDAR " + std::to_string(others.size()) : lidar.name;
  const Pose T_lidar_other = checked_pose(lidar.T_lidar_other, "the extrinsics of " + name);
  others.add_lidar(name, T_lidar_other);
  if (!impl_->lidar_calibration) impl_->lidar_calibration.emplace();
  impl_->lidar_calibration->add_lidar(T_lidar_other);
  return others.size() - 1;
}

void Odometry::add_other_scan(int lidar, const ScanView& scan) {
  if (lidar < 0 || lidar >= impl_->synchronizer.other_lidars().size()) {
    throw std::invalid_argument("no other LiDAR has the number " + std::to_string(lidar) + ": use one from add_lidar");
  }
  impl_->synchronizer.add_other_scan(lidar, scan);
}

std::optional<TimeNs> Odometry::missing_scan_ns() const { return impl_->synchronizer.other_lidars().missing_ns({}); }

std::vector<OtherLidar> Odometry::other_lidars() const {
  const OtherLidars& others = impl_->synchronizer.other_lidars();
  const std::optional<LidarCalibration>& calibration = impl_->lidar_calibration;
  std::vector<OtherLidar> lidars;
  for (int i = 0; calibration && i < others.size(); ++i) {
    lidars.push_back({others.name(i), calibration->T_lidar_other(i).isometry(), calibration->observed(i)});
  }
  return lidars;
}

Estimate Odometry::add_scan(const ScanView& scan) {
  // The other LiDARs bridge what the first has left out.
  while (const std::optional<TimeNs> missing_ns = impl_->synchronizer.other_lidars().missing_ns(scan.stamp_ns)) {
    ScanView empty;
    empty.stamp_ns = *missing_ns;
    if (impl_->add_cloud(empty).skipped) break;
  }
  return impl_->add_cloud(scan);
}

Frame Odometry::frame() const { return Frame(std::make_shared<const Frame::Data>(impl_->frame())); }

std::vector<Estimate> Odometry::revised_start() const { return impl_->revised_start(); }

std::optional<Eigen::Isometry3d> Odometry::pose_at(TimeNs stamp_ns) const {
  const std::optional<MovingPose> motion = impl_->motion_at(impl_->synchronizer.clock().time_s(stamp_ns));
  return motion ? std::optional(motion->pose.isometry()) : std::nullopt;
}

std::optional<InertialState> Odometry::state_at(TimeNs imu_stamp_ns) const {
  const Inertial& inertial = impl_->inertial();
  const TimeNs stamp_ns = stamp_after(imu_stamp_ns, -inertial.time_offset_s);
  const std::optional<MovingPose> motion = impl_->motion_at(impl_->synchronizer.clock().time_s(stamp_ns));
  if (!motion) return std::nullopt;
  return InertialState{stamp_ns, motion->pose.isometry(),
                       rotate_tangent(motion->pose.rotation.conjugate()) * motion->velocity, inertial.gyro_bias_rad_s,
                       inertial.accel_bias_m_s2};
}

std::optional<ImuCalibration> Odometry::imu_calibration() const {
  if (!impl_->imu_fused) return std::nullopt;
  const Inertial& inertial = impl_->inertial();
  // Observed is what the data know twice as well as the prior did. What is fixed has not been observed.
  const InertialVector prior = inertial_sigmas(impl_->options.imu).cwiseAbs2();
  const auto observed = (inertial_variances(*impl_->pipeline.belief()->posterior).array() < prior.array() / 4).eval();
  // Along the other axes the estimate is mostly noise, which the next run should not start from.
  Pose T_lidar_imu = inertial.T_lidar_imu;
  T_lidar_imu.position =
      observed.segment<3>(Unknown::kLeverArm).select(T_lidar_imu.position, impl_->given.T_lidar_imu.position);
  return ImuCalibration{T_lidar_imu.isometry(), inertial.time_offset_s,
                        observed.segment<3>(Unknown::kExtrinsicRotation).all(),
                        observed.segment<3>(Unknown::kLeverArm).all(), observed[Unknown::kTimeOffset]};
}

std::optional<Matrix6d> Odometry::motion_covariance(TimeNs from_ns, TimeNs to_ns) const {
  const Belief* belief = impl_->pipeline.belief();
  const ScanClock& clock = impl_->synchronizer.clock();
  return belief ? belief->uncertainty.motion(clock.time_s(from_ns), clock.time_s(to_ns)) : std::nullopt;
}

std::optional<Eigen::Quaterniond> Odometry::R_level_odom() const { return impl_->R_level_odom(); }

std::vector<Eigen::Vector3f> Odometry::deskew(const ScanView& scan) const { return frame().deskew(scan); }

std::vector<MapSurfel> Odometry::local_map() const {
  const LocalMap& map = impl_->pipeline.map();
  std::vector<MapSurfel> surfels;
  map.for_each_surfel([&](const Surfel& surfel, const Eigen::Vector3f& mean) {
    surfels.push_back(
        {mean + map.origin().cast<float>(), surfel.normal, map.levels().cell_m(surfel.level), surfel.level});
  });
  return surfels;
}

std::vector<Event> Odometry::take_events() { return impl_->events.take_ended(); }
std::vector<Event> Odometry::ongoing_events() const { return impl_->events.ongoing(); }
std::vector<std::string> Odometry::take_warnings() { return impl_->events.take_warnings(); }

TimeNs end_time_ns(const ScanView& scan) { return stamp_after(scan.stamp_ns, last_time_s(scan)); }

std::string_view simd_target() { return kernel_target_name(); }

}  // namespace tharsis
