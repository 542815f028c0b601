#include "io/folder/kitti.hpp"

#include <array>
#include <cmath>
#include <numbers>

#include "io/folder/scan_names.hpp"
#include "io/limits.hpp"
#include "io/poses.hpp"
#include "io/table.hpp"
#include "io/words.hpp"

namespace tharsis::io {
namespace {

namespace fs = std::filesystem;

// Places in an OXTS row, from the drives' dataformat.txt.
constexpr std::size_t kOxtsValues = 30;
constexpr std::size_t kOxtsAcceleration = 11;
constexpr std::size_t kOxtsAngularVelocity = 17;
constexpr std::size_t kOxtsAccuracy = 23;
using OxtsRow = std::array<double, kOxtsValues>;

// The numbers of a line such as "T: 1 2 3"; empty if there is no such line.
std::vector<double> calibration_line(const fs::path& path, std::string_view key, std::size_t count) {
  LineReader lines(path);
  for (std::string line; lines.next(line);) {
    const std::vector<std::string_view> words = split_words(line);
    if (words.empty() || lower_case(words[0]) != key) continue;
    std::vector<double> values;
    for (std::size_t i = 1; i < words.size(); ++i) {
      const auto value = parse_number(words[i]);
      if (!value) fail("line {}: {} is not a number", lines.number(), excerpt(words[i]));
      values.push_back(*value);
    }
    if (values.size() != count) fail("line {}: {} values where {} should be", lines.number(), values.size(), count);
    return values;
  }
  return {};
}

Eigen::Isometry3d read_imu_to_velo(const fs::path& path) {
  const std::vector<double> r = calibration_line(path, "r:", 9);
  const std::vector<double> t = calibration_line(path, "t:", 3);
  if (r.empty() || t.empty()) fail("lacks its 'R:' or its 'T:' line");
  const auto pose = pose_from_rows(std::array{r[0], r[1], r[2], t[0], r[3], r[4], r[5], t[1], r[6], r[7], r[8], t[2]});
  if (!pose) fail("R and T are not a pose");
  return *pose;
}

OxtsRow read_oxts_row(const fs::path& path) {
  Table table(path);
  if (!table.next_row()) fail("the file is empty");
  table.expect_columns(kOxtsValues, "as dataformat.txt lists them");
  OxtsRow row{};
  for (std::size_t i = 0; i < row.size(); ++i) row[i] = table.finite_number(i);
  if (std::abs(row[0]) >= 90 || std::abs(row[1]) > 360) fail("{} and {} are no latitude and longitude", row[0], row[1]);
  return row;
}

// The Mercator projection of KITTI's development kit, so that the ground truth is the one that others use.
Eigen::Isometry3d oxts_pose(const OxtsRow& row, double first_latitude_deg) {
  constexpr double kRad = std::numbers::pi / 180;
  const double radius_m = 6378137.0 * std::cos(first_latitude_deg * kRad);
  Eigen::Isometry3d T_world_imu = Eigen::Isometry3d::Identity();
  T_world_imu.translation() << radius_m * row[1] * kRad, radius_m * std::log(std::tan((90 + row[0]) * kRad / 2)),
      row[2];
  T_world_imu.linear() =
      (Eigen::AngleAxisd(row[5], Eigen::Vector3d::UnitZ()) * Eigen::AngleAxisd(row[4], Eigen::Vector3d::UnitY()) *
       Eigen::AngleAxisd(row[3], Eigen::Vector3d::UnitX()))
          .toRotationMatrix();
  return T_world_imu;
}

}  // namespace

std::vector<std::optional<TimeNs>> read_kitti_stamps(const fs::path& path) {
  return naming(path, [&] {
    std::vector<std::optional<TimeNs>> stamps_ns;
    LineReader lines(path);
    for (std::string line; lines.next(line);) {
      if (stamps_ns.size() == kMaxRows) fail("is over the limit of {} stamps", kMaxRows);
      stamps_ns.push_back(parse_stamp(trimmed(line)));
      if (!stamps_ns.back() && !trimmed(line).empty()) {
        fail("line {}: {} is not a time like '2011-09-26 13:02:25.9'", lines.number(), excerpt(line));
      }
    }
    return stamps_ns;
  });
}

std::vector<TimeNs> stamps_by_file_number(const std::vector<std::string>& files,
                                          const std::vector<std::optional<TimeNs>>& stamps_ns,
                                          const fs::path& stamps_path) {
  std::vector<TimeNs> chosen;
  for (const std::string& file : files) {
    const auto number = parse_count(fs::path(file).stem().string());
    if (!number) fail("{}: is not named by its frame's number, as KITTI's files are", file);
    const std::optional<TimeNs> stamp_ns = *number < stamps_ns.size() ? stamps_ns[*number] : std::nullopt;
    if (!stamp_ns) fail("{}: line {} should hold the stamp of {}", stamps_path.string(), *number + 1, file);
    chosen.push_back(*stamp_ns);
  }
  return chosen;
}

std::optional<KittiOxts> read_kitti_oxts(const fs::path& drive, Warnings& warnings) {
  const fs::path data = drive / "oxts" / "data";
  if (!fs::is_directory(data)) return std::nullopt;
  std::vector<std::string> files = files_in(data);
  std::erase_if(files, [](const std::string& file) { return !file.ends_with(".txt"); });
  if (files.empty()) return std::nullopt;
  fs::path calibration = find_entry(drive, "calib_imu_to_velo.txt");
  if (calibration.empty()) calibration = find_entry(drive / "..", "calib_imu_to_velo.txt");
  if (calibration.empty()) {
    warnings.add(
        fmt::format("{}: the OXTS data is not used, since calib_imu_to_velo.txt is missing; "
                    "unpack the day's calibration beside the drive",
                    drive.string()));
    return std::nullopt;
  }

  KittiOxts oxts;
  oxts.T_lidar_imu = naming(calibration, [&] { return read_imu_to_velo(calibration); });
  files = order_scan_files(files, warnings).paths;
  const fs::path stamps_path = drive / "oxts" / "timestamps.txt";
  oxts.truth.stamps_ns = stamps_by_file_number(files, read_kitti_stamps(stamps_path), stamps_path);
  Eigen::Vector3d origin = Eigen::Vector3d::Zero();
  for (std::size_t i = 0; i < files.size(); ++i) {
    const OxtsRow row = naming(files[i], [&] { return read_oxts_row(files[i]); });
    const TimeNs stamp_ns = oxts.truth.stamps_ns[i];
    oxts.imu.push_back(
        {stamp_ns, Eigen::Vector3d(&row[kOxtsAngularVelocity]), Eigen::Vector3d(&row[kOxtsAcceleration])});
    oxts.fixes.push_back({stamp_ns, row[0], row[1], row[2]});
    oxts.fixes.back().covariance_m2.diagonal().setConstant(row[kOxtsAccuracy] * row[kOxtsAccuracy]);

    Eigen::Isometry3d T_world_imu = oxts_pose(row, oxts.fixes[0].latitude_deg);
    if (i == 0) origin = T_world_imu.translation();
    T_world_imu.translation() -= origin;
    oxts.truth.poses.push_back(T_world_imu * oxts.T_lidar_imu.inverse());
  }
  return oxts;
}

std::optional<Eigen::Isometry3d> read_kitti_T_camera_lidar(const fs::path& sequence, Warnings& warnings) {
  const fs::path calibration = find_entry(sequence, "calib.txt");
  auto T_camera_lidar = naming(calibration, [&] {
    const std::vector<double> rows = calibration_line(calibration, "tr:", 12);
    return rows.empty() ? std::nullopt : pose_from_rows(std::span(rows).first<12>());
  });
  if (!T_camera_lidar) {
    warnings.add(
        fmt::format("{}: has no usable 'Tr:' line, so the camera's poses are neither used as truth nor written; "
                    "take it from KITTI's download of the calibration",
                    calibration.string()));
  }
  return T_camera_lidar;
}

PoseTrack read_kitti_odometry_truth(const fs::path& sequence, const std::vector<TimeNs>& stamps_ns,
                                    const Eigen::Isometry3d& T_camera_lidar) {
  // SemanticKITTI keeps the poses in the sequence's folder.
  const fs::path real = fs::canonical(sequence);
  fs::path poses = find_entry(real.parent_path().parent_path() / "poses", real.filename().string() + ".txt");
  if (poses.empty()) poses = find_entry(sequence, "poses.txt");
  if (poses.empty()) return {};

  PoseTrack truth = read_trajectory(poses);
  if (truth.poses.size() != stamps_ns.size()) {
    fail("{}: has {} poses, and times.txt has {} stamps", poses.string(), truth.poses.size(), stamps_ns.size());
  }
  truth.stamps_ns = stamps_ns;
  for (Eigen::Isometry3d& pose : truth.poses) pose = T_camera_lidar.inverse() * pose * T_camera_lidar;
  return truth;
}

}  // namespace tharsis::io
