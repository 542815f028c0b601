#pragma once

#include <filesystem>
#include <string_view>

#include "io/bytes.hpp"
#include "io/cloud/point_layout.hpp"

namespace tharsis::io {

/// `scratch` holds unpacked data.
void decode_pcd(std::string_view bytes, Buffer& scratch, Scan& scan, CloudExtras& extras);
void decode_ply(std::string_view bytes, Scan& scan, CloudExtras& extras);

/// Whether the name ends in .bin, .pcd or .ply, in any case.
bool is_cloud_file(const std::filesystem::path& path);

/// A PCD or PLY file of a whole site, which may be far larger than a scan and far from its origin. Errors name the
/// file.
std::vector<Eigen::Vector3d> read_survey(const std::filesystem::path& path);

/// Reads cloud files, and the .txt scans of KITTI's unsynchronised drives, reusing its memory.
class CloudFileReader {
 public:
  /// Leaves the scan's stamp and times alone. Errors name the file.
  void read(const std::filesystem::path& path, Scan& scan, CloudExtras& extras);

 private:
  Buffer bytes_;
  Buffer scratch_;
  /// The values per point of the .bin files so far.
  std::optional<std::size_t> bin_width_;
};

}  // namespace tharsis::io
