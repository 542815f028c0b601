#include "tharsis/run.hpp"

#include <tbb/info.h>

#include <algorithm>
#include <chrono>

#include "base/workers.hpp"
#include "run/held_scans.hpp"
#include "run/level.hpp"
#include "run/map_stage.hpp"
#include "run/report.hpp"
#include "run/result_text.hpp"
#include "run/side_files.hpp"
#include "run/state_log.hpp"
#include "run/track_log.hpp"
#include "run/verdict.hpp"

namespace tharsis {
namespace {

using Clock = std::chrono::steady_clock;

double seconds_since(Clock::time_point start) { return std::chrono::duration<double>(Clock::now() - start).count(); }

int thread_count(int cap) {
  if (cap < 0) throw std::invalid_argument("the number of threads cannot be negative");
  const int most = std::min(tbb::info::default_concurrency(), Workers::kMostUseful + 1);
  return cap == 0 ? most : std::min(cap, most);
}

std::string subject_of(const RunOptions& options) { return options.name.empty() ? "the recording" : options.name; }

StateLog::Stamp stamp_of(const Estimate& estimate, const Odometry& odometry) {
  if (estimate.skipped) return StateLog::Stamp::kSkipped;
  const std::vector<Event> events = odometry.ongoing_events();
  const auto has = [&](std::string_view kind) { return std::ranges::count(events, kind, &Event::kind) > 0; };
  if (has("stray_stamp") || estimate.replaces_first) return StateLog::Stamp::kRevokesLast;
  return has("clock_jump") ? StateLog::Stamp::kClockJump : StateLog::Stamp::kInOrder;
}

/// The state of one run.
class Runner {
 public:
  Runner(Recording& recording, const Config& config, const RunOptions& options)
      : recording_(recording),
        config_(config),
        options_(options),
        threads_(thread_count(options.threads)),
        odometry_(config.odometry, std::max(1, threads_ - 1)),
        maps_(info_, config, options),
        folder_(options.out.empty() ? nullptr : std::make_unique<ResultFolder>(options.out)),
        log_(folder_.get(), info_.T_base_lidar, config.output.level) {
    summary_.name = options.name;
    summary_.threads = threads_;
    if (folder_) side_files_.emplace(*folder_, info_);
    if (config.output.imu_rate) states_.emplace();
    odometry_.set_imu_mounting(info_.T_lidar_imu);
    if (info_.T_wheels_lidar) odometry_.set_wheel_mounting(*info_.T_wheels_lidar);
    for (const auto& [name, T_lidar_other] : info_.other_lidars) odometry_.add_lidar({name, T_lidar_other});
    // An offset among the options wins over the recording's.
    if (info_.imu_time_offset_s && config.odometry.imu.time_offset_s == 0) {
      odometry_.set_imu_time_offset(*info_.imu_time_offset_s);
    }
  }

  void track() {
    ScanReader reader(recording_, config_.max_scans, threads_ > 1);
    HeldScans held;
    for (bool end = false; !end && !summary_.interrupted;) {
      Reading& reading = reader.next();
      warn(reading.warnings);
      end = reading.end;
      if (!end) {
        add_samples(reading.measurements.imu);
        if (held.empty() && !awaits_imu(reading)) {
          process(reading);
        } else {
          held.push(reading);
        }
      } else if (!held.empty()) {
        add_last_samples(held.horizon_ns());
      }
      for (; !held.empty() && !summary_.interrupted; held.pop()) {
        if (!end && !held.is_full() && awaits_imu(held.front())) break;
        process(held.front());
      }
    }
    log_.finish(odometry_);
    std::ranges::move(odometry_.ongoing_events(), std::back_inserter(summary_.events));
    std::ranges::stable_sort(summary_.events, {}, &Event::start_ns);
  }

  RunResult conclude() {
    log_.summarize(summary_);
    if (summary_.scans == 0) throw InputError(subject_of(options_) + " has no scan to track");
    if (summary_.imu_fused_scans > 0) summary_.calibration = odometry_.imu_calibration();
    summary_.other_lidars = odometry_.other_lidars();
    summary_.wheel_scale = odometry_.wheel_scale();
    compare_with_ground_truth();
    const Eigen::Isometry3d T_fixed_odom = settle_fixed_frame();

    RunResult result{log_.trajectory(), {}, {}, {}};
    if (states_) {
      states_->advance(log_.lidar_track().stamps_ns.back() + Odometry::kImuLookaheadNs, odometry_);
      result.states = states_->take(T_base_lidar_, T_fixed_odom);
      if (result.states.empty()) warn({"--imu-rate gives no states, since no IMU sample could be used"});
    }
    warn(maps_.conclude(folder_.get(), T_fixed_odom, summary_, result.optimized));
    if (side_files_) warn(side_files_->write(summary_, states_ ? &result.states : nullptr));
    summary_.verdict = judge_run(summary_, log_.lidar_track().stamps_ns, log_.figures());
    summary_.wall_s = seconds_since(start_);
    if (folder_) {
      if (info_.T_camera_lidar) write_camera_poses(*info_.T_camera_lidar);
      folder_->create("config.yaml").write(to_yaml(config_));
      report_.write(folder_->create("report.html"),
                    {summary_, log_.lidar_track(), log_.figures(), info_.truth, maps_.track()}, odometry_);
      folder_->create("summary.json").write(to_json(summary_));
      folder_->commit();
    }
    maps_.commit();
    result.summary = summary_;
    return result;
  }

 private:
  void add_samples(const std::vector<ImuSample>& samples) {
    if (!input_.use_imu || samples.empty()) return;
    const Clock::time_point start = Clock::now();
    for (const ImuSample& sample : samples) odometry_.add_imu(sample);
    uncounted_s_ += seconds_since(start);
    summary_.imu = true;
    if (states_) states_->add_samples(samples);
  }

  /// The reader has ended, so this thread may touch the recording.
  void add_last_samples(TimeNs until_ns) {
    try {
      add_samples(recording_.take_imu_until(until_ns));
    } catch (const InputError& error) {
      // The damage lies past the scans that were asked for.
      warn({std::string("the last scans may lack IMU samples: ") + error.what()});
    }
  }

  bool awaits_imu(const Reading& reading) const {
    return summary_.imu && odometry_.awaits_imu(end_time_ns(reading.measurements.scan));
  }

  void process(const Reading& reading) {
    const Scan& scan = reading.measurements.scan;
    summary_.point_times = reading.point_times;
    if (states_) states_->advance(end_time_ns(scan), odometry_);

    const Clock::time_point start = Clock::now();
    for (const WheelSample& sample : reading.measurements.wheels) odometry_.add_wheels(sample);
    for (const OtherScan& other : reading.measurements.other_scans) odometry_.add_other_scan(other.lidar, other.scan);
    const Estimate tracked = odometry_.add_scan(scan);
    const Estimate estimate = maps_.wants_frames() ? maps_.add(reading.measurements, odometry_.frame()) : tracked;
    const double ms = 1000 * (seconds_since(start) + std::exchange(uncounted_s_, 0));

    const StateLog::Stamp stamp = stamp_of(tracked, odometry_);
    const bool revokes_last = stamp == StateLog::Stamp::kRevokesLast;
    log_.add({estimate, tracked.T_odom_lidar.translation(), maps_.locked(), ms}, revokes_last, odometry_);
    if (states_) states_->settle(stamp, tracked.stamp_ns, estimate.T_odom_lidar * tracked.T_odom_lidar.inverse());
    if (folder_) report_.add(estimate, revokes_last, odometry_);
    std::ranges::move(odometry_.take_events(), std::back_inserter(summary_.events));
    warn(odometry_.take_warnings());

    const RunStep step{scan, estimate, odometry_, ++scans_, reading.progress};
    summary_.interrupted = options_.on_scan && !options_.on_scan(step);
  }

  /// From the base frame at the first pose to the frame of the results.
  Eigen::Isometry3d settle_fixed_frame() {
    const std::optional<Eigen::Quaterniond> R_level_odom = odometry_.R_level_odom();
    if (R_level_odom && config_.mapping.localize.empty() && config_.mapping.extend.empty()) {
      summary_.R_level_odom = levelling_of_base(*R_level_odom, T_base_lidar_);
    }
    Eigen::Isometry3d T_fixed_odom = Eigen::Isometry3d::Identity();
    if (!config_.output.level) return T_fixed_odom;
    summary_.level = summary_.R_level_odom.has_value();
    if (summary_.level) {
      T_fixed_odom = without_heading(*summary_.R_level_odom);
      summary_.R_level_odom = Eigen::Quaterniond::Identity();
    } else {
      warn({"the results are not level, since the IMU never showed gravity: --level needs a fused accelerometer"});
    }
    log_.write_in(T_fixed_odom);
    return T_fixed_odom;
  }

  /// KITTI's evaluation wants the left camera's poses, from its first.
  void write_camera_poses(const Eigen::Isometry3d& T_camera_lidar) {
    const std::vector<Eigen::Isometry3d>& poses = log_.lidar_track().poses;
    const Eigen::Isometry3d T_first_odom = T_camera_lidar * poses.front().inverse();
    OutputFile& file = folder_->create("trajectory_kitti_camera.txt");
    for (const Eigen::Isometry3d& pose : poses) file.write(kitti_line(T_first_odom * pose * T_camera_lidar.inverse()));
  }

  void compare_with_ground_truth() {
    if (info_.truth.poses.empty()) return;
    // A search claims no pose in the saved map. If it never ended, all are the odometry's and can be judged as such.
    const PoseTrack& all = log_.lidar_track();
    PoseTrack claimed;
    for (std::size_t i = 0; i < all.poses.size(); ++i) {
      if (log_.figures()[i].reason == Reason::kNotLocalized) continue;
      claimed.poses.push_back(all.poses[i]);
      claimed.stamps_ns.push_back(all.stamps_ns[i]);
    }
    try {
      summary_.errors = evaluate(claimed.poses.empty() ? all : claimed, info_.truth);
    } catch (const InputError& error) {
      warn({std::string("no evaluation: ") + error.what()});
    }
  }

  void warn(const std::vector<std::string>& warnings) {
    for (const std::string& warning : warnings) {
      summary_.warnings.push_back(warning);
      report_.note_warning();
      if (options_.on_warning) options_.on_warning(warning);
    }
  }

  const Clock::time_point start_ = Clock::now();
  Recording& recording_;
  const Config& config_;
  const RunOptions& options_;
  const RecordingInfo& info_ = recording_.info();
  const Eigen::Isometry3d T_base_lidar_ = info_.T_base_lidar.value_or(Eigen::Isometry3d::Identity());
  const InputOptions input_ = input_options(config_);
  const int threads_;
  Odometry odometry_;
  /// Before the folder, since its files may lie in there.
  MapStage maps_;
  std::unique_ptr<ResultFolder> folder_;
  TrackLog log_;
  std::optional<SideFiles> side_files_;
  std::optional<StateLog> states_;
  Report report_;
  RunSummary summary_;
  std::size_t scans_ = 0;
  /// Spent on IMU samples since the last scan.
  double uncounted_s_ = 0;
};

}  // namespace

RunResult run(Recording& recording, const Config& config, const RunOptions& options) {
  validate(config);
  if ((config.output.level || config.output.imu_rate) && !recording.info().has_imu) {
    throw InputError(subject_of(options) + " has no IMU, which " + (config.output.level ? "--level" : "--imu-rate") +
                     " needs: leave that out, or see what `tharsis info` finds");
  }
  if (config.input.use_wheels && !recording.info().T_wheels_lidar) {
    throw InputError(subject_of(options) + " has no wheel odometry: leave out --wheels");
  }
  Runner runner(recording, config, options);
  runner.track();
  return runner.conclude();
}

}  // namespace tharsis
