#include "io/trajectory_file.hpp"

#include <algorithm>
#include <array>

#include "io/limits.hpp"
#include "io/poses.hpp"
#include "io/table.hpp"
#include "io/words.hpp"
#include "tharsis/recording.hpp"

namespace tharsis {
namespace io {
namespace {

constexpr std::string_view kTumColumns = "time, x, y, z, qx, qy, qz, qw";
constexpr std::string_view kKittiColumns = "a 3x4 matrix by rows";
using PosePlaces = std::array<std::optional<std::size_t>, 8>;

/// The column that the header names for each of `kTumColumns`. The first of a kind counts, since velocities follow.
PosePlaces named_places(const Table& table) {
  PosePlaces named;
  for (std::size_t column = 0; column < table.header().size(); ++column) {
    const std::string name = table.name(column);
    if (table.names_time(column, named[0].has_value())) {
      named[0] = column;
      continue;
    }
    const std::string_view stem = std::string_view(name).substr(0, name.size() - (name.ends_with("_m") ? 2 : 0));
    const std::size_t axis = stem.empty() ? std::string::npos : std::string_view("xyzwijk").find(stem.back());
    if (axis == std::string::npos) continue;
    const bool is_bare = stem.size() == 1;
    const bool is_short = stem.size() == 2 || (!is_bare && stem[1] == '_');
    const bool is_rotation = (is_short && stem[0] == 'q') || mentions(stem, {"orient", "ori_", "rot", "quat"}) ||
                             (is_bare && (axis >= 3 || named[1 + axis]));
    const bool is_position =
        is_bare || (is_short && (stem[0] == 't' || stem[0] == 'p')) || mentions(stem, {"pos", "trans"});
    if (!is_rotation && (!is_position || axis >= 3)) continue;
    std::optional<std::size_t>& place = named[is_rotation ? 4 + axis % 4 : 1 + axis];
    if (!place) place = column;
  }
  return named;
}

std::vector<std::size_t> pose_columns(const Table& table) {
  PosePlaces named = named_places(table);
  const auto count = std::ranges::count_if(named, [](const auto& place) { return place.has_value(); });
  // A comment may have as many words as the rows have cells.
  if (count < 3) named = {};
  if (count == std::ssize(named) || table.columns() != 12) return table.arrange(named, kTumColumns);
  std::array<std::optional<std::size_t>, 12> of_matrix;
  for (std::size_t row = 0; row < 3; ++row) of_matrix[4 * row + 3] = named[1 + row];
  return table.arrange(of_matrix, kKittiColumns);
}

std::vector<std::string> read_pose_rows(const std::filesystem::path& path, const PoseSink& take) {
  Table table(path, {8, 12});
  std::vector<std::string> warnings;
  std::vector<std::size_t> columns;
  std::size_t width = 0;
  std::size_t poses = 0;
  while (table.next_row()) {
    if (width == 0) columns = pose_columns(table);
    if (width == 0) width = table.columns();
    const bool is_kitti = columns.size() == 12;
    table.expect_columns(width, is_kitti ? kKittiColumns : kTumColumns);
    // Without stamps, a row that is left out would shift all later ones.
    if (!is_kitti && std::ranges::any_of(columns, [&](std::size_t column) { return table.is_missing(column); })) {
      if (warnings.empty()) {
        warnings.push_back(
            fmt::format("{}: leaving out rows with an empty cell, first on line {}", path.string(), table.line()));
      }
      continue;
    }
    std::array<double, 12> values{};
    const std::size_t first = is_kitti ? 0 : 1;
    for (std::size_t i = first; i < columns.size(); ++i) values[i - first] = table.finite_number(columns[i]);
    const auto pose = is_kitti ? pose_from_rows(values) : pose_from_quaternion(std::span(values).first<7>());
    if (!pose) fail("line {}: the {} is not a rotation", table.line(), is_kitti ? "matrix" : "quaternion");
    if (poses++ == kMaxRows) fail("the trajectory is over the limit of {} poses", kMaxRows);
    take(is_kitti ? std::nullopt : std::optional(table.stamp_ns(columns[0])), *pose);
  }
  if (poses == 0) fail("holds no poses; each line should be 'time x y z qx qy qz qw'");
  if (std::string cut = table.cut_warning(path); !cut.empty()) warnings.push_back(std::move(cut));
  return warnings;
}

}  // namespace

std::vector<std::string> read_poses(const std::filesystem::path& path, const PoseSink& take) {
  return naming(path, [&] { return read_pose_rows(path, take); });
}

}  // namespace io

PoseTrack read_trajectory(const std::filesystem::path& path, std::vector<std::string>& warnings) {
  PoseTrack track;
  const auto take = [&track](std::optional<TimeNs> stamp_ns, const Eigen::Isometry3d& pose) {
    if (stamp_ns) track.stamps_ns.push_back(*stamp_ns);
    track.poses.push_back(pose);
  };
  for (const std::string& warning : io::read_poses(path, take)) warnings.push_back(io::printable(warning));
  return track;
}

PoseTrack read_trajectory(const std::filesystem::path& path) {
  std::vector<std::string> ignored;
  return read_trajectory(path, ignored);
}

}  // namespace tharsis
