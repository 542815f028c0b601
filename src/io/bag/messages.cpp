#include "io/bag/messages.hpp"

#include <array>
#include <cmath>
#include <limits>
#include <set>

#include "io/bytes.hpp"
#include "io/limits.hpp"
#include "io/poses.hpp"

namespace tharsis::io {
namespace {

/// The two serialisations differ in alignment, in how strings end, and in the header.
class MessageCursor {
 public:
  MessageCursor(const Topic& topic, std::string_view bytes) : is_cdr_(topic.encoding == "cdr"), cursor_(bytes) {
    if (is_cdr_) {
      const std::string_view encapsulation = cursor_.take(4);
      const auto kind = load<std::uint16_t>(encapsulation.data(), true);
      if (kind > 1) fail("its CDR encapsulation is {}, and only plain CDR (0 or 1) is read", kind);
      cursor_ = ByteCursor(cursor_.rest(), kind == 0);
    }
    size_ = cursor_.rest().size();
  }

  template <class Number>
  Number read() {
    if (is_cdr_) cursor_.take((cursor_.rest().size() - size_) % sizeof(Number));
    return cursor_.read<Number>();
  }

  template <std::size_t kCount>
  std::array<double, kCount> doubles() {
    std::array<double, kCount> values{};
    for (double& value : values) value = read<double>();
    return values;
  }

  std::string_view bytes() { return cursor_.take(read<std::uint32_t>()); }

  std::string_view text() {
    const std::string_view all = bytes();
    check_limit(all.size(), kMaxNameBytes, "a name");
    return all.substr(0, all.find('\0'));
  }

  TimeNs stamp() {
    const TimeNs seconds = is_cdr_ ? TimeNs{read<std::int32_t>()} : TimeNs{read<std::uint32_t>()};
    return seconds * 1'000'000'000 + read<std::uint32_t>();
  }

  MessageHeader header() {
    if (!is_cdr_) read<std::uint32_t>();
    const TimeNs stamp_ns = stamp();
    return {stamp_ns, frame_name(text())};
  }

  bool is_cdr() const { return is_cdr_; }
  ByteCursor& raw() { return cursor_; }

 private:
  bool is_cdr_;
  ByteCursor cursor_;
  std::size_t size_ = 0;
};

bool is_livox(const Topic& topic) { return topic.type.starts_with("livox_") && topic.type.ends_with("/CustomMsg"); }

bool is_odometry(const Topic& topic) { return topic.type == "nav_msgs/Odometry"; }

bool is_needed(const std::string& field) { return is_point_time_field(field) || field.size() == 1; }

void decode_point_cloud2(MessageCursor& message, Scan& scan, CloudExtras& extras) {
  PointBlock block;
  block.height = message.read<std::uint32_t>();
  block.width = message.read<std::uint32_t>();
  const auto field_count = message.read<std::uint32_t>();
  check_limit(field_count, kMaxNames, "a point", "fields");
  extras.fields.clear();
  for (std::uint32_t i = 0; i < field_count; ++i) {
    std::string name(message.text());
    const auto offset = message.read<std::uint32_t>();
    const auto datatype = message.read<std::uint8_t>();
    // Some publishers leave it at 0.
    const std::size_t count = std::max(message.read<std::uint32_t>(), 1U);
    if (datatype >= 1 && datatype <= 10) {
      extras.fields.push_back({std::move(name), static_cast<Scalar>(datatype - 1), offset, 0, count});
    } else if (is_needed(name)) {
      fail("the field {} has the unknown datatype {}", excerpt(name), datatype);
    }
  }
  block.big_endian = message.read<std::uint8_t>() != 0;
  const std::size_t point_step = message.read<std::uint32_t>();
  const std::size_t row_step = message.read<std::uint32_t>();
  block.bytes = message.bytes();

  // Some publishers leave the width, the height or the row step at 0, or set the row step to the size of all rows.
  if (block.width * block.height == 0 && point_step > 0) {
    block.width = block.bytes.size() / point_step;
    block.height = 1;
  }
  const bool rows_fit = row_step >= block.width * point_step && row_step * (block.height - 1) < block.bytes.size();
  block.row_stride = rows_fit ? row_step : block.width * point_step;
  std::erase_if(extras.fields, [&](const PointField& field) {
    const bool is_outside = field.offset + size_of(field.type) > point_step;
    if (is_outside && is_needed(field.name) && block.width * block.height > 0) {
      fail("the field {} lies outside the point's {} bytes", excerpt(field.name), point_step);
    }
    return is_outside;
  });
  std::set<std::size_t> starts = {point_step};
  for (const PointField& field : extras.fields) starts.insert(field.offset);
  for (PointField& field : extras.fields) {
    field.stride = point_step;
    // Others give the size in bytes as the count, which then runs into the next field or out of the point.
    if (field.offset + field.count * size_of(field.type) > *starts.upper_bound(field.offset)) field.count = 1;
  }
  decode_points(block, scan, extras);
}

void decode_livox(MessageCursor& message, Scan& scan, CloudExtras& extras) {
  const auto timebase_ns = message.read<std::uint64_t>();
  // point_num, which the list repeats; lidar_id and three reserved bytes.
  message.read<std::uint32_t>();
  message.raw().take(4);
  const auto count = message.read<std::uint32_t>();
  // A point has 19 bytes, and CDR aligns the next one.
  const std::size_t step = message.is_cdr() ? 20 : 19;
  extras.fields = {{"offset_time", Scalar::kUint32, 0, step},
                   {"x", Scalar::kFloat32, 4, step},
                   {"y", Scalar::kFloat32, 8, step},
                   {"z", Scalar::kFloat32, 12, step},
                   {"reflectivity", Scalar::kUint8, 16, step}};
  decode_points({message.raw().rest(), count, 1, 0, message.raw().big_endian()}, scan, extras);

  // A timebase far from the stamp is on the sensor's own clock, and stands for the same instant.
  const TimeNs lead_ns = static_cast<TimeNs>(std::min<std::uint64_t>(timebase_ns, kMaxStampNs)) - scan.stamp_ns;
  if (timebase_ns == 0 || lead_ns == 0 || std::abs(lead_ns) > 500'000'000) return;
  for (double& time_ns : extras.raw_times) time_ns += static_cast<double>(lead_ns);
}

}  // namespace

std::string frame_name(std::string_view text) { return printable(text.substr(text.starts_with('/') ? 1 : 0)); }

MessageKind kind_of(const Topic& topic) {
  if (topic.encoding != "ros1" && topic.encoding != "cdr") return MessageKind::kOther;
  if (topic.type == "sensor_msgs/PointCloud2" || is_livox(topic)) return MessageKind::kCloud;
  if (topic.type == "sensor_msgs/Imu") return MessageKind::kImu;
  if (topic.type == "sensor_msgs/NavSatFix") return MessageKind::kGnss;
  if (is_odometry(topic) || topic.type == "geometry_msgs/TwistStamped" ||
      topic.type == "geometry_msgs/TwistWithCovarianceStamped") {
    return MessageKind::kWheels;
  }
  if (topic.type == "tf2_msgs/TFMessage" || topic.type == "tf/tfMessage") return MessageKind::kTf;
  return MessageKind::kOther;
}

MessageHeader decode_header(const Topic& topic, std::string_view bytes) { return MessageCursor(topic, bytes).header(); }

void decode_cloud(const Topic& topic, std::string_view bytes, Scan& scan, CloudExtras& extras) {
  MessageCursor message(topic, bytes);
  scan.stamp_ns = message.header().stamp_ns;
  if (is_livox(topic)) {
    decode_livox(message, scan, extras);
  } else {
    decode_point_cloud2(message, scan, extras);
  }
}

std::vector<RawPacket> decode_velodyne_packets(const Topic& topic, std::string_view bytes) {
  constexpr std::size_t kPacketBytes = 1206;
  MessageCursor message(topic, bytes);
  message.header();
  std::vector<RawPacket> packets;
  for (auto left = message.read<std::uint32_t>(); left > 0; --left) {
    const TimeNs stamp_ns = message.stamp();
    packets.push_back({stamp_ns, message.raw().take(kPacketBytes)});
  }
  return packets;
}

std::optional<ImuSample> decode_imu(const Topic& topic, std::string_view bytes) {
  MessageCursor message(topic, bytes);
  ImuSample sample{message.header().stamp_ns};
  // Each of the orientation, the angular velocity and the acceleration is followed by its covariance.
  message.doubles<4 + 9>();
  const auto rate = message.doubles<3 + 9>();
  const auto force = message.doubles<3 + 9>();
  // A covariance that starts with -1 says that the sensor does not measure this half.
  const bool has_rate = rate[3] != -1;
  const bool has_force = force[3] != -1;
  const Eigen::Vector3d absent = Eigen::Vector3d::Constant(std::numeric_limits<double>::quiet_NaN());
  sample.angular_velocity_rad_s = has_rate ? Eigen::Vector3d(rate.data()) : absent;
  sample.acceleration_m_s2 = has_force ? Eigen::Vector3d(force.data()) : absent;
  const bool is_usable = (has_rate || has_force) && sample.angular_velocity_rad_s.allFinite() == has_rate &&
                         sample.acceleration_m_s2.allFinite() == has_force;
  return is_usable ? std::optional(sample) : std::nullopt;
}

std::optional<GnssFix> decode_gnss(const Topic& topic, std::string_view bytes) {
  MessageCursor message(topic, bytes);
  const TimeNs stamp_ns = message.header().stamp_ns;
  const auto status = message.read<std::int8_t>();
  // The satellite systems in use.
  message.read<std::uint16_t>();
  const auto [latitude_deg, longitude_deg, height_m] = message.doubles<3>();
  const Eigen::Matrix3d covariance_m2(message.doubles<9>().data());
  const bool has_covariance = message.read<std::uint8_t>() != 0;
  // Since Jazzy, a publisher that sets no status leaves it at STATUS_UNKNOWN.
  constexpr std::int8_t kUnknown = -2;
  const bool has_fix = status >= 0 || (status == kUnknown && (latitude_deg != 0 || longitude_deg != 0));
  if (!has_fix || !(std::abs(latitude_deg) <= 90 && std::abs(longitude_deg) <= 360)) return std::nullopt;
  GnssFix fix{stamp_ns, latitude_deg, longitude_deg, height_m};
  if (has_covariance) fix.covariance_m2 = covariance_m2.array().isFinite().select(covariance_m2, 0);
  if (!std::isfinite(height_m) || (has_covariance && std::isinf(covariance_m2(2, 2)))) {
    fix.height_m = std::numeric_limits<double>::quiet_NaN();
  }
  return fix;
}

std::optional<WheelSample> decode_wheels(const Topic& topic, std::string_view bytes) {
  MessageCursor message(topic, bytes);
  WheelSample sample{message.header().stamp_ns};
  if (is_odometry(topic)) {
    message.text();
    if (const auto pose = pose_from_quaternion(message.doubles<7>())) {
      sample.odometer =
          Eigen::Vector3d{pose->translation().x(), pose->translation().y(), std::atan2((*pose)(1, 0), (*pose)(0, 0))};
    }
    // The pose's covariance.
    message.doubles<36>();
  }
  const std::array<double, 6> twist = message.doubles<6>();
  sample.velocity_m_s = {twist[0], twist[1]};
  sample.yaw_rate_rad_s = twist[5];
  const bool has_twist = sample.velocity_m_s.allFinite() && std::isfinite(sample.yaw_rate_rad_s);
  return has_twist || sample.odometer ? std::optional(sample) : std::nullopt;
}

std::string decode_sensor_frame(const Topic& topic, std::string_view bytes) {
  MessageCursor message(topic, bytes);
  const std::string frame = message.header().frame;
  return is_odometry(topic) ? frame_name(message.text()) : frame;
}

std::vector<TfLink> decode_tf(const Topic& topic, std::string_view bytes) {
  MessageCursor message(topic, bytes);
  const auto count = message.read<std::uint32_t>();
  check_limit(count, kMaxNames, "it", "transforms");
  std::vector<TfLink> links;
  for (std::uint32_t i = 0; i < count; ++i) {
    std::string parent = message.header().frame;
    std::string child = frame_name(message.text());
    const auto pose = pose_from_quaternion(message.doubles<7>());
    if (pose && parent != child) links.push_back({std::move(parent), std::move(child), *pose});
  }
  return links;
}

}  // namespace tharsis::io
