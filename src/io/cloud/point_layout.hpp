#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "io/limits.hpp"
#include "tharsis/scan.hpp"

namespace tharsis::io {

/// In the order of PointField's constants, which count from 1.
enum class Scalar { kInt8, kUint8, kInt16, kUint16, kInt32, kUint32, kFloat32, kFloat64, kInt64, kUint64 };

std::size_t size_of(Scalar type);
std::string_view name_of(Scalar type);
double load_scalar(Scalar type, const char* bytes, bool big_endian);

struct PointField {
  std::string name;
  Scalar type = Scalar::kFloat32;
  /// Of the first point's value: in bytes, or in columns for text.
  std::size_t offset = 0;
  /// Bytes from one point's value to the next.
  std::size_t stride = 0;
  /// How many values lie side by side.
  std::size_t count = 1;
};

/// What a cloud holds besides its `Scan`.
struct CloudExtras {
  /// The point times as they were written; empty if there are none.
  std::vector<double> raw_times;
  /// If the reader `takes_float_times`, those of a float32 field go here instead: most need no decoding.
  std::vector<float> float_times;
  bool takes_float_times = false;
  std::vector<PointField> fields;
  /// For the decoder: `PointTimeOptions::field`.
  std::string wanted_time_field;
  /// Where the times were found, or else the name of a field that may hold them.
  std::string time_field;
  std::string passed_time_field;
  /// If set, the coordinates go here in double precision, however many they are, and nothing else is read.
  std::vector<Eigen::Vector3d>* survey_points = nullptr;

  /// For a header's count. A survey's only has to keep sizes from overflowing: its file bounds the memory.
  std::uint64_t most_points() const { return survey_points != nullptr ? UINT32_MAX : kMaxPoints; }
};

/// Points in binary, in rows that may be padded.
struct PointBlock {
  std::string_view bytes;
  std::size_t width = 0;
  std::size_t height = 1;
  std::size_t row_stride = 0;
  bool big_endian = false;
};

/// Of the point with this index, which must lie within the block.
double load_value(const PointField& field, const PointBlock& block, std::size_t index);

/// Fills the points, the intensities and the raw times from the `fields` of `extras`.
void decode_points(const PointBlock& block, Scan& scan, CloudExtras& extras);

/// Collects the points of a text format.
class TextPoints {
 public:
  /// Empties the scan. The fields' offsets count values.
  TextPoints(Scan& scan, CloudExtras& extras);

  /// `values` must reach past every field's offset.
  void add(const std::vector<double>& values);
  /// Finds the point times.
  void finish();

 private:
  Scan& scan_;
  CloudExtras& extras_;
  std::size_t x_ = 0, y_ = 0, z_ = 0;
  std::optional<std::size_t> intensity_;
  /// The columns that may hold times, their values by points, and their fields in those.
  std::vector<std::size_t> time_columns_;
  std::vector<double> time_values_;
  std::vector<PointField> time_fields_;
};

/// Reads lines of `columns` numbers each, to the end of `text`, whose first line has the number `line`.
void decode_text_points(std::string_view text, std::size_t columns, std::size_t line, Scan& scan, CloudExtras& extras);

/// The warning for `passed_time_field`, or empty.
std::string passed_field_warning(const CloudExtras& extras);

/// Such as "x float32, y float32, z float32, t uint32".
std::string describe(const std::vector<PointField>& fields);

}  // namespace tharsis::io
