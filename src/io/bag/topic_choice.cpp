#include "io/bag/topic_choice.hpp"

#include <algorithm>
#include <array>
#include <sstream>

#include "io/bag/messages.hpp"
#include "io/words.hpp"

namespace tharsis::io {
namespace {

std::string topic_list(std::vector<Topic> topics) {
  // What can be read comes first, in case the list is cut.
  std::stable_sort(topics.begin(), topics.end(),
                   [](const Topic& a, const Topic& b) { return kind_of(a) < kind_of(b); });
  std::vector<std::string> items;
  for (const Topic& topic : topics) {
    const bool is_ros = topic.encoding == "ros1" || topic.encoding == "cdr";
    items.push_back(fmt::format("{} ({}{})", topic.name, topic.type, is_ros ? "" : " in " + topic.encoding));
  }
  return listed(items);
}

std::vector<Topic> topics_of_kind(const BagSet& set, MessageKind kind) {
  std::vector<Topic> topics = set.topics;
  std::erase_if(topics, [&](const Topic& topic) {
    return set.decode_packets && kind == MessageKind::kCloud ? !topic.type.ends_with("/VelodyneScan")
                                                             : kind_of(topic) != kind;
  });
  return topics;
}

/// What a topic holds that is not a cloud yet, and how to make clouds of it. Empty for other topics.
std::string conversion_advice(const Topic& topic) {
  constexpr auto kDecoders = std::to_array<std::pair<std::string_view, std::string_view>>({
      {"velodyne_msgs/", "velodyne_pointcloud's transform node"},
      {"/packetmsg", "ouster-ros's replay launch file"},
      {"pandar", "Hesai's ROS driver"},
      {"/udpframe", "Hesai's ROS driver"},
      {"/rslidar", "RoboSense's rslidar_sdk"},
      {"nebulapacket", "the Nebula driver"},
      {"seyond", "Seyond's ROS driver"},
      {"innovusion", "Seyond's ROS driver"},
  });
  const std::string type = lower_case(topic.type);
  if (type == "sensor_msgs/pointcloud") {
    return "clouds of the old kind; convert them with sensor_msgs' convertPointCloudToPointCloud2";
  }
  if (mentions(type, {"compressed", "draco"}) && mentions(type, {"cloud", "draco"})) {
    return "compressed clouds; play the bag into point_cloud_transport's republish node, with 'raw' as its output";
  }
  const auto known = std::ranges::find_if(kDecoders, [&](const auto& entry) { return mentions(type, {entry.first}); });
  // Vendors name a turn's packets a scan. A LaserScan is a single plane.
  const bool has_packets =
      mentions(type, {"packet"}) || (type.ends_with("scan") && !mentions(type, {"laser", "radar"}));
  if (known == kDecoders.end() && !has_packets) return "";
  return fmt::format("raw packets, not clouds; decode them with {}",
                     known != kDecoders.end() ? known->second : "the sensor's ROS driver");
}

void fail_if_not_yet_clouds(const Topic& topic) {
  if (const std::string advice = conversion_advice(topic); !advice.empty()) {
    fail("{} ({}) holds {}, and record the PointCloud2 topic", topic.name, topic.type, advice);
  }
}

Topic named_topic(const BagSet& set, const std::string& name, MessageKind kind, std::string_view what) {
  const auto has_name = [&name](const Topic& topic) { return frame_name(topic.name) == frame_name(name); };
  const std::vector<Topic> candidates = topics_of_kind(set, kind);
  if (const auto found = std::find_if(candidates.begin(), candidates.end(), has_name); found != candidates.end()) {
    return *found;
  }
  const auto other = std::find_if(set.topics.begin(), set.topics.end(), has_name);
  if (other != set.topics.end() && candidates.empty() && kind == MessageKind::kCloud) fail_if_not_yet_clouds(*other);
  fail("has no {} on '{}'; {} {}", what, name, candidates.empty() ? "its topics are" : "choose among",
       topic_list(set.topics));
}

Topic choose_cloud(const BagSet& set, const std::string& name) {
  const std::string problem = set.problems.empty() ? "" : " (" + set.problems[0] + ")";
  if (set.topics.empty()) fail("holds no whole message{}", problem);
  if (!name.empty()) return named_topic(set, name, MessageKind::kCloud, "point clouds");
  const std::vector<Topic> clouds = topics_of_kind(set, MessageKind::kCloud);
  if (clouds.size() > 1)
    fail("has several cloud topics; choose one with --topic, or several by repeating it: {}", topic_list(clouds));
  if (clouds.size() == 1) return clouds[0];
  try {
    // Ouster's IMU packets have the type of its LiDAR packets, and sort before them.
    std::for_each(set.topics.rbegin(), set.topics.rend(), fail_if_not_yet_clouds);
  } catch (const InputError& error) {
    fail("{}; the topics are {}", error.what(), topic_list(set.topics));
  }
  fail("holds no point clouds{}; record a sensor_msgs/PointCloud2 or Livox CustomMsg topic; its topics are {}", problem,
       topic_list(set.topics));
}

std::string_view namespace_of(std::string_view name) { return name.substr(0, name.rfind('/') + 1); }

/// RealSense cameras, for one, publish ".../gyro/sample" and ".../accel/sample".
std::optional<Topic> accelerometer_of(const Topic& gyro, const std::vector<Topic>& imus) {
  const std::size_t at = gyro.name.rfind("gyro");
  if (at == std::string::npos) return std::nullopt;
  const std::size_t length = gyro.name.substr(at).starts_with("gyroscope") ? 9 : 4;
  for (const char* word : {"accel", "acc", "accelerometer"}) {
    const auto found = std::ranges::find(imus, std::string(gyro.name).replace(at, length, word), &Topic::name);
    if (found != imus.end()) return *found;
  }
  return std::nullopt;
}

std::optional<Topic> choose_imu(const BagSet& set, const std::string& name, const Topic& cloud, Warnings& warnings) {
  if (!name.empty()) return named_topic(set, name, MessageKind::kImu, "sensor_msgs/Imu");
  const std::vector<Topic> all = topics_of_kind(set, MessageKind::kImu);
  std::vector<Topic> imus = all;
  for (const Topic& gyro : all) {
    const std::optional<Topic> half = accelerometer_of(gyro, all);
    if (half) std::erase_if(imus, [&](const Topic& imu) { return imu.name == half->name; });
  }
  if (imus.size() <= 1) return imus.empty() ? std::nullopt : std::optional(imus[0]);

  // A LiDAR's built-in IMU is published beside its clouds, and shares their clock.
  std::vector<Topic> own = imus;
  std::erase_if(own, [&](const Topic& imu) { return namespace_of(imu.name) != namespace_of(cloud.name); });
  const bool has_own = own.size() == 1 && namespace_of(cloud.name).size() > 1;
  warnings.add(fmt::format("{}: has several IMU topics, so {}; choose with --set input.imu_topic=NAME among {}",
                           set.name, has_own ? own[0].name + " is used" : "none is used", topic_list(imus)));
  return has_own ? std::optional(own[0]) : std::nullopt;
}

Topic choose_gnss(const BagSet& set, const std::string& name) {
  if (!name.empty()) return named_topic(set, name, MessageKind::kGnss, "sensor_msgs/NavSatFix");
  const std::vector<Topic> fixes = topics_of_kind(set, MessageKind::kGnss);
  if (fixes.empty()) fail("has no sensor_msgs/NavSatFix topic, only {}; leave out --gnss", topic_list(set.topics));
  if (fixes.size() > 1) {
    fail("has several GNSS topics; choose one with --set input.gnss_topic=NAME: {}", topic_list(fixes));
  }
  return fixes[0];
}

Topic choose_wheels(const BagSet& set, const std::string& name) {
  if (!name.empty()) return named_topic(set, name, MessageKind::kWheels, "nav_msgs/Odometry or TwistStamped");
  std::vector<Topic> wheels = topics_of_kind(set, MessageKind::kWheels);
  // What a controller is told is no measurement.
  std::erase_if(wheels, [](const Topic& topic) { return mentions(topic.name, {"cmd"}); });
  if (wheels.empty()) {
    fail("has no wheel odometry as nav_msgs/Odometry or TwistStamped, only {}; leave out --wheels",
         topic_list(set.topics));
  }
  if (wheels.size() > 1) {
    fail("has several odometry topics; choose the wheels' with --set input.wheel_topic=NAME: {}", topic_list(wheels));
  }
  return wheels[0];
}

std::vector<Topic> choose_clouds(const BagSet& set, const std::string& names) {
  std::vector<Topic> clouds;
  std::istringstream list(names);
  for (std::string name; std::getline(list >> std::ws, name, ',');) {
    const Topic cloud = choose_cloud(set, name);
    if (std::ranges::count(clouds, cloud.name, &Topic::name) > 0)
      fail("{} is named twice; name each LiDAR once", cloud.name);
    clouds.push_back(cloud);
  }
  if (clouds.size() > 1 && set.decode_packets) {
    fail("only one topic of raw packets can be read; name one, or decode them and record the PointCloud2 topics");
  }
  return clouds.empty() ? std::vector{choose_cloud(set, "")} : clouds;
}

}  // namespace

ChosenTopics choose_topics(const BagSet& set, const InputOptions& options, Warnings& warnings) {
  return naming(set.name, [&] {
    const std::vector<Topic> clouds = choose_clouds(set, options.topic);
    ChosenTopics chosen{clouds[0], std::nullopt, std::nullopt};
    chosen.other_clouds.assign(clouds.begin() + 1, clouds.end());
    if (options.use_wheels) chosen.wheels = choose_wheels(set, options.wheel_topic);
    if (options.use_imu) chosen.imu = choose_imu(set, options.imu_topic, chosen.cloud, warnings);
    if (chosen.imu) chosen.accelerometer = accelerometer_of(*chosen.imu, topics_of_kind(set, MessageKind::kImu));
    if (options.use_gnss) chosen.gnss = choose_gnss(set, options.gnss_topic);
    return chosen;
  });
}

bool is_topic(const Topic& topic, const Topic& chosen) {
  return topic.name == chosen.name && topic.type == chosen.type &&
         (topic.encoding == "ros1" || topic.encoding == "cdr");
}

}  // namespace tharsis::io
