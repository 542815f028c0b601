#include "io/cloud/point_layout.hpp"

#include <array>

#include "io/bytes.hpp"
#include "io/cloud/time_field.hpp"
#include "io/limits.hpp"
#include "io/words.hpp"

namespace tharsis::io {
namespace {

struct Roles {
  std::array<const PointField*, 3> xyz{};
  const PointField* intensity = nullptr;
};

Roles find_roles(const std::vector<PointField>& fields) {
  const auto named = [&fields](std::initializer_list<std::string_view> names) -> const PointField* {
    for (const std::string_view name : names) {
      for (const PointField& field : fields) {
        if (field.name.size() == name.size() && lower_case(field.name) == name) return &field;
      }
    }
    return nullptr;
  };
  Roles roles{{named({"x"}), named({"y"}), named({"z"})},
              named({"intensity", "scalar_intensity", "i", "reflectivity", "reflectance"})};
  if (std::find(roles.xyz.begin(), roles.xyz.end(), nullptr) != roles.xyz.end()) {
    fail("the points need the fields x, y and z, and have {}", fields.empty() ? "none" : describe(fields));
  }
  return roles;
}

void check_within(const PointField& field, const PointBlock& block) {
  // In doubles nothing overflows, and every size that could pass is exact.
  const auto real = [](std::size_t value) { return static_cast<double>(value); };
  const double end = real(block.height - 1) * real(block.row_stride) + real(block.width - 1) * real(field.stride) +
                     real(field.offset) + real(field.count * size_of(field.type));
  if (end > real(block.bytes.size())) {
    fail("the data is cut short: {} points need {:.0f} bytes, and there are {}", block.width * block.height, end,
         block.bytes.size());
  }
}

template <class Stored, class Store>
void read_as(const PointField& field, const PointBlock& block, Store store) {
  const std::size_t width = block.width;
  const std::size_t stride = field.stride;
  for (std::size_t row = 0; row < block.height; ++row) {
    const char* bytes = block.bytes.data() + row * block.row_stride + field.offset;
    if (block.big_endian) {
      for (std::size_t i = 0; i < width; ++i) store(row * width + i, load<Stored>(bytes + i * stride, true));
    } else {
#pragma GCC unroll 4
      for (std::size_t i = 0; i < width; ++i) store(row * width + i, load<Stored>(bytes + i * stride));
    }
  }
}

template <class Number>
void read_field(const PointField& field, const PointBlock& block, Number* output, std::size_t output_stride) {
  const auto store = [=](std::size_t i, auto value) { output[i * output_stride] = static_cast<Number>(value); };
  // clang-format off
  switch (field.type) {
    case Scalar::kInt8: return read_as<std::int8_t>(field, block, store);
    case Scalar::kUint8: return read_as<std::uint8_t>(field, block, store);
    case Scalar::kInt16: return read_as<std::int16_t>(field, block, store);
    case Scalar::kUint16: return read_as<std::uint16_t>(field, block, store);
    case Scalar::kInt32: return read_as<std::int32_t>(field, block, store);
    case Scalar::kUint32: return read_as<std::uint32_t>(field, block, store);
    case Scalar::kFloat32: return read_as<float>(field, block, store);
    case Scalar::kFloat64: return read_as<double>(field, block, store);
    case Scalar::kInt64: return read_as<std::int64_t>(field, block, store);
    case Scalar::kUint64: return read_as<std::uint64_t>(field, block, store);
  }
  // clang-format on
}

void read_coordinates(const Roles& roles, const PointBlock& block, float* xyz) {
  bool side_by_side = !block.big_endian && roles.xyz[0]->stride >= sizeof(float);
  for (std::size_t axis = 0; axis < 3; ++axis) {
    const PointField& field = *roles.xyz[axis];
    side_by_side = side_by_side && field.type == Scalar::kFloat32 && field.stride == roles.xyz[0]->stride &&
                   field.offset == roles.xyz[0]->offset + axis * sizeof(float);
  }
  if (!side_by_side || block.height > 1) {
    for (std::size_t axis = 0; axis < 3; ++axis) read_field(*roles.xyz[axis], block, xyz + axis, 3);
    return;
  }
  // Four floats are one move, and the next point overwrites the fourth.
  using Four = std::array<float, 4>;
  const PointField& x = *roles.xyz[0];
  const std::size_t last = block.width - 1;
  read_as<Four>(x, {block.bytes, last},
                [xyz](std::size_t i, const Four& four) { std::memcpy(xyz + 3 * i, &four, sizeof(four)); });
  std::memcpy(xyz + 3 * last, block.bytes.data() + last * x.stride + x.offset, 3 * sizeof(float));
}

void read_survey_points(const PointBlock& block, const Roles& roles, std::vector<Eigen::Vector3d>& points) {
  for (const PointField* field : roles.xyz) check_within(*field, block);
  points.resize(block.width * block.height);
  for (std::size_t axis = 0; axis < 3; ++axis) read_field(*roles.xyz[axis], block, points.front().data() + axis, 3);
}

void clear_points(Scan& scan, CloudExtras& extras) {
  scan.points.clear();
  scan.intensities.clear();
  extras.raw_times.clear();
  extras.float_times.clear();
  extras.passed_time_field.clear();
}

/// Calls `read(piece, index of its first point)` for pieces so small that the cache holds them from field to field.
template <class Read>
void for_each_piece(const PointBlock& block, std::size_t stride, const Read& read) {
  constexpr std::size_t kPiecePoints = 512;
  if (stride == 0) return read(block, 0);
  for (std::size_t row = 0; row < block.height; ++row) {
    for (std::size_t column = 0; column < block.width; column += kPiecePoints) {
      const std::string_view bytes = block.bytes.substr(row * block.row_stride + column * stride);
      read(PointBlock{bytes, std::min(kPiecePoints, block.width - column), 1, 0, block.big_endian},
           row * block.width + column);
    }
  }
}

/// Zero unless all fields advance alike.
std::size_t common_stride(const std::vector<PointField>& fields) {
  const bool are_alike =
      std::ranges::all_of(fields, [&](const PointField& field) { return field.stride == fields[0].stride; });
  return are_alike ? fields[0].stride : 0;
}

std::optional<TimeField> prepare_times(const std::vector<PointField>& fields, const PointBlock& block,
                                       const PointAt& point_at, CloudExtras& extras) {
  extras.passed_time_field.clear();
  std::optional<TimeField> source = choose_time_field(fields, block, point_at, extras);
  extras.time_field = source ? source->text : "";
  const bool as_floats = source && extras.takes_float_times && !source->part && source->whole.type == Scalar::kFloat32;
  extras.float_times.resize(as_floats ? block.width * block.height : 0);
  extras.raw_times.resize(source && !as_floats ? block.width * block.height : 0);
  return source;
}

void read_raw_times(const TimeField& source, const PointBlock& piece, std::size_t first, CloudExtras& extras) {
  if (!extras.float_times.empty()) return read_field(source.whole, piece, &extras.float_times[first], 1);
  double* const times = &extras.raw_times[first];
  read_field(source.whole, piece, times, 1);
  if (!source.part) return;
  std::vector<double> parts(piece.width * piece.height);
  read_field(*source.part, piece, parts.data(), 1);
  for (std::size_t i = 0; i < parts.size(); ++i)
    times[i] = times[i] * source.whole_scale + parts[i] * source.part_scale;
}

}  // namespace

std::size_t size_of(Scalar type) {
  return std::array<std::size_t, 10>{1, 1, 2, 2, 4, 4, 4, 8, 8, 8}[static_cast<std::size_t>(type)];
}

std::string_view name_of(Scalar type) {
  return std::array{"int8", "uint8", "int16", "uint16", "int32", "uint32", "float32", "float64", "int64", "uint64"}
      [static_cast<std::size_t>(type)];
}

double load_scalar(Scalar type, const char* bytes, bool big_endian) {
  double value = 0;
  read_field({"", type}, {{bytes, size_of(type)}, 1, 1, 0, big_endian}, &value, 1);
  return value;
}

double load_value(const PointField& field, const PointBlock& block, std::size_t index) {
  const std::size_t offset = index / block.width * block.row_stride + index % block.width * field.stride + field.offset;
  return load_scalar(field.type, block.bytes.data() + offset, block.big_endian);
}

void decode_points(const PointBlock& block, Scan& scan, CloudExtras& extras) {
  if (block.width == 0 || block.height == 0) return clear_points(scan, extras);
  if (extras.survey_points != nullptr)
    return read_survey_points(block, find_roles(extras.fields), *extras.survey_points);
  check_limit(std::max(block.width, block.height), kMaxPoints, "the scan", "points");
  const std::size_t count = block.width * block.height;
  check_limit(count, kMaxPoints, "the scan", "points");
  const Roles roles = find_roles(extras.fields);
  for (const PointField& field : extras.fields) check_within(field, block);

  scan.points.resize(count);
  scan.intensities.resize(roles.intensity != nullptr ? count : 0);
  const auto point_at = [&](std::size_t i) {
    Eigen::Vector3f point;
    for (int axis = 0; axis < 3; ++axis) point[axis] = static_cast<float>(load_value(*roles.xyz[axis], block, i));
    return point;
  };
  const std::optional<TimeField> times = prepare_times(extras.fields, block, point_at, extras);
  for_each_piece(block, common_stride(extras.fields), [&](const PointBlock& piece, std::size_t first) {
    read_coordinates(roles, piece, scan.points[first].data());
    if (roles.intensity != nullptr) read_field(*roles.intensity, piece, &scan.intensities[first], 1);
    if (times) read_raw_times(*times, piece, first, extras);
  });
}

TextPoints::TextPoints(Scan& scan, CloudExtras& extras) : scan_(scan), extras_(extras) {
  clear_points(scan, extras);
  const Roles roles = find_roles(extras.fields);
  x_ = roles.xyz[0]->offset;
  y_ = roles.xyz[1]->offset;
  z_ = roles.xyz[2]->offset;
  if (roles.intensity != nullptr) intensity_ = roles.intensity->offset;
  for (const PointField& field : extras.fields) {
    const bool is_wanted = extras.wanted_time_field.empty()
                               ? may_be_time_field(field.name)
                               : lower_case(field.name) == lower_case(extras.wanted_time_field);
    if (!is_wanted || time_fields_.size() == kMaxTimeFields) continue;
    const std::size_t count = field.count == 2 ? 2 : 1;
    time_fields_.push_back({field.name, Scalar::kFloat64, time_columns_.size() * sizeof(double), 0, count});
    for (std::size_t i = 0; i < count; ++i) time_columns_.push_back(field.offset + i);
  }
  for (PointField& field : time_fields_) field.stride = time_columns_.size() * sizeof(double);
}

void TextPoints::add(const std::vector<double>& values) {
  if (extras_.survey_points != nullptr) return extras_.survey_points->push_back({values[x_], values[y_], values[z_]});
  if (scan_.points.size() == kMaxPoints) fail("the scan is over the limit of {} points", kMaxPoints);
  const auto single = [&values](std::size_t column) { return static_cast<float>(values[column]); };
  scan_.points.emplace_back(single(x_), single(y_), single(z_));
  if (intensity_) scan_.intensities.push_back(single(*intensity_));
  check_limit(time_values_.size() * sizeof(double), kMaxBlockBytes, "the fields that may be times");
  for (const std::size_t column : time_columns_) time_values_.push_back(values[column]);
}

void TextPoints::finish() {
  if (scan_.points.empty()) return;
  const std::string_view bytes(reinterpret_cast<const char*>(time_values_.data()),
                               time_values_.size() * sizeof(double));
  const PointBlock block{bytes, scan_.points.size()};
  const auto times = prepare_times(
      time_fields_, block, [this](std::size_t i) { return scan_.points[i]; }, extras_);
  if (times) read_raw_times(*times, block, 0, extras_);
}

void decode_text_points(std::string_view text, std::size_t columns, std::size_t line, Scan& scan, CloudExtras& extras) {
  TextPoints points(scan, extras);
  std::vector<double> values;
  for (; !text.empty(); ++line) {
    std::string_view row = take_line(text);
    values.clear();
    for (auto word = take_word(row); !word.empty(); word = take_word(row)) {
      const auto value = parse_number(word);
      if (!value) fail("line {}: {} is not a number", line, excerpt(word));
      if (values.size() == columns) fail("line {}: more than the {} values of a point", line, columns);
      values.push_back(*value);
    }
    if (values.empty()) continue;
    if (values.size() < columns) fail("line {}: {} values where a point has {}", line, values.size(), columns);
    points.add(values);
  }
  points.finish();
}

std::string passed_field_warning(const CloudExtras& extras) {
  if (extras.passed_time_field.empty()) return "";
  return fmt::format(
      "the field {} may hold point times, but its name and its values do not both say so, and the scans are treated as "
      "rigid; set input.time_field to use it, or input.point_times=none",
      excerpt(extras.passed_time_field));
}

std::string describe(const std::vector<PointField>& fields) {
  std::vector<std::string> items;
  items.reserve(fields.size());
  for (const PointField& field : fields) {
    items.push_back(fmt::format("{} {}{}", printable(field.name.substr(0, 40)), name_of(field.type),
                                field.count > 1 ? fmt::format("[{}]", field.count) : ""));
  }
  return listed(items);
}

}  // namespace tharsis::io
