// Stanford's PLY format, version 1.0.
#include "io/cloud/cloud_file.hpp"
#include "io/cloud/header_lines.hpp"

namespace tharsis::io {
namespace {

struct PlyProperty {
  std::string_view name;
  Scalar type = Scalar::kFloat32;
  /// Set for a list.
  std::optional<Scalar> length_type;
};

struct PlyElement {
  std::string name;
  std::uint64_t count = 0;
  std::vector<PlyProperty> properties;

  bool has_lists() const {
    return std::any_of(properties.begin(), properties.end(), [](const auto& entry) { return entry.length_type; });
  }
};

struct PlyHeader {
  std::string format;
  std::vector<PlyElement> elements;
};

Scalar ply_type(std::string_view word, std::size_t line) {
  constexpr std::array kOldNames = {"char", "uchar", "short",  "ushort", "int",
                                    "uint", "float", "double", "long",   "ulong"};
  const std::string name = lower_case(word);
  for (std::size_t i = 0; i < kOldNames.size(); ++i) {
    if (name == kOldNames[i] || name == name_of(static_cast<Scalar>(i))) return static_cast<Scalar>(i);
  }
  fail("line {}: {} is not a PLY type", line, excerpt(word));
}

PlyHeader read_ply_header(HeaderLines& lines) {
  if (lower_case(lines.next("ply")[0]) != "ply") fail("is not a PLY file: it does not start with 'ply'");
  PlyHeader header;
  while (true) {
    const std::vector<std::string_view> words = lines.next("end_header");
    const std::string key = lower_case(words[0]);
    const bool is_property = key == "property" && !header.elements.empty();
    if (key == "end_header") break;
    if (key == "format" && words.size() >= 2) {
      header.format = lower_case(words[1]);
    } else if (key == "element" && words.size() == 3) {
      header.elements.push_back({lower_case(words[1]), lines.count(words[2]), {}});
    } else if (is_property && words.size() == 3) {
      header.elements.back().properties.push_back({words[2], ply_type(words[1], lines.number()), std::nullopt});
    } else if (is_property && words.size() == 5 && lower_case(words[1]) == "list") {
      header.elements.back().properties.push_back(
          {words[4], ply_type(words[3], lines.number()), ply_type(words[2], lines.number())});
    } else if (key != "comment" && key != "obj_info") {
      fail("line {}: this {} line does not belong in a PLY header", lines.number(), excerpt(words[0]));
    }
  }
  if (header.format != "ascii" && header.format != "binary_little_endian" && header.format != "binary_big_endian") {
    fail("the format is {}, not ascii, binary_little_endian or binary_big_endian", excerpt(header.format));
  }
  return header;
}

/// The body of a file, value by value.
class PlyValues {
 public:
  PlyValues(const HeaderLines& lines, const PlyHeader& header)
      : is_text_(header.format == "ascii"),
        binary_(lines.rest(), header.format == "binary_big_endian"),
        text_(lines.rest()),
        line_(lines.number()) {}

  /// Reads one item of the element, keeping all but its lists.
  void read_item(const PlyElement& element, std::vector<double>& values) {
    for (row_ = {}; is_text_ && row_.empty(); ++line_) {
      if (text_.empty()) fail("the file is cut short: it lacks some of its {} {} lines", element.count, element.name);
      row_ = trimmed(take_line(text_));
    }
    values.clear();
    for (const PlyProperty& property : element.properties) {
      if (!property.length_type) {
        values.push_back(read(property.type));
        continue;
      }
      const double length = read(*property.length_type);
      if (!(length >= 0 && length <= kMaxBlockBytes)) fail("a list has the length {}", length);
      for (auto left = static_cast<std::size_t>(length); left > 0; --left) read(property.type);
    }
    if (!row_.empty()) fail("line {}: more values than the header lists", line_);
  }

  const ByteCursor& binary() const { return binary_; }

 private:
  double read(Scalar type) {
    if (is_text_) {
      const std::string_view word = take_word(row_);
      const auto value = parse_number(word);
      if (word.empty()) fail("line {}: fewer values than the header lists", line_);
      if (!value) fail("line {}: {} is not a number", line_, excerpt(word));
      return *value;
    }
    return load_scalar(type, binary_.take(size_of(type)).data(), binary_.big_endian());
  }

  bool is_text_;
  ByteCursor binary_;
  std::string_view text_;
  std::string_view row_;
  std::size_t line_;
};

}  // namespace

void decode_ply(std::string_view bytes, Scan& scan, CloudExtras& extras) {
  HeaderLines lines(bytes);
  const PlyHeader header = read_ply_header(lines);
  const auto vertex = std::find_if(header.elements.begin(), header.elements.end(),
                                   [](const PlyElement& element) { return element.name == "vertex"; });
  if (vertex == header.elements.end()) fail("the header has no vertex element");
  check_limit(vertex->count, extras.most_points(), "the scan", "points");

  PlyValues body(lines, header);
  std::vector<double> values;
  for (auto element = header.elements.begin(); element != vertex; ++element) {
    for (std::uint64_t i = 0; i < element->count && !element->properties.empty(); ++i) body.read_item(*element, values);
  }

  const bool is_block = header.format != "ascii" && !vertex->has_lists();
  extras.fields.clear();
  std::size_t offset = 0;
  for (const PlyProperty& property : vertex->properties) {
    if (property.length_type) continue;
    extras.fields.push_back({std::string(property.name), property.type, offset});
    offset += is_block ? size_of(property.type) : 1;
  }
  if (is_block) {
    for (PointField& field : extras.fields) field.stride = offset;
    ByteCursor data = body.binary();
    decode_points({data.take(vertex->count * offset), vertex->count, 1, 0, data.big_endian()}, scan, extras);
    return;
  }
  TextPoints points(scan, extras);
  for (std::uint64_t i = 0; i < vertex->count; ++i) {
    body.read_item(*vertex, values);
    points.add(values);
  }
  points.finish();
}

}  // namespace tharsis::io
