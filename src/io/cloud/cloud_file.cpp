#include "io/cloud/cloud_file.hpp"

#include <cmath>

#include "io/input_file.hpp"
#include "io/limits.hpp"
#include "io/words.hpp"

namespace tharsis::io {
namespace {

constexpr std::size_t kKittiPointBytes = 16;

std::vector<PointField> kitti_fields(std::size_t value_size) {
  std::vector<PointField> fields;
  for (const char* name : {"x", "y", "z", "intensity"}) {
    fields.push_back({name, Scalar::kFloat32, fields.size() * value_size, kKittiPointBytes});
  }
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
void check_point_width(std::string_view bytes) {
  constexpr std::size_t kFewestValues = 1024;
  constexpr std::size_t kMostValues = 4096;
  const std::size_t values = bytes.size() / sizeof(float);
  if (values < kFewestValues) return;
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
  if (best == 4) return;
  fail("has {} values per point, and a .bin scan must have 4: x, y, z and intensity; convert it to that or to PCD",
       best);
}

void decode_kitti_bin(std::string_view bytes, Scan& scan, CloudExtras& extras) {
  if (bytes.size() % kKittiPointBytes != 0) {
    check_point_width(bytes);
    fail("is cut short or no KITTI scan: {} bytes are no whole number of 16-byte points", bytes.size());
  }
  extras.fields = kitti_fields(sizeof(float));
  decode_points({bytes, bytes.size() / kKittiPointBytes}, scan, extras);
  check_are_lengths(scan);
  check_point_width(bytes);
}

}  // namespace

bool is_cloud_file(const std::filesystem::path& path) {
  const std::string extension = lower_case(path.extension().string());
  return extension == ".bin" || extension == ".pcd" || extension == ".ply";
}

void CloudFileReader::read(const std::filesystem::path& path, Scan& scan, CloudExtras& extras) {
  naming(path, [&] {
    InputFile file(path);
    check_limit(file.size(), kMaxBlockBytes, "the file");
    const std::string_view bytes = file.read(file.size(), bytes_);
    const std::string extension = lower_case(path.extension().string());
    if (extension == ".bin") {
      decode_kitti_bin(bytes, scan, extras);
    } else if (extension == ".txt") {
      extras.fields = kitti_fields(1);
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
