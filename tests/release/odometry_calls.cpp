#include <tharsis/odometry.hpp>
#include <tharsis/options.hpp>
#include <tharsis/point_times.hpp>
#include <tharsis/run.hpp>
#include <tharsis/scan.hpp>

#include "program.hpp"

namespace release {
namespace {

using namespace tharsis;

/// With no default, so that a sixth status does not compile.
std::string_view name_of(Status status) {
  switch (status) {
    case Status::kOk:
      return "ok";
    case Status::kDegenerate:
      return "degenerate";
    case Status::kPredicted:
      return "predicted";
    case Status::kLost:
      return "lost";
    case Status::kSearching:
      return "searching";
  }
  return "";
}

void use_options() {
  Options options{.scan = {.min_range_m = 1.0, .max_range_m = 80.0, .budget = 3000},
                  .surfels = {.adaptive = false, .planes_slide = true, .min_scan_points = 1, .min_map_points = 5},
                  .map = {Storage::kGrid, 4.0, 5, 64, 0, 0.0},
                  .spline = {.order = 3, .window = 0, .knot_interval_s = 0.05, .prediction_s = 0.0},
                  .registration = {.mixture = false, .search = true, .iterations = 8},
                  .imu = {ImuMode::kTight, 3e-4, 4e-3}};
  validate(options);
  are<double>(options.map.coarsest_cell_m, options.map.keyframe_distance_m, options.imu.gyro_noise_rad_s_sqrt_hz,
              options.imu.accel_noise_m_s2_sqrt_hz);
  are<int>(options.map.levels, options.map.cells_per_side, options.map.keyframes);
  expect(Options::paper().map.storage == Storage::kLattice && Options().map.storage == Storage::kBlockGrid);
  expect(Options().imu.mode == ImuMode::kTight && Options::paper().imu.mode == ImuMode::kRotation);
  set_option(options, "imu.mode", "off");
  expect(options.imu.mode == ImuMode::kOff);
  const OptionInfo row = describe(options).front();
  are<std::string>(row.key, row.value, row.unit, row.meaning, row.allowed);
  expect(throws<std::invalid_argument>([&] { set_option(options, "spline.order", "9"); }));
  options.scan.budget = -1;
  expect(throws<std::invalid_argument>([&] { const Odometry refused(options); }));
}

void use_point_times() {
  using Times = PointTimeOptions;
  Scan scan{1'000'000'000, {{1, 0, 0}, {0, 1, 0}, {-1, 0, 0}}, {}, {}};
  const std::vector<double> raw_ms = {0, 50, 100};
  PointTimeDecoder decoder(Times{Times::Source::kAuto, Times::Unit::kMilliseconds, Times::Base::kRelative});
  decoder.decode(scan, raw_ms, scan.times_s);
  expect(std::abs(end_time_ns(scan) - 1'100'000'000) < 1000);
  expect(decoder.range_ns(scan, raw_ms).has_value() && !decoder.decision().empty() && decoder.take_warnings().empty());
  expect(is_point_time_field("offset_time") && !is_point_time_field("ring"));
  are<Times::Source>(Times::Source::kNone, Times::Source::kAzimuth, Times().source);
  are<Times::Unit>(Times::Unit::kAuto, Times::Unit::kSeconds, Times::Unit::kMicroseconds, Times::Unit::kNanoseconds,
                   Times().unit);
  are<Times::Base>(Times::Base::kAuto, Times::Base::kAbsolute, Times().base);
}

ScanView view_by_hand(const Scan& scan) {
  ScanView view;
  view.stamp_ns = scan.stamp_ns;
  view.xyz = scan.points.front().data();
  view.size = scan.points.size();
  view.stride = 3;
  view.times_s = scan.times_s;
  view.intensities = scan.intensities;
  expect(view.point(1) == scan.points[1]);
  return view;
}

void check_fields(const Estimate& estimate) {
  are<TimeNs>(estimate.stamp_ns);
  are<Eigen::Isometry3d>(estimate.T_odom_lidar);
  are<Vector6d>(estimate.twist);
  are<Matrix6d>(estimate.twist_covariance, estimate.covariance);
  are<bool>(estimate.provisional, estimate.skipped, estimate.keyframe);
  are<int>(estimate.points, estimate.surfels, estimate.matches);
  const StageTimes& times = estimate.times;
  are<double>(estimate.kappa, times.thin_ms, times.bin_ms, times.associate_ms, times.solve_ms, times.map_ms);
  expect(estimate.status == Status::kOk && !estimate.provisional && !estimate.skipped);
  expect(estimate.points >= estimate.surfels && estimate.surfels >= estimate.matches && estimate.matches > 0);
}

}  // namespace

void use_odometry() {
  static_assert(std::is_same_v<TimeNs, std::int64_t> && Odometry::kImuLookaheadNs == 60'000'000);
  for (int status = 0; status < 5; ++status) expect(to_string(Status(status)) == name_of(Status(status)));
  expect(name_of(Status(1)) == "degenerate" && name_of(Status(3)) == "lost" && !simd_target().empty());
  use_options();
  use_point_times();

  Odometry first({}, 1);
  Odometry odometry = std::move(first);
  expect(!odometry.pose_at(0));
  odometry.set_imu_mounting(Eigen::Isometry3d::Identity());
  const std::unique_ptr<Recording> demo = open_demo();
  Measurements step;
  Estimate estimate;
  for (int i = 0; i < 30 && demo->next(step); ++i) {
    for (const ImuSample& sample : step.imu) {
      odometry.add_imu({sample.stamp_ns, sample.angular_velocity_rad_s, sample.acceleration_m_s2});
    }
    estimate = odometry.add_scan(view_by_hand(step.scan));
    if (i == 0) expect(estimate.provisional && estimate.T_odom_lidar.isApprox(Eigen::Isometry3d::Identity()));
  }
  check_fields(estimate);
  expect(estimate.stamp_ns == end_time_ns(step.scan) && !odometry.revised_start().empty());
  expect(odometry.pose_at(estimate.stamp_ns).value().isApprox(estimate.T_odom_lidar, 1e-3));
  expect(odometry.motion_covariance(estimate.stamp_ns - 500'000'000, estimate.stamp_ns).value().trace() > 0);
  are<Eigen::Quaterniond>(odometry.R_level_odom().value());
  expect(odometry.deskew(step.scan).size() == step.scan.points.size() && odometry.take_warnings().empty());
  const MapSurfel surfel = odometry.local_map().at(0);
  are<Eigen::Vector3f>(surfel.position, surfel.normal);
  expect(surfel.cell_size_m > 0 && surfel.level >= 0);

  expect(odometry.add_scan(step.scan).skipped);
  step.scan.times_s.pop_back();
  expect(throws<std::invalid_argument>([&] { odometry.add_scan(step.scan); }));
}

}  // namespace release
