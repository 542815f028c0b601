// The Point Cloud Library's PCD format, versions 0.5 to 0.7.
#include <lzf.h>

#include "io/cloud/cloud_file.hpp"
#include "io/cloud/header_lines.hpp"

namespace tharsis::io {
namespace {

struct PcdHeader {
  std::vector<std::string_view> names, sizes, types, counts;
  std::uint64_t width = 0;
  std::uint64_t height = 1;
  std::uint64_t points = 0;
  std::string encoding;
};

PcdHeader read_pcd_header(HeaderLines& lines, std::uint64_t most_points) {
  PcdHeader header;
  while (header.encoding.empty()) {
    std::vector<std::string_view> words = lines.next("DATA");
    const std::string key = lower_case(words[0]);
    if (key[0] == '#' || key == "version" || key == "viewpoint") continue;
    const std::string_view first = words[0];
    words.erase(words.begin());
    const std::string_view value = words.empty() ? "" : words[0];
    if (key == "fields" || key == "columns") {
      header.names = words;
    } else if (key == "size") {
      header.sizes = words;
    } else if (key == "type") {
      header.types = words;
    } else if (key == "count") {
      header.counts = words;
    } else if (key == "width") {
      header.width = lines.count(value);
    } else if (key == "height") {
      header.height = std::max<std::uint64_t>(lines.count(value), 1);
    } else if (key == "points") {
      header.points = lines.count(value);
    } else if (key == "data" && !value.empty()) {
      header.encoding = lower_case(value);
    } else {
      fail("line {}: {} does not belong in a PCD header", lines.number(), excerpt(first));
    }
  }
  check_limit(std::max({header.points, header.width, header.height}), most_points, "the scan", "points");
  check_limit(header.width * header.height, most_points, "the scan", "points");
  check_limit(header.names.size(), kMaxNames, "a point", "fields");
  if (header.names.empty()) fail("the header has no FIELDS line");
  for (const auto& [key, list] :
       {std::pair{"SIZE", &header.sizes}, {"TYPE", &header.types}, {"COUNT", &header.counts}}) {
    if (!list->empty() && list->size() != header.names.size()) {
      fail("the header has {} FIELDS but {} values of {}", header.names.size(), list->size(), key);
    }
  }
  return header;
}

Scalar pcd_type(const PcdHeader& header, std::size_t field) {
  const std::string_view size = header.sizes.empty() ? "4" : header.sizes[field];
  const std::string_view type = header.types.empty() ? "F" : header.types[field];
  const std::string code = lower_case(type) + std::string(size);
  constexpr std::array<std::string_view, 10> kCodes = {"i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8"};
  const auto* found = std::find(kCodes.begin(), kCodes.end(), code);
  if (found == kCodes.end()) {
    fail("the field {} has TYPE {} and SIZE {}, which is no number", excerpt(header.names[field]), excerpt(type),
         excerpt(size));
  }
  return static_cast<Scalar>(found - kCodes.begin());
}

// Lays the fields out one after the other, and leaves each one's own length in its stride. Returns the total.
std::size_t lay_out(const PcdHeader& header, std::vector<PointField>& fields) {
  fields.clear();
  std::size_t offset = 0;
  for (std::size_t i = 0; i < header.names.size(); ++i) {
    const Scalar type = pcd_type(header, i);
    const auto count = header.counts.empty() ? std::optional<std::uint64_t>(1) : parse_count(header.counts[i]);
    if (!count || *count > kMaxNames) fail("the field {} has no usable COUNT", excerpt(header.names[i]));
    const std::size_t length = *count * (header.encoding == "ascii" ? 1 : size_of(type));
    if (length > 0) fields.push_back({std::string(header.names[i]), type, offset, length, *count});
    offset += length;
  }
  if (offset == 0) fail("every field has a COUNT of 0");
  return offset;
}

// Writers leave WIDTH or POINTS at 0, or out. The data decides between the counts that are given.
void check_count(const PcdHeader& header, std::size_t found) {
  const std::uint64_t grid = header.width * header.height;
  if (grid + header.points == 0 || (found > 0 && (found == header.points || found == grid))) return;
  const std::uint64_t declared = header.points != 0 ? header.points : grid;
  fail("{}: the header announces {} points, and the data holds {}",
       found < declared ? "the file is cut short" : "the file is inconsistent", declared, found);
}

std::size_t binary_count(const PcdHeader& header, std::string_view data, std::size_t point_bytes) {
  // PCL pads its files with zeros, and others end theirs with a line end.
  const std::size_t used = data.find_last_not_of(std::string_view("\0\r\n", 3)) + 1;
  if (header.points + header.width == 0 && used == 0) return 0;
  for (const std::uint64_t count : {header.points, header.width * header.height}) {
    if (count > 0 && count <= data.size() / point_bytes && count * point_bytes >= used) return count;
  }
  check_count(header, data.size() / point_bytes);
  if (data.size() % point_bytes != 0) {
    fail("{} bytes of data are no whole number of {}-byte points", data.size(), point_bytes);
  }
  return data.size() / point_bytes;
}

std::string_view unpack_lzf(std::string_view data, Buffer& scratch) {
  if (data.empty()) return {};
  ByteCursor cursor(data);
  const auto packed_size = cursor.read<std::uint32_t>();
  const auto size = cursor.read<std::uint32_t>();
  const std::string_view packed = cursor.take(packed_size);
  check_limit(size, kMaxBlockBytes, "the unpacked data");
  if (size == 0) return {};
  // Three bytes of LZF give at most 264.
  const bool is_possible = size <= 88 * packed.size();
  if (!is_possible || lzf_decompress(packed.data(), packed_size, scratch.first(size).data(), size) != size) {
    fail("the compressed data is damaged");
  }
  return scratch.view(size);
}

}  // namespace

void decode_pcd(std::string_view bytes, Buffer& scratch, Scan& scan, CloudExtras& extras) {
  HeaderLines lines(bytes);
  const PcdHeader header = read_pcd_header(lines, extras.most_points());
  const std::size_t point_size = lay_out(header, extras.fields);
  if (header.encoding == "ascii") {
    decode_text_points(lines.rest(), point_size, lines.number() + 1, scan, extras);
    check_count(header, extras.survey_points != nullptr ? extras.survey_points->size() : scan.points.size());
  } else if (header.encoding == "binary") {
    for (PointField& field : extras.fields) field.stride = point_size;
    decode_points({lines.rest(), binary_count(header, lines.rest(), point_size)}, scan, extras);
  } else if (header.encoding == "binary_compressed") {
    const std::string_view data = unpack_lzf(lines.rest(), scratch);
    const std::size_t count = data.size() / point_size;
    check_count(header, count);
    if (data.size() % point_size != 0) fail("the unpacked data is no whole number of {}-byte points", point_size);
    // All values of one field come before the next field's.
    for (PointField& field : extras.fields) field.offset *= count;
    decode_points({data, count}, scan, extras);
  } else {
    fail("DATA is {}, not ascii, binary or binary_compressed", excerpt(header.encoding));
  }
}

}  // namespace tharsis::io
