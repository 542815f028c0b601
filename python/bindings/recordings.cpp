#include "bindings.hpp"
#include "io/calibration.hpp"
#include "io/input.hpp"

namespace tharsis::python {
namespace {

namespace fs = std::filesystem;

nb::object next_of(nb::handle iterator) { return nb::module_::import_("builtins").attr("next")(iterator, nb::none()); }

/// A `tharsis._readers.Stream`, under the rules that every other recording follows.
class StreamRecording : public io::StoredRecording {
 public:
  StreamRecording(nb::handle stream, const InputOptions& options)
      : StoredRecording(options),
        name_(nb::cast<fs::path>(stream.attr("path"))),
        stream_(keep(stream)),
        to_skip_(options.skip_scans) {
    io::Calibration calibration{pose_of("T_lidar_imu"), std::nullopt, std::nullopt};
    if (!options.calibration.empty()) {
      io::read_calibration(options.calibration, calibration, warnings_);
      info_.calibration_paths = {options.calibration};
    }
    if (options.use_gnss) io::fail("{}: GNSS fixes are not read from this kind of recording", name_.string());
    if (options.use_wheels) io::fail("{}: wheel odometry is not read from this kind of recording", name_.string());
    if (!options.base_frame.empty()) {
      info_.T_base_lidar = calibration.T_base_lidar;
      if (!info_.T_base_lidar) {
        io::fail("{}: nothing links the LiDAR's frame to '{}'; give T_base_lidar in the file of input.calibration",
                 name_.string(), options.base_frame);
      }
    }
    if (!options.use_imu || stream.attr("imu").is_none()) return;
    if (!calibration.T_lidar_imu) {
      warnings_.add(
          "the IMU is used with unknown extrinsics, which are estimated from the motion; give T_lidar_imu in a file "
          "with --set input.calibration=FILE");
    }
    info_.has_imu = true;
    info_.T_lidar_imu = calibration.T_lidar_imu.value_or(Eigen::Isometry3d::Identity());
    info_.imu_time_offset_s = calibration.imu_time_offset_s;
    imu_ = SampleFeed<ImuSample>([this] { return with_python([this] { return next_imu(); }); });
  }

 private:
  std::optional<Eigen::Isometry3d> pose_of(const char* name) const {
    const auto matrix = nb::cast<std::optional<Eigen::Matrix4d>>(stream_->attr(name));
    return matrix ? std::optional(to_pose(*matrix)) : std::nullopt;
  }

  std::optional<ImuSample> next_imu() const {
    const nb::object row = next_of(stream_->attr("imu"));
    if (row.is_none()) return std::nullopt;
    return ImuSample{nb::cast<TimeNs>(row[0]), nb::cast<Eigen::Vector3d>(row[1]), nb::cast<Eigen::Vector3d>(row[2])};
  }

  bool read_scan(Scan& scan) override {
    return with_python([&] {
      nb::object row = next_of(stream_->attr("scans"));
      for (; to_skip_ > 0 && !row.is_none(); --to_skip_) row = next_of(stream_->attr("scans"));
      if (row.is_none()) return false;
      scan.stamp_ns = nb::cast<TimeNs>(row[0]);
      unpack(row[1], scan, extras_);
      return true;
    });
  }

  fs::path name_;
  std::shared_ptr<nb::object> stream_;
  int to_skip_;
};

/// A folder whose scans `read` decodes. Their order, their stamps and the files beside them follow the usual rules.
std::unique_ptr<Recording> open_files(const fs::path& root, const std::vector<fs::path>& files, nb::handle read,
                                      const Config& config) {
  io::ScanFolder folder{root, {files.begin(), files.end()}};
  folder.read = [read = keep(read)](const fs::path& path, Scan& scan, io::CloudExtras& extras) {
    with_python([&] { unpack((*read)(path), scan, extras); });
  };
  return io::open_folder(folder, input_options(config));
}

/// Bags whose scans `decode` makes of Velodyne packets. All else in them is read as in any bag.
std::unique_ptr<Recording> open_packet_bags(const std::vector<fs::path>& paths, nb::handle decode,
                                            const Config& config) {
  const std::shared_ptr<nb::object> kept = keep(decode);
  return without_gil([&]() -> std::unique_ptr<Recording> {
    io::Input input = io::identify_input(paths);
    input.bags.decode_packets = [kept](const std::vector<io::RawPacket>& packets, Scan& scan, io::CloudExtras& extras) {
      with_python([&] {
        nb::list rows;
        for (const auto& [stamp_ns, bytes] : packets)
          rows.append(nb::make_tuple(stamp_ns, nb::bytes(bytes.data(), bytes.size())));
        const nb::object sweep = (*kept)(rows);
        scan.stamp_ns = nb::cast<TimeNs>(sweep[0]);
        unpack(sweep[1], scan, extras);
      });
    };
    return io::open_input(std::move(input), input_options(config));
  });
}

nb::tuple wheel_columns(const std::vector<WheelSample>& samples) {
  std::vector<TimeNs> stamps_ns;
  std::vector<Eigen::Vector3d> twists;
  std::vector<Eigen::Vector3d> odometers;
  for (const WheelSample& sample : samples) {
    stamps_ns.push_back(sample.stamp_ns);
    twists.emplace_back(sample.velocity_m_s.x(), sample.velocity_m_s.y(), sample.yaw_rate_rad_s);
    odometers.push_back(sample.odometer.value_or(Eigen::Vector3d::Constant(std::numeric_limits<double>::quiet_NaN())));
  }
  return nb::make_tuple(to_array<TimeNs>(std::move(stamps_ns), {samples.size()}),
                        to_array<double>(std::move(twists), {samples.size(), 3}),
                        to_array<double>(std::move(odometers), {samples.size(), 3}));
}

nb::object next_measurements(Recording& recording) {
  Measurements measurements;
  if (!without_gil([&] { return recording.next(measurements); })) return nb::none();
  nb::list fixes;
  for (const GnssFix& fix : measurements.gnss) {
    fixes.append(nb::make_tuple(fix.stamp_ns, fix.latitude_deg, fix.longitude_deg, fix.height_m,
                                Eigen::Matrix3d(fix.covariance_m2)));
  }
  std::vector<TimeNs> stamps_ns;
  std::vector<Eigen::Vector3d> gyro;
  std::vector<Eigen::Vector3d> accelerometer;
  for (const ImuSample& sample : measurements.imu) {
    stamps_ns.push_back(sample.stamp_ns);
    gyro.push_back(sample.angular_velocity_rad_s);
    accelerometer.push_back(sample.acceleration_m_s2);
  }
  nb::list others;
  for (OtherScan& other : measurements.other_scans)
    others.append(nb::make_tuple(other.lidar, to_python(std::move(other.scan))));
  const std::size_t count = stamps_ns.size();
  return nb::make_tuple(
      to_python(std::move(measurements.scan)),
      nb::make_tuple(to_array<TimeNs>(std::move(stamps_ns), {count}), to_array<double>(std::move(gyro), {count, 3}),
                     to_array<double>(std::move(accelerometer), {count, 3})),
      fixes, wheel_columns(measurements.wheels), others);
}

}  // namespace

void bind_recordings(nb::module_& module) {
  nb::class_<Recording>(module, "Recording")
      .def("next", &next_measurements)
      .def("scans", [](const Recording& self) { return self.info().scans; })
      .def("T_lidar_imu", [](const Recording& self) { return Eigen::Matrix4d(self.info().T_lidar_imu.matrix()); })
      .def("imu_time_offset_s", [](const Recording& self) { return self.info().imu_time_offset_s; })
      .def("T_base_lidar",
           [](const Recording& self) -> std::optional<Eigen::Matrix4d> {
             const auto& pose = self.info().T_base_lidar;
             return pose ? std::optional(pose->matrix()) : std::nullopt;
           })
      .def("T_wheels_lidar",
           [](const Recording& self) -> std::optional<Eigen::Matrix4d> {
             const auto& pose = self.info().T_wheels_lidar;
             return pose ? std::optional(pose->matrix()) : std::nullopt;
           })
      .def("other_lidars",
           [](const Recording& self) {
             nb::list lidars;
             for (const auto& [name, pose] : self.info().other_lidars)
               lidars.append(nb::make_tuple(to_text(name), Eigen::Matrix4d(pose.matrix())));
             return lidars;
           })
      .def("p_lidar_gnss", [](const Recording& self) { return Eigen::Vector3d(self.info().p_lidar_gnss); })
      .def("truth", [](const Recording& self) { return to_python(self.info().truth); })
      .def("take_warnings", [](Recording& self) {
        nb::list warnings;
        for (const std::string& warning : self.take_warnings()) warnings.append(to_text(warning));
        return warnings;
      });
  module.def("open_recording", [](const std::vector<fs::path>& paths, const Config& config) {
    return without_gil([&] { return open_recording(paths, input_options(config)); });
  });
  module.def("open_demo", &open_demo);
  module.def("open_files", &open_files);
  module.def("open_packet_bags", &open_packet_bags);
  module.def("open_stream", [](nb::handle stream, const Config& config) -> std::unique_ptr<Recording> {
    return std::make_unique<StreamRecording>(stream, input_options(config));
  });
}

}  // namespace tharsis::python
