#include "io/folder/folder_recording.hpp"

#include <array>

#include "io/calibration.hpp"
#include "io/cloud/cloud_file.hpp"
#include "io/folder/kitti.hpp"
#include "io/folder/scan_names.hpp"
#include "io/folder/sensor_tables.hpp"
#include "io/limits.hpp"

namespace tharsis::io {
namespace {

namespace fs = std::filesystem;

constexpr std::array<std::string_view, 3> kScanFolders = {"scans", "velodyne", "velodyne_points/data"};
constexpr TimeNs kAssumedPeriodNs = 100'000'000;

std::vector<std::string> cloud_files_in(const fs::path& folder) {
  if (!fs::is_directory(folder)) return {};
  const bool is_kitti_raw = fs::canonical(folder).string().ends_with("velodyne_points/data");
  std::vector<std::string> files = files_in(folder);
  std::erase_if(files, [&](const std::string& file) {
    return !is_cloud_file(file) && !(is_kitti_raw && file.ends_with(".txt"));
  });
  return files;
}

template <class Sample>
typename SampleFeed<Sample>::Source source_of(std::vector<Sample> samples) {
  return [samples = std::move(samples), next = std::size_t{0}]() mutable {
    return next < samples.size() ? std::optional(samples[next++]) : std::nullopt;
  };
}

class FolderRecording : public StoredRecording {
 public:
  FolderRecording(const ScanFolder& folder, const InputOptions& options, const std::vector<std::string>& warnings)
      : StoredRecording(options),
        root_(folder.root),
        name_(root_.empty() ? folder.files[0] : root_.string()),
        files_(order_scan_files(folder.files, warnings_)),
        other_reader_(folder.read) {
    warnings_.add(warnings);
    naming(name_, [&] {
      check_skip(options, files_.paths.size());
      if (!options.topic.empty()) fail("holds scan files, which have no topics; leave out --topic");
      if (std::all_of(files_.paths.begin(), files_.paths.end(), is_empty_file)) fail("every scan file is empty");
    });
    first_ = next_ = options.skip_scans;
    info_.scans = files_.paths.size() - first_;
    sources_.emplace_back("Scans", fmt::format("{} files, {} to {}", files_.paths.size(), files_.paths.front(),
                                               fs::path(files_.paths.back()).filename().string()));
    find_stamps();
    extras_.takes_float_times = !files_.stamps_ns.empty();
    open_sensors(options);
    if (const fs::path truth = beside("truth.tum"); !truth.empty()) {
      std::vector<std::string> left_out;
      info_.truth = read_trajectory(truth, left_out);
      warnings_.add(left_out);
      if (info_.truth.stamps_ns.empty()) fail("{}: has no stamps; write 'time x y z qx qy qz qw'", truth.string());
    }
  }

  std::optional<double> progress() const override {
    return static_cast<double>(next_ - first_) / static_cast<double>(files_.paths.size() - first_);
  }

 private:
  static bool is_empty_file(const std::string& path) {
    std::error_code ignored;
    return fs::file_size(path, ignored) == 0;
  }

  fs::path beside(std::string_view name) const { return root_.empty() ? root_ : find_entry(root_, name); }

  void read_file(const fs::path& path, Scan& scan) {
    return other_reader_ ? other_reader_(path, scan, extras_) : reader_.read(path, scan, extras_);
  }

  bool read_scan(Scan& scan) override {
    if (next_ == files_.paths.size()) return false;
    const std::string& path = files_.paths[next_];
    read_file(path, scan);
    if (scan.points.empty() && !warned_of_empty_file_ && is_empty_file(path)) {
      warned_of_empty_file_ = true;
      warnings_.add(fmt::format("{}: the file is empty; such files count as scans with no points", path));
    }
    scan.stamp_ns = files_.stamps_ns.empty() ? stamp_from_points(scan) : files_.stamps_ns[next_];
    ++next_;
    return true;
  }

  // A scan with no usable times follows the one before it.
  TimeNs stamp_from_points(const Scan& scan) {
    const auto range_ns = point_times_.range_ns(scan, extras_.raw_times);
    if (range_ns) sweep_ns_ = range_ns->second - range_ns->first;
    const TimeNs stamp_ns = range_ns ? range_ns->first : expected_ns_;
    expected_ns_ = std::min(stamp_ns + sweep_ns_, kMaxStampNs);
    return stamp_ns;
  }

  // A clock that counts from power-on starts as small as relative times do, but moves on from scan to scan.
  bool has_absolute_point_times() {
    constexpr std::size_t kFilesTried = 50;
    constexpr TimeNs kLargestRelativeNs = 2'000'000'000;
    Scan scan;
    std::optional<std::pair<TimeNs, TimeNs>> last_ns;
    for (std::size_t i = first_; i < std::min(files_.paths.size(), first_ + kFilesTried); ++i) {
      read_file(files_.paths[i], scan);
      if (!scan.points.empty() && extras_.raw_times.empty()) return false;
      const auto range_ns = point_times_.range_ns(scan, extras_.raw_times);
      if (!range_ns) continue;
      if (!last_ns) {
        sweep_ns_ = range_ns->second - range_ns->first;
        expected_ns_ = range_ns->first - static_cast<TimeNs>(i - first_) * sweep_ns_;
      }
      if (range_ns->first > kLargestRelativeNs) return true;
      if (last_ns) return range_ns->first > last_ns->first + sweep_ns_ * 3 / 4 && range_ns->second > last_ns->second;
      last_ns = range_ns;
    }
    return false;
  }

  void read_times_file(const fs::path& path) {
    std::size_t first_line = 0;
    files_.stamps_ns = read_times(path, &first_line);
    if (!beside("calib.txt").empty() && !beside("velodyne").empty()) {
      info_.T_camera_lidar = read_kitti_T_camera_lidar(root_, warnings_);
      if (info_.T_camera_lidar) info_.truth = read_kitti_odometry_truth(root_, files_.stamps_ns, *info_.T_camera_lidar);
      if (files_.stamps_ns.size() == files_.paths.size()) return;
      files_.stamps_ns = stamps_by_file_number(files_.paths, {files_.stamps_ns.begin(), files_.stamps_ns.end()}, path);
    } else if (files_.stamps_ns.size() != files_.paths.size()) {
      fail("{}: has {} stamps for {} scans{}; it needs one line per scan", path.string(), files_.stamps_ns.size(),
           files_.paths.size(), first_line > 1 ? fmt::format(", from line {} on", first_line) : "");
    }
  }

  void find_stamps() {
    std::string source;
    if (const fs::path times = beside("times.txt"); !times.empty()) {
      read_times_file(times);
      source = times.string();
    } else if (const fs::path kitti = root_ / "velodyne_points" / "timestamps.txt";
               !root_.empty() && fs::exists(kitti)) {
      files_.stamps_ns = stamps_by_file_number(files_.paths, read_kitti_stamps(kitti), kitti);
      source = kitti.string();
    } else if (has_absolute_point_times()) {
      files_.stamps_ns.clear();
      source = "each scan's earliest point time";
    } else if (!files_.stamps_ns.empty()) {
      source = "the names of the files";
    } else {
      for (TimeNs i = 0; i < std::ssize(files_.paths); ++i) files_.stamps_ns.push_back(i * kAssumedPeriodNs);
      source = "none; 10 Hz is assumed";
      warnings_.add(fmt::format("{}: the scans have no stamps, so 10 Hz is assumed; add a times.txt", name_));
    }
    sources_.emplace_back("Stamps", source);
  }

  void open_wheels(const Calibration& calibration) {
    const fs::path path = beside("wheels.csv");
    SampleFeed<WheelSample>::Source wheels = path.empty() ? nullptr : open_wheel_table(path, warnings_);
    if (!wheels) fail("{}: has no wheel odometry; add a wheels.csv, or leave out --wheels", name_);
    if (!calibration.T_base_lidar) {
      fail(
          "{}: nothing links the LiDAR's frame to the wheels' base; add 'T_base_lidar: [x, y, z, qx, qy, qz, qw]' to "
          "calibration.yaml",
          name_);
    }
    wheels_ = SampleFeed<WheelSample>(std::move(wheels));
    info_.T_wheels_lidar = calibration.T_base_lidar;
    sources_.emplace_back("Wheels", path.string());
  }

  void open_sensors(const InputOptions& options) {
    Calibration calibration;
    SampleFeed<ImuSample>::Source imu;
    SampleFeed<GnssFix>::Source gnss;
    fs::path imu_path = beside("oxts");
    fs::path gnss_path = imu_path;
    if (auto oxts = imu_path.empty() ? std::nullopt : read_kitti_oxts(root_, warnings_)) {
      calibration = {oxts->T_lidar_imu, std::nullopt, oxts->T_lidar_imu.translation()};
      imu = source_of(std::move(oxts->imu));
      gnss = source_of(std::move(oxts->fixes));
      info_.truth = std::move(oxts->truth);
    }
    if (!root_.empty()) info_.calibration_paths.push_back(root_ / "calibration.yaml");
    for (const fs::path& path : {beside("calibration.yaml"), fs::path(options.calibration)}) {
      if (path.empty()) continue;
      read_calibration(path, calibration, warnings_);
      info_.calibration_paths.push_back(path);
    }
    info_.imu_time_offset_s = calibration.imu_time_offset_s;
    if (const fs::path path = beside("imu.csv"); options.use_imu && !path.empty()) {
      imu = open_imu_table(imu_path = path, warnings_);
      if (!imu) warnings_.add(fmt::format("{}: holds no samples; carrying on from the LiDAR", path.string()));
    }
    if (const fs::path path = beside("gnss.csv"); options.use_gnss && !path.empty()) {
      gnss = open_gnss_table(gnss_path = path, warnings_);
    }

    info_.has_imu = options.use_imu && imu;
    if (info_.has_imu) {
      imu_ = SampleFeed<ImuSample>(std::move(imu));
      info_.T_lidar_imu = calibration.T_lidar_imu.value_or(Eigen::Isometry3d::Identity());
      sources_.emplace_back("IMU", imu_path.string());
    }
    if (options.use_gnss) {
      if (!gnss) fail("{}: has no GNSS fixes; add a gnss.csv, or leave out --gnss", name_);
      gnss_ = SampleFeed<GnssFix>(std::move(gnss));
      info_.p_lidar_gnss = calibration.p_lidar_gnss.value_or(Eigen::Vector3d::Zero());
      sources_.emplace_back("GNSS", gnss_path.string());
    }
    if (options.use_wheels) open_wheels(calibration);
    if (!options.base_frame.empty()) {
      if (!calibration.T_base_lidar) {
        fail(
            "{}: nothing links the LiDAR's frame to '{}'; add 'T_base_lidar: [x, y, z, qx, qy, qz, qw]' to "
            "calibration.yaml",
            name_, options.base_frame);
      }
      info_.T_base_lidar = calibration.T_base_lidar;
    }
  }

  fs::path root_;
  std::string name_;
  /// With no stamps, they come from the points.
  ScanFiles files_;
  std::size_t first_ = 0;
  std::size_t next_ = 0;
  decltype(ScanFolder::read) other_reader_;
  CloudFileReader reader_;
  TimeNs expected_ns_ = 0;
  TimeNs sweep_ns_ = kAssumedPeriodNs;
  bool warned_of_empty_file_ = false;
};

}  // namespace

std::optional<ScanFolder> find_scans(const fs::path& folder) {
  // A map that was saved beside `scans/` must not hide it, so the fullest place wins.
  ScanFolder found{folder, {}};
  for (const std::string_view name : kScanFolders) {
    std::vector<std::string> files = cloud_files_in(find_entry(folder, name));
    if (files.size() > found.files.size()) found.files = std::move(files);
  }
  std::vector<std::string> own = cloud_files_in(folder);
  if (own.size() <= found.files.size()) return found.files.empty() ? std::nullopt : std::optional(std::move(found));

  // Someone who names `scans/` itself means the recording that it belongs to.
  const std::string real = fs::canonical(folder).string();
  for (const std::string_view name : kScanFolders) {
    const bool is_sub_folder = real.ends_with("/" + std::string(name)) && find_entry(folder, "times.txt").empty() &&
                               find_entry(folder, "imu.csv").empty();
    if (is_sub_folder) found.root = real.substr(0, real.size() - name.size());
  }
  found.files = std::move(own);
  return found;
}

std::unique_ptr<StoredRecording> open_folder(const ScanFolder& folder, const InputOptions& options,
                                             const std::vector<std::string>& warnings) {
  return std::make_unique<FolderRecording>(folder, options, warnings);
}

}  // namespace tharsis::io
