// docs/maps.md specifies the format.

#include <zlib.h>

#include <algorithm>
#include <bit>
#include <cstring>

#include "mapping/map_data.hpp"

namespace tharsis {
namespace {

using mapping::Place;
using mapping::Submap;
using mapping::SurfelRecord;

static_assert(std::endian::native == std::endian::little, "the format's numbers are copied as they are");

constexpr std::string_view kMagic = "\x89TMAP\r\n\x1a";
constexpr std::uint32_t kVersion = 2;
constexpr std::size_t kHeaderBytes = 24;
constexpr std::size_t kPlaceBytes = 12 + mapping::Descriptor::SizeAtCompileTime;
constexpr std::size_t kSurfelBytes = 21;
/// By the number of their form.
constexpr std::array kShapes{Shape::kPlane, Shape::kPole, Shape::kVolume, Shape::kInvalid};
constexpr float kAxisUnit = 32767;
constexpr float kSpreadsPerM = 10000;
constexpr float kDescriptorUnit = 255;
/// No sensor reaches further.
constexpr float kSubmapReachM = 1e5F;

std::uint32_t checksum(std::string_view bytes) {
  return static_cast<std::uint32_t>(crc32_z(0, reinterpret_cast<const Bytef*>(bytes.data()), bytes.size()));
}

void require(bool holds, const char* what) {
  if (!holds) throw InputError(std::string("the map is damaged: ") + what + "; make it again");
}

struct Writer {
  template <class Number>
  void put(Number number) {
    bytes.append(reinterpret_cast<const char*>(&number), sizeof number);
  }

  template <class Vector>
  void put_each(const Vector& vector) {
    for (const auto number : vector.eval()) put(number);
  }

  void put(const Pose& pose) {
    put_each(pose.position);
    put_each(pose.rotation.coeffs());
  }

  std::string bytes;
};

struct Reader {
  template <class Number>
  Number get() {
    require(rest.size() >= sizeof(Number), "its content ends early");
    Number number{};
    std::memcpy(&number, rest.data(), sizeof number);
    rest.remove_prefix(sizeof number);
    return number;
  }

  template <class Number, int kSize>
  Eigen::Matrix<Number, kSize, 1> get_each() {
    Eigen::Matrix<Number, kSize, 1> vector;
    for (Number& number : vector) number = get<Number>();
    return vector;
  }

  std::size_t count(std::size_t least_bytes_each) {
    const auto count = get<std::uint32_t>();
    require(count <= rest.size() / least_bytes_each, "a count is larger than its content");
    return count;
  }

  Eigen::Vector3f position() {
    Eigen::Vector3f position = get_each<float, 3>();
    require(position.norm() < kSubmapReachM, "a position is out of range");
    return position;
  }

  Pose pose() {
    Pose pose;
    pose.position = get_each<double, 3>();
    pose.rotation.coeffs() = get_each<double, 4>();
    require(pose.position.norm() < kMapReachM && std::abs(pose.rotation.norm() - 1) < 1e-6, "a pose is not valid");
    return pose;
  }

  std::string_view rest;
};

void write_submap(const Submap& submap, std::uint32_t version, Writer& out) {
  out.put(submap.pose);
  out.put(submap.finest_cell_m);
  out.put(submap.range_m);
  if (version >= 2) out.put(static_cast<std::uint8_t>(submap.two_sided));
  out.put(static_cast<std::uint32_t>(submap.places.size()));
  for (const Place& place : submap.places) {
    out.put_each(place.position);
    out.put_each((place.descriptor * kDescriptorUnit).array().round().cast<std::uint8_t>());
  }
  out.put(static_cast<std::uint32_t>(submap.records.size()));
  for (const SurfelRecord& record : submap.records) {
    out.put_each(record.mean);
    out.put_each((record.axis * kAxisUnit).array().round().min(kAxisUnit).max(-kAxisUnit).cast<std::int16_t>());
    out.put(static_cast<std::uint16_t>(std::min(std::round(record.spread_m * kSpreadsPerM), 65535.F)));
    const auto form = std::ranges::find(kShapes, record.shape) - kShapes.begin();
    out.put(static_cast<std::uint8_t>(record.level | form << 2 | (record.upright ? 16 : 0)));
  }
}

SurfelRecord read_record(Reader& in) {
  SurfelRecord record;
  record.mean = in.position();
  record.axis = in.get_each<std::int16_t, 3>().cast<float>() / kAxisUnit;
  record.spread_m = static_cast<float>(in.get<std::uint16_t>()) / kSpreadsPerM;
  const auto bits = in.get<std::uint8_t>();
  record.level = bits & 3;
  record.shape = kShapes[bits >> 2 & 3];
  record.upright = (bits & 16) != 0;
  const float length = record.shape == Shape::kPlane || record.shape == Shape::kPole ? 1 : 0;
  require(bits < 32 && std::abs(record.axis.norm() - length) < 0.01F, "a surfel is not valid");
  return record;
}

Submap read_submap(Reader& in, std::uint32_t version) {
  Submap submap;
  submap.pose = in.pose();
  submap.finest_cell_m = in.get<float>();
  submap.range_m = in.get<float>();
  require(submap.finest_cell_m >= 0.01F && submap.finest_cell_m <= 100 && submap.range_m >= 1e-3F &&
              submap.range_m < kSubmapReachM,
          "a submap's scale is out of range");
  const std::uint8_t two_sided = version >= 2 ? in.get<std::uint8_t>() : 0;
  require(two_sided <= 1, "a submap's kind is not valid");
  submap.two_sided = two_sided == 1;
  submap.places.resize(in.count(kPlaceBytes));
  require(!submap.places.empty(), "a submap has no place");
  for (Place& place : submap.places) {
    place.position = in.position();
    place.descriptor =
        in.get_each<std::uint8_t, mapping::Descriptor::SizeAtCompileTime>().cast<float>() / kDescriptorUnit;
  }
  submap.records.resize(in.count(kSurfelBytes));
  for (SurfelRecord& record : submap.records) record = read_record(in);
  return submap;
}

/// With its version.
std::pair<std::string_view, std::uint32_t> checked_content(std::string_view bytes) {
  if (bytes.empty()) throw InputError("the map is empty: make it again");
  if (!kMagic.starts_with(bytes.substr(0, kMagic.size()))) {
    throw InputError("it is not a Tharsis map: give a .tmap file that --map wrote, or a .pcd or .ply cloud");
  }
  if (bytes.size() < kHeaderBytes) throw InputError("the map is cut short within its header: copy or make it again");
  Reader in{bytes.substr(kMagic.size())};
  const auto version = in.get<std::uint32_t>();
  if (version > kVersion) {
    throw InputError("the map has version " + std::to_string(version) + ", newer than the version " +
                     std::to_string(kVersion) + " that this Tharsis reads: update Tharsis");
  }
  require(version > 0, "its version is 0");
  const auto sum = in.get<std::uint32_t>();
  const auto size = in.get<std::uint64_t>();
  if (in.rest.size() < size) {
    throw InputError("the map is cut short, with " + std::to_string(in.rest.size()) + " of " + std::to_string(size) +
                     " bytes of content: copy or make it again");
  }
  require(in.rest.size() == size, "it goes on past its end");
  require(checksum(in.rest) == sum, "its checksum does not match");
  return {in.rest, version};
}

}  // namespace

std::string Map::encode() const {
  // The oldest that can hold it, which earlier releases then read too.
  const std::uint32_t version = std::ranges::any_of(data_->submaps, &Submap::two_sided) ? 2 : 1;
  Writer content;
  content.put(data_->T_base_lidar);
  content.put(static_cast<std::uint8_t>(data_->georeference ? 1 : 0));
  if (const std::optional<Georeference>& earth = data_->georeference) {
    content.put_each(Eigen::Vector3d(earth->latitude_deg, earth->longitude_deg, earth->height_m));
    content.put(Pose::from(earth->T_enu_map));
  }
  content.put(static_cast<std::uint32_t>(data_->submaps.size()));
  for (const Submap& submap : data_->submaps) write_submap(submap, version, content);

  Writer header{std::string(kMagic)};
  header.put(version);
  header.put(checksum(content.bytes));
  header.put(static_cast<std::uint64_t>(content.bytes.size()));
  return header.bytes + content.bytes;
}

Map Map::decode(std::string_view bytes) {
  const auto [content, version] = checked_content(bytes);
  Reader in{content};
  auto data = std::make_shared<Data>();
  data->T_base_lidar = in.pose();
  const auto georeferenced = in.get<std::uint8_t>();
  require(georeferenced <= 1, "its georeference is not valid");
  if (georeferenced == 1) {
    const Eigen::Vector3d origin = in.get_each<double, 3>();
    require(origin.allFinite() && std::abs(origin.x()) <= 90, "its georeference is not valid");
    data->georeference = {origin.x(), origin.y(), origin.z(), in.pose().isometry()};
  }
  data->submaps.resize(in.count(kPlaceBytes));
  for (Submap& submap : data->submaps) submap = read_submap(in, version);
  require(in.rest.empty(), "it goes on past its last submap");
  require(!data->empty(), "it holds no surfel");
  return Map(std::move(data));
}

std::optional<Georeference> Map::georeference() const { return data_->georeference; }

Eigen::Isometry3d Map::T_base_lidar() const { return data_->T_base_lidar.isometry(); }

std::vector<MapSurfel> Map::surfels() const {
  std::vector<MapSurfel> surfels;
  for (const Submap& submap : data_->submaps) {
    const Eigen::Isometry3f T_map_submap = submap.pose.isometry().cast<float>();
    for (const SurfelRecord& record : submap.records) {
      if (record.shape != Shape::kPlane) continue;
      surfels.push_back(
          {T_map_submap * record.mean, T_map_submap.linear() * record.axis, submap.cell_m(record.level), record.level});
    }
  }
  return surfels;
}

}  // namespace tharsis
