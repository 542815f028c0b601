#include <fstream>
#include <tharsis/config.hpp>
#include <tharsis/errors.hpp>
#include <tharsis/evaluation.hpp>
#include <tharsis/recording.hpp>
#include <tharsis/run.hpp>

#include "program.hpp"

namespace release {
namespace {

using namespace tharsis;

/// A user's own source, which overrides all that it can.
class OwnRecording : public Recording {
 public:
  const RecordingInfo& info() const override { return info_; }
  bool next(Measurements& measurements) override { return demo_->next(measurements); }
  std::optional<double> progress() const override { return demo_->progress(); }
  std::string point_times() const override { return "my own"; }
  std::vector<std::string> take_warnings() override { return std::exchange(warnings_, {}); }

 private:
  std::unique_ptr<Recording> demo_ = open_demo();
  RecordingInfo info_{
      240, true, Eigen::Isometry3d::Identity(), std::nullopt, Eigen::Vector3d::Zero(), demo_->info().truth};
  std::vector<std::string> warnings_ = {"my warning"};
};

Config use_config(const std::filesystem::path& tests) {
  Config config;
  apply_preset(config, "paper");
  load_config(config, tests / "release/config-default.yaml");
  expect(config.odometry.map.storage == Storage::kBlockGrid);
  set_option(config, "input.max_scans", "20");
  config.mapping = {true, 0.5, false, "", ""};
  validate(config);
  expect(config.max_scans == 20 && config.mapping.loops && !describe(config).empty());
  expect(to_yaml(config).find("max_scans: 20") != std::string::npos);
  const InputOptions input = input_options(config);
  are<std::string>(input.topic, input.imu_topic, input.gnss_topic, input.base_frame, input.calibration,
                   config.mapping.localize, config.mapping.initial_pose);
  are<bool>(config.input.use_imu, input.use_gnss, config.mapping.cloud_keeps_moving);
  are<double>(config.mapping.cloud_voxel_m);
  are<PointTimeOptions>(input.point_times);
  are<int>(input.skip_scans);
  return config;
}

void use_files(const std::filesystem::path& scratch) {
  std::filesystem::create_directory(scratch / "scans");
  std::ofstream(scratch / "scans/0.pcd") << "FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nWIDTH 1\nHEIGHT 1\nPOINTS 1\n"
                                            "DATA ascii\n1 2 3\n";
  const std::unique_ptr<Recording> recording = open_recording({scratch / "scans"}, InputOptions{});
  const RecordingInfo& info = recording->info();
  expect(info.scans == 1 && !info.has_imu && !info.T_base_lidar && info.truth.poses.empty());
  expect(info.T_lidar_imu.translation().isZero() && info.p_lidar_gnss.isZero());
  Measurements step;
  expect(recording->next(step) && step.scan.points.size() == 1 && step.imu.empty() && step.gnss.empty());
  expect(!recording->next(step) && !describe_recording({scratch / "scans"}).empty());
  expect(throws<InputError>([&] { open_recording({scratch / "missing"}); }));
  const GnssFix fix;
  are<double>(fix.latitude_deg, fix.longitude_deg, fix.height_m);
  are<Eigen::Matrix3d>(fix.covariance_m2);
  are<TimeNs>(fix.stamp_ns);
}

void check_summary(const RunSummary& summary) {
  expect(summary.name == "own" && summary.scans == 20 && summary.skipped_scans == 0 && !summary.interrupted);
  expect(summary.statuses.at(Status::kOk) > 0 && summary.imu && summary.point_times == "my own");
  expect(summary.threads == 1 && summary.warnings.at(0) == "my warning" && to_json(summary).starts_with("{"));
  are<double>(summary.length_m, summary.mean_ms, summary.p99_ms, summary.max_ms, summary.wall_s);
  are<StageTimes>(summary.stages);
  are<std::optional<Eigen::Quaterniond>>(summary.R_level_odom);

  const TrajectoryErrors& errors = summary.errors.value();
  are<double>(errors.length_m, errors.ate_max_m, errors.ate_deg, errors.rpe_m, errors.rpe_deg);
  expect(errors.poses == 20 && errors.ate_m < 0.5 && !errors.kitti_percent && !errors.kitti_deg_per_100m);

  const RunSummary::Mapping& mapping = summary.mapping;
  expect(mapping.loops == 0 && mapping.errors && mapping.cloud_points > 0 && !mapping.gnss && !mapping.locked_scans);
  const RunSummary::Mapping::Gnss gnss;
  are<std::size_t>(gnss.fixes_used, gnss.fixes_rejected);
  are<std::optional<std::array<double, 3>>>(gnss.origin);
  are<std::optional<Eigen::Isometry3d>>(gnss.T_enu_map);
}

}  // namespace

void use_runs(const std::filesystem::path& tests, const std::filesystem::path& scratch) {
  use_files(scratch);
  std::size_t observed = 0;
  std::vector<std::string> warnings;
  const auto on_scan = [&](const RunStep& step) {
    expect(step.scans == ++observed && step.progress > 0 && step.estimate.stamp_ns == end_time_ns(step.scan));
    return step.odometry.pose_at(step.estimate.stamp_ns).has_value();
  };
  const auto on_warning = [&](const std::string& warning) { warnings.push_back(warning); };
  RunOptions options{scratch / "out", scratch / "run.pcd", scratch / "run.tmap", "own", 1, on_scan, on_warning};
  are<std::filesystem::path>(options.cloud, options.map);
  OwnRecording recording;
  const RunResult result = run(recording, use_config(tests), options);
  check_summary(result.summary);
  expect(observed == 20 && warnings == result.summary.warnings && result.optimized.poses.size() == 20);

  const PoseTrack written = read_trajectory(options.out / "trajectory.tum");
  expect(written.stamps_ns == result.trajectory.stamps_ns && evaluate(written, result.trajectory).ate_m < 1e-5);
  // NOLINTNEXTLINE(clang-diagnostic-missing-field-initializers): as a user may have written it.
  const Estimate ahead{1, Eigen::Isometry3d(Eigen::Translation3d(1, 0, 0)), Status::kOk};
  const Eigen::Isometry3d T_base_lidar(Eigen::AngleAxisd(EIGEN_PI, Eigen::Vector3d::UnitZ()));
  expect(in_base_frame(ahead, T_base_lidar).T_odom_lidar.translation().isApprox(Eigen::Vector3d(-1, 0, 0)));

  options.out = scratch / "run.pcd";
  expect(throws<OutputError>([&] { run(*open_demo(), {}, options); }));
}

}  // namespace release
