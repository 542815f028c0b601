#include "io/cloud/cloud_file.hpp"

#include <array>
#include <cmath>

#include "io/input_file.hpp"
#include "io/limits.hpp"
#include "io/words.hpp"

namespace tharsis::io {
namespace {

constexpr std::size_t kKittiWidth = 4;
constexpr std::size_t kNuScenesWidth = 5;
/// Fewer do not show the width of a point.
constexpr std::size_t kFewestValues = 1024;

/// Datasets add what they like to KITTI's four values: nuScenes the ring, and Boreas also the time.
std::vector<PointField> bin_fields(std::size_t width, std::size_t value_size) {
  constexpr std::array kNames = {"x", "y", "z", "intensity", "value5", "value6", "value7"};
  std::vector<PointField> fields;
  for (std::size_t i = 0; i < width; ++i)
    fields.push_back({kNames.at(i), Scalar::kFloat32, i * value_size, width * value_size});
  if (width == kNuScenesWidth) fields.back().name = "ring";
  return fields;
}

// The format has no header, so other data shows only in its values: any bytes are floats, but few are lengths.
void check_are_lengths(const Scan& scan) {
  const std::size_t step = scan.points.size() / 256 + 1;
  std::size_t checked = 0;
  std::size_t absurd = 0;
  for (std::size_t i = 0; i < scan.points.size(); i += step, ++checked) {
    const float size = scan.points[i].cwiseAbs().sum();
    if (std::isfinite(size) && size > 1e9F) ++absurd;
  }
  if (4 * absurd > checked) fail("its values are no coordinates; a .bin scan holds x, y, z and intensity as float32");
}

// Values of one field are more alike than those of two, so the distance at which values agree shows a point's width.
// Nothing if they show no other width than KITTI's.
std::optional<std::size_t> width_by_values(std::string_view bytes) {
  constexpr std::size_t kMostValues = 4096;
  const std::size_t values = bytes.size() / sizeof(float);
  if (values < kFewestValues) return std::nullopt;
  const std::size_t count = std::min(values, kMostValues);
  const char* const middle = bytes.data() + (values - count) / 2 * sizeof(float);
  const auto difference_at = [&](std::size_t distance) {
    double sum = 0;
    for (std::size_t i = 0; i + distance < count; ++i) {
      const float step = load<float>(middle + i * sizeof(float)) - load<float>(middle + (i + distance) * sizeof(float));
      if (std::isfinite(step)) sum += std::abs(step);
    }
    return sum;
  };
  // Where two returns or two sensors take turns, a point is like the next but one.
  double least = 0.75 * std::min(difference_at(4), difference_at(8));
  std::size_t best = 4;
  for (const std::size_t width : {3, 5, 6, 7}) {
    const double difference = values % width == 0 ? difference_at(width) : least;
    if (difference >= least) continue;
    least = difference;
    best = width;
  }
  return best == kKittiWidth ? std::nullopt : std::optional(best);
}

// A file that is too small or too irregular to tell has the width of those before it.
void decode_bin(std::string_view bytes, std::optional<std::size_t>& known_width, Scan& scan, CloudExtras& extras) {
  const std::size_t width = width_by_values(bytes).value_or(known_width.value_or(kKittiWidth));
  if (known_width && width != *known_width) {
    fail("has {} values per point, and the scans before it have {}; move it out of the folder", width, *known_width);
  }
  const std::size_t point_bytes = width * sizeof(float);
  if (bytes.size() % point_bytes != 0) {
    fail("is cut short or no KITTI scan: {} bytes are no whole number of {}-byte points", bytes.size(), point_bytes);
  }
  extras.fields = bin_fields(width, sizeof(float));
  decode_points({bytes, bytes.size() / point_bytes}, scan, extras);
  check_are_lengths(scan);
  if (bytes.size() >= kFewestValues * sizeof(float)) known_width = width;
}

}  // namespace

bool is_cloud_file(const std::filesystem::path& path) {
  const std::string extension = lower_case(path.extension().string());
  return extension == ".bin" || extension == ".pcd" || extension == ".ply";
}

std::vector<Eigen::Vector3d> read_survey(const std::filesystem::path& path) {
  return naming(path, [&] {
    InputFile file(path);
    Buffer stored;
    const std::string_view bytes = file.read_whole(stored);
    if (bytes.empty()) fail("the file is empty; write it again");
    std::vector<Eigen::Vector3d> points;
    Scan unused;
    CloudExtras extras;
    extras.survey_points = &points;
    if (Buffer scratch; lower_case(path.extension().string()) == ".pcd") {
      decode_pcd(bytes, scratch, unused, extras);
    } else {
      decode_ply(bytes, unused, extras);
    }
    return points;
  });
}

void CloudFileReader::read(const std::filesystem::path& path, Scan& scan, CloudExtras& extras) {
  naming(path, [&] {
    InputFile file(path);
    check_limit(file.size(), kMaxBlockBytes, "the file");
    const std::string_view bytes = file.read_whole(bytes_);
    const std::string extension = lower_case(path.extension().string());
    if (extension == ".bin") {
      if (lower_case(path.filename().string()).ends_with(".pcd.bin")) bin_width_ = kNuScenesWidth;
      decode_bin(bytes, bin_width_, scan, extras);
    } else if (extension == ".txt") {
      extras.fields = bin_fields(kKittiWidth, 1);
      decode_text_points(bytes, extras.fields.size(), 1, scan, extras);
    } else if (bytes.empty()) {
      fail("the file is empty; remove it or write it again");
    } else if (extension == ".pcd") {
      decode_pcd(bytes, scratch_, scan, extras);
    } else {
      decode_ply(bytes, scan, extras);
    }
  });
}

}  // namespace tharsis::io
