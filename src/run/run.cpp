#include "tharsis/run.hpp"

#include <tbb/info.h>

#include <algorithm>
#include <chrono>

#include "base/workers.hpp"
#include "geometry/so3.hpp"
#include "run/map_stage.hpp"
#include "run/report.hpp"
#include "run/result_folder.hpp"
#include "run/scan_reader.hpp"
#include "run/track_log.hpp"

namespace tharsis {
namespace {

using Clock = std::chrono::steady_clock;

double seconds_since(Clock::time_point start) { return std::chrono::duration<double>(Clock::now() - start).count(); }

int thread_count(int cap) {
  if (cap < 0) throw std::invalid_argument("the number of threads cannot be negative");
  const int most = std::min(tbb::info::default_concurrency(), Workers::kMostUseful + 1);
  return cap == 0 ? most : std::min(cap, most);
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
        maps_(recording.info(), config, options),
        folder_(options.out.empty() ? nullptr : std::make_unique<ResultFolder>(options.out)),
        log_(folder_.get(), recording.info().T_base_lidar) {
    summary_.name = options.name;
    summary_.threads = threads_;
    odometry_.set_imu_mounting(recording.info().T_lidar_imu);
  }

  void track() {
    ScanReader reader(recording_, config_.max_scans, threads_ > 1);
    for (std::size_t scans = 1; !summary_.interrupted; ++scans) {
      const Reading& reading = reader.next();
      warn(reading.warnings);
      if (reading.end) break;
      summary_.point_times = reading.point_times;
      const Estimate estimate = process(reading.measurements);
      const RunStep step{reading.measurements.scan, estimate, odometry_, scans, reading.progress};
      summary_.interrupted = options_.on_scan && !options_.on_scan(step);
    }
    log_.finish(odometry_);
  }

  RunResult conclude() {
    log_.summarize(summary_);
    if (summary_.scans == 0) {
      throw InputError((options_.name.empty() ? "the recording" : options_.name) + " has no scan to track");
    }
    compare_with_truth();
    note_level_frame();
    RunResult result{log_.trajectory(), {}, {}};
    warn(maps_.conclude(folder_.get(), summary_, result.optimized));
    summary_.wall_s = seconds_since(start_);
    if (folder_) {
      folder_->create("config.yaml").write(to_yaml(config_));
      report_.write(folder_->create("report.html"),
                    {summary_, log_.lidar_track(), log_.figures(), recording_.info().truth, maps_.track()}, odometry_);
      folder_->create("summary.json").write(to_json(summary_));
      folder_->commit();
    }
    maps_.commit();
    result.summary = summary_;
    return result;
  }

 private:
  Estimate process(const Measurements& measurements) {
    const Clock::time_point start = Clock::now();
    if (input_.use_imu) {
      for (const ImuSample& sample : measurements.imu) odometry_.add_imu(sample);
      summary_.imu = summary_.imu || !measurements.imu.empty();
    }
    const Estimate tracked = odometry_.add_scan(measurements.scan);
    Estimate estimate = maps_.add(measurements, tracked, odometry_);
    log_.add({estimate, tracked.T_odom_lidar.translation(), maps_.locked()}, 1000 * seconds_since(start), odometry_);
    if (folder_) report_.add(estimate, odometry_);
    warn(odometry_.take_warnings());
    return estimate;
  }

  void note_level_frame() {
    const std::optional<Eigen::Quaterniond> R_level_lidar = odometry_.R_level_odom();
    if (!R_level_lidar || !config_.mapping.localize.empty()) return;
    Eigen::Vector3d up = R_level_lidar->conjugate() * Eigen::Vector3d::UnitZ();
    if (const auto& T_base_lidar = recording_.info().T_base_lidar) up = T_base_lidar->linear() * up;
    summary_.R_level_odom = so3::levelling(up);
  }

  void compare_with_truth() {
    if (recording_.info().truth.poses.empty()) return;
    // A search claims no pose in the map. If it never ended, all are the odometry's and can be judged as such.
    const PoseTrack& all = log_.lidar_track();
    PoseTrack claimed;
    for (std::size_t i = 0; i < all.poses.size(); ++i) {
      if (log_.figures()[i].status == Status::kSearching) continue;
      claimed.poses.push_back(all.poses[i]);
      claimed.stamps_ns.push_back(all.stamps_ns[i]);
    }
    try {
      summary_.errors = evaluate(claimed.poses.empty() ? all : claimed, recording_.info().truth);
    } catch (const InputError& error) {
      warn({std::string("no evaluation: ") + error.what()});
    }
  }

  void warn(const std::vector<std::string>& warnings) {
    for (const std::string& warning : warnings) {
      summary_.warnings.push_back(warning);
      if (options_.on_warning) options_.on_warning(warning);
    }
  }

  const Clock::time_point start_ = Clock::now();
  Recording& recording_;
  const Config& config_;
  const RunOptions& options_;
  const InputOptions input_ = input_options(config_);
  const int threads_;
  Odometry odometry_;
  /// Before the folder, since its files may lie in there.
  MapStage maps_;
  std::unique_ptr<ResultFolder> folder_;
  TrackLog log_;
  Report report_;
  RunSummary summary_;
};

}  // namespace

RunResult run(Recording& recording, const Config& config, const RunOptions& options) {
  validate(config);
  Runner runner(recording, config, options);
  runner.track();
  return runner.conclude();
}

}  // namespace tharsis
