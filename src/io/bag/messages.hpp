#pragma once

#include <Eigen/Geometry>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "io/bag/bag_reader.hpp"
#include "io/cloud/point_layout.hpp"
#include "tharsis/recording.hpp"

// The ROS messages that are read, in ROS 1's serialisation and in CDR.
namespace tharsis::io {

enum class MessageKind { kCloud, kImu, kGnss, kWheels, kTf, kOther };

/// By the type. Topics in other encodings than ROS 1's and CDR are `kOther`.
MessageKind kind_of(const Topic& topic);

struct MessageHeader {
  TimeNs stamp_ns = 0;
  /// Without a leading slash, as tf2 has it.
  std::string frame;
};

struct RawPacket {
  TimeNs stamp_ns = 0;
  std::string_view bytes;
};

struct TfLink {
  std::string parent;
  std::string child;
  Eigen::Isometry3d T_parent_child = Eigen::Isometry3d::Identity();
};

/// Of a cloud, an IMU sample or a fix.
MessageHeader decode_header(const Topic& topic, std::string_view bytes);
/// PointCloud2 or Livox's CustomMsg. Fills in the stamp, the points and the intensities.
void decode_cloud(const Topic& topic, std::string_view bytes, Scan& scan, CloudExtras& extras);
/// Of a velodyne_msgs/VelodyneScan. They refer to `bytes`.
std::vector<RawPacket> decode_velodyne_packets(const Topic& topic, std::string_view bytes);
/// Nothing if a value is not finite.
std::optional<ImuSample> decode_imu(const Topic& topic, std::string_view bytes);
/// Nothing if the receiver had no fix.
std::optional<GnssFix> decode_gnss(const Topic& topic, std::string_view bytes);
/// Odometry, TwistStamped or TwistWithCovarianceStamped. Nothing if the twist is not finite and there is no pose.
std::optional<WheelSample> decode_wheels(const Topic& topic, std::string_view bytes);
/// The sensor's frame: an Odometry's child frame, or else the header's.
std::string decode_sensor_frame(const Topic& topic, std::string_view bytes);
/// Leaves out transforms that are no poses, as tf does.
std::vector<TfLink> decode_tf(const Topic& topic, std::string_view bytes);

/// A frame's name as it is compared.
std::string frame_name(std::string_view text);

}  // namespace tharsis::io
