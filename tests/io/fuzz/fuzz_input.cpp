// The libFuzzer targets of all parsers, in one program. THARSIS_FUZZ_TARGET chooses one, and run.py starts them.
// Any input must give a result that keeps the API's promises, or an InputError of one line.
#include <zlib.h>

#include <cmath>
#include <cstdlib>
#include <fstream>
#include <map>

#include "io/bag/tf_tree.hpp"
#include "io/calibration.hpp"
#include "io/cloud/cloud_file.hpp"
#include "io/folder/scan_names.hpp"
#include "io/folder/sensor_tables.hpp"
#include "io/words.hpp"
#include "tharsis/config.hpp"
#include "tharsis/mapping.hpp"

namespace tharsis::fuzz {
namespace {

namespace fs = std::filesystem;

void require(bool promise) {
  if (!promise) std::abort();
}

const fs::path& scratch() {
  static const fs::path folder = fs::temp_directory_path() / "input";
  return folder;
}

fs::path write(const fs::path& name, std::string_view bytes) {
  fs::path path = scratch() / name;
  fs::create_directories(path.parent_path());
  // Some file systems wait for the disk when a file is overwritten.
  fs::remove(path);
  std::ofstream(path, std::ios::binary) << bytes;
  return path;
}

template <class Function>
void attempt(Function function) {
  try {
    function();
  } catch (const InputError& error) {
    require(error.what() == io::printable(error.what()));
  }
}

unsigned take_choice(std::string_view& bytes) {
  if (bytes.empty()) return 0;
  const auto choice = static_cast<unsigned char>(bytes[0]);
  bytes.remove_prefix(1);
  return choice;
}

void check_scan(const Scan& scan) {
  require(scan.times_s.empty() || scan.times_s.size() == scan.points.size());
  require(scan.intensities.empty() || scan.intensities.size() == scan.points.size());
  for (const float time_s : scan.times_s) require(std::isnan(time_s) || std::abs(time_s) < 30);
}

void check_cloud(Scan& scan, const io::CloudExtras& extras) {
  PointTimeDecoder decoder;
  if (const auto range_ns = decoder.range_ns(scan, extras.raw_times)) require(range_ns->first <= range_ns->second);
  decoder.decode(scan, extras.raw_times, scan.times_s);
  check_scan(scan);
}

void check_recording(const fs::path& path, unsigned choice) {
  InputOptions options;
  options.use_gnss = (choice & 1) != 0;
  options.base_frame = (choice & 2) != 0 ? "base_link" : "";
  options.skip_scans = (choice & 4) != 0 ? 1 : 0;
  if ((choice & 8) != 0) options.point_times.source = PointTimeOptions::Source::kAzimuth;
  if ((choice & 32) != 0) options.point_times.field = "time";
  options.use_wheels = (choice & 64) != 0;
  if ((choice & 128) != 0) options.topic = "/points,/rear";
  if ((choice & 16) != 0) {
    describe_recording({path}, options);
    return;
  }
  const auto recording = open_recording({path}, options);
  require(recording->info().T_lidar_imu.matrix().allFinite());
  for (Measurements step; recording->next(step);) {
    check_scan(step.scan);
    for (const OtherScan& other : step.other_scans) check_scan(other.scan);
    require(recording->progress() >= 0 && recording->progress() <= 1);
    for (const ImuSample& sample : step.imu) {
      require(sample.acceleration_m_s2.allFinite() ||
              (sample.acceleration_m_s2.array().isNaN().all() && sample.angular_velocity_rad_s.allFinite()));
    }
  }
  for (const std::string& warning : recording->take_warnings()) require(warning == io::printable(warning));
}

// As a survey, which has other limits, and then as a scan.
template <class Decode>
void cloud_file(const Decode& decode) {
  Scan scan;
  io::CloudExtras extras;
  std::vector<Eigen::Vector3d> survey;
  extras.survey_points = &survey;
  attempt([&] { decode(scan, extras); });
  extras = {};
  decode(scan, extras);
  check_cloud(scan, extras);
}

void pcd(std::string_view bytes) {
  io::Buffer buffer;
  cloud_file([&](Scan& scan, io::CloudExtras& extras) { io::decode_pcd(bytes, buffer, scan, extras); });
}

void ply(std::string_view bytes) {
  cloud_file([&](Scan& scan, io::CloudExtras& extras) { io::decode_ply(bytes, scan, extras); });
}

template <class Source>
void drain(const Source& source) {
  while (source && source()) {
  }
}

void text(std::string_view bytes) {
  const unsigned choice = take_choice(bytes) % 7;
  io::Warnings warnings;
  if (choice == 5) {
    std::vector<std::string> names;
    while (!bytes.empty()) names.emplace_back(io::take_line(bytes));
    const io::ScanFiles files = io::order_scan_files(names, warnings);
    require(files.paths.empty() == names.empty() && std::is_sorted(files.stamps_ns.begin(), files.stamps_ns.end()));
    return;
  }
  const fs::path path = write("text", bytes);
  io::Calibration calibration;
  if (choice == 0) io::read_times(path);
  if (choice == 1) drain(io::open_imu_table(path, warnings));
  if (choice == 2) drain(io::open_gnss_table(path, warnings));
  if (choice == 3) io::read_calibration(path, calibration, warnings);
  if (choice == 6) drain(io::open_wheel_table(path, warnings));
  if (choice != 4) return;
  for (const Eigen::Isometry3d& pose : read_trajectory(path).poses) require(pose.matrix().allFinite());
}

// Each part of the input, after an "@@", is one byte that picks a file's name and then its content.
void folder(std::string_view bytes) {
  static const std::vector<std::string> kNames = {"velodyne_points/data/0.bin",
                                                  "velodyne_points/data/1.txt",
                                                  "velodyne_points/timestamps.txt",
                                                  "oxts/data/0.txt",
                                                  "oxts/data/1.txt",
                                                  "oxts/timestamps.txt",
                                                  "calib_imu_to_velo.txt",
                                                  "velodyne/0.bin",
                                                  "velodyne/1.bin",
                                                  "times.txt",
                                                  "calib.txt",
                                                  "poses.txt",
                                                  "1.pcd",
                                                  "2.pcd",
                                                  "3.pcd",
                                                  "imu.csv",
                                                  "gnss.csv",
                                                  "calibration.yaml",
                                                  "truth.tum",
                                                  "metadata.yaml",
                                                  "part_0.mcap",
                                                  "part_1.mcap",
                                                  "wheels.csv",
                                                  "4.pcd.bin"};
  const unsigned choice = take_choice(bytes);
  fs::remove_all(scratch());
  fs::create_directories(scratch());
  while (!bytes.empty()) {
    std::string_view part = bytes.substr(0, bytes.find("@@"));
    bytes.remove_prefix(std::min(part.size() + 2, bytes.size()));
    const std::string& name = kNames[take_choice(part) % kNames.size()];
    write(name, part);
  }
  check_recording(scratch(), choice);
}

void bag(std::string_view bytes) {
  const unsigned choice = take_choice(bytes);
  check_recording(write("bag", bytes), choice);
}

void messages(std::string_view bytes) {
  static const std::vector<std::string> kTypes = {
      "sensor_msgs/PointCloud2", "livox_ros_driver2/CustomMsg", "sensor_msgs/Imu",   "sensor_msgs/NavSatFix",
      "tf2_msgs/TFMessage",      "velodyne_msgs/VelodyneScan",  "nav_msgs/Odometry", "geometry_msgs/TwistStamped"};
  const unsigned choice = take_choice(bytes);
  const io::Topic topic{"/topic", kTypes[choice / 2 % kTypes.size()], choice % 2 == 0 ? "ros1" : "cdr"};
  const io::MessageKind kind = io::kind_of(topic);
  if (kind == io::MessageKind::kOther) io::decode_velodyne_packets(topic, bytes);
  if (kind == io::MessageKind::kImu) io::decode_imu(topic, bytes);
  if (kind == io::MessageKind::kGnss) io::decode_gnss(topic, bytes);
  if (kind == io::MessageKind::kWheels) io::decode_wheels(topic, bytes);
  if (kind == io::MessageKind::kCloud) {
    Scan scan;
    io::CloudExtras extras;
    io::decode_cloud(topic, bytes, scan, extras);
    check_cloud(scan, extras);
  }
  if (kind == io::MessageKind::kTf) {
    io::TfTree tree;
    tree.add(topic, bytes);
    if (const auto chain = tree.find("lidar", "imu")) require(chain->T_target_source.matrix().allFinite());
  }
}

// Its errors quote the file, and the front ends make them printable.
void config(std::string_view bytes) {
  Config first;
  try {
    load_config(first, write("config", bytes));
    validate(first);
  } catch (const std::invalid_argument&) {
    return;
  } catch (const InputError&) {
    return;
  }
  const std::string text = to_yaml(first);
  Config second;
  load_config(second, write("config", text));
  require(to_yaml(second) == text);
}

// An odd first byte asks for a right header, since the checksum turns most mutations away.
void tmap(std::string_view bytes) {
  std::string file;
  if (take_choice(bytes) % 2 == 1) {
    const auto sum = static_cast<std::uint32_t>(crc32_z(0, reinterpret_cast<const Bytef*>(bytes.data()), bytes.size()));
    const std::uint64_t size = bytes.size();
    file.assign("\x89TMAP\r\n\x1a\1\0\0\0", 12);
    file.append(reinterpret_cast<const char*>(&sum), sizeof sum);
    file.append(reinterpret_cast<const char*>(&size), sizeof size);
  }
  const Map map = Map::decode(file.append(bytes));
  for (const MapSurfel& surfel : map.surfels()) require(surfel.position.allFinite() && surfel.normal.allFinite());
  require(map.encode().size() == file.size());
}

}  // namespace
}  // namespace tharsis::fuzz

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace tharsis::fuzz;
  static const std::map<std::string, void (*)(std::string_view)> kTargets = {
      {"pcd", pcd},  {"ply", ply},    {"text", text},         {"folder", folder}, {"ros1", bag},
      {"mcap", bag}, {"sqlite", bag}, {"messages", messages}, {"config", config}, {"tmap", tmap}};
  static const char* const name = std::getenv("THARSIS_FUZZ_TARGET");
  static const auto target = kTargets.at(name != nullptr ? name : "");
  attempt([&] { target({reinterpret_cast<const char*>(data), size}); });
  return 0;
}
