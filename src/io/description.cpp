// The text of `tharsis info`.
#include "io/description.hpp"

#include <algorithm>
#include <map>
#include <numeric>

#include "io/bag/tf_tree.hpp"
#include "io/calibration.hpp"
#include "io/decisions.hpp"
#include "io/input.hpp"
#include "io/words.hpp"

namespace tharsis {
namespace io {
namespace {

class Description {
 public:
  void heading(std::string_view title) { text_ += fmt::format("{}{}\n", text_.empty() ? "" : "\n", title); }
  void line(std::string_view text) { text_ += fmt::format("  {}\n", printable(text)); }
  void item(std::string_view label, std::string_view value, std::string_view indent = "") {
    if (!value.empty()) line(fmt::format("{}{:<13} {}", indent, label, value));
  }
  const std::string& text() const { return text_; }

 private:
  std::string text_;
};

/// The pace of a series of stamps.
class Timing {
 public:
  void add(TimeNs stamp_ns) { stamps_ns_.push_back(stamp_ns); }
  bool empty() const { return stamps_ns_.empty(); }

  std::string text() const {
    if (stamps_ns_.size() < 2) return empty() ? "none" : fmt::format("1 at {} s", stamp_text(stamps_ns_[0]));
    std::vector<TimeNs> steps_ns;
    for (std::size_t i = 1; i < stamps_ns_.size(); ++i) steps_ns.push_back(stamps_ns_[i] - stamps_ns_[i - 1]);
    const auto longest = std::max_element(steps_ns.begin(), steps_ns.end());
    const std::string longest_text =
        fmt::format("{} s after {} s", stamp_text(*longest), stamp_text(stamps_ns_[longest - steps_ns.begin()]));
    const std::size_t disordered = std::erase_if(steps_ns, [](TimeNs step_ns) { return step_ns <= 0; });
    std::string text = fmt::format("{} from {} s to {} s", stamps_ns_.size(), stamp_text(stamps_ns_.front()),
                                   stamp_text(stamps_ns_.back()));
    if (!steps_ns.empty()) {
      std::sort(steps_ns.begin(), steps_ns.end());
      const TimeNs median_ns = steps_ns[(steps_ns.size() - 1) / 2];
      const auto is_gap = [median_ns](TimeNs step_ns) { return step_ns - median_ns > median_ns / 4 * 3; };
      const auto gaps = std::count_if(steps_ns.begin(), steps_ns.end(), is_gap);
      // Where many steps are long, messages come in bursts and the long steps are part of the rate.
      const bool in_bursts = gaps > 3 && 5 * gaps > std::ssize(steps_ns);
      const auto regular = std::ssize(steps_ns) - (in_bursts ? 0 : gaps);
      const double sum_ns = std::accumulate(steps_ns.begin(), steps_ns.begin() + regular, 0.0);
      text += fmt::format(", {:.1f} Hz", 1e9 * static_cast<double>(regular) / sum_ns);
      text += in_bursts   ? " in bursts"
              : gaps == 0 ? ", no gaps"
                          : fmt::format(", {} (longest {})", counted(gaps, "gap"), longest_text);
    }
    return disordered == 0 ? text : fmt::format("{}, {} repeated or going back", text, counted(disordered, "stamp"));
  }

 private:
  static std::string counted(std::size_t count, std::string_view noun) {
    return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
  }

  std::vector<TimeNs> stamps_ns_;
};

struct TopicFacts {
  Timing timing;
  std::string frame;
  std::string points;
  std::string fields;
  std::string point_times;
  std::string problem;
  GnssDecision fixes;
};

/// Of all that a run would read.
struct Decisions {
  SweepDecision sweeps;
  ImuDecision imu;
  GnssDecision gnss;

  void add(const Measurements& step) {
    sweeps.add(step.scan);
    for (const ImuSample& sample : step.imu) imu.add(sample);
    for (const GnssFix& fix : step.gnss) gnss.add(fix);
  }
};

void learn_from_message(BagCursor& cursor, const InputOptions& options, TopicFacts& facts, TfTree& tree) {
  const MessageKind kind = kind_of(cursor.topic());
  if (kind == MessageKind::kTf || kind == MessageKind::kOther) {
    facts.timing.add(cursor.log_ns());
    if (kind == MessageKind::kTf) cursor.decode([&](const Topic& tf, std::string_view bytes) { tree.add(tf, bytes); });
    return;
  }
  cursor.decode([&](const Topic& topic, std::string_view bytes) {
    const MessageHeader header = decode_header(topic, bytes);
    facts.timing.add(header.stamp_ns);
    facts.frame = header.frame;
    if (const auto fix = kind == MessageKind::kGnss ? decode_gnss(topic, bytes) : std::nullopt) facts.fixes.add(*fix);
    if (kind != MessageKind::kCloud) return;
    Scan scan;
    CloudExtras extras;
    extras.wanted_time_field = options.point_times.field;
    decode_cloud(topic, bytes, scan, extras);
    if (!facts.point_times.empty()) return;
    PointTimeDecoder decoder(options.point_times);
    decoder.decode(scan, extras.raw_times, scan.times_s);
    facts.points = fmt::format("{} in the first scan", scan.points.size());
    facts.fields = describe(extras.fields);
    facts.point_times = decoder.decision();
  });
}

void describe_bags(Input& input, const InputOptions& options, Description& description) {
  description.heading("Files");
  for (const BagSet::File& file : input.bags.files) {
    description.line(
        fmt::format("{} ({}, {:.1f} MB)", file.path.string(), file.format, static_cast<double>(file.bytes) / 1e6));
  }
  std::map<std::pair<std::string, std::string>, TopicFacts> facts;
  TfTree tree;
  try {
    for (BagCursor cursor(
             input.bags, [](const Topic&) { return true; }, input.warnings);
         cursor.next();) {
      TopicFacts& of_topic = facts[{cursor.topic().name, cursor.topic().type}];
      try {
        learn_from_message(cursor, options, of_topic, tree);
      } catch (const InputError& error) {
        if (of_topic.problem.empty()) of_topic.problem = error.what();
      }
    }
  } catch (const InputError& error) {
    input.warnings.add(error.what());
  }

  description.heading("Topics");
  if (input.bags.topics.empty()) description.line("none with a message");
  for (const Topic& topic : input.bags.topics) {
    const TopicFacts& of_topic = facts[{topic.name, topic.type}];
    description.line(fmt::format("{} ({}, {})", topic.name, topic.type, topic.encoding));
    description.item("Messages", of_topic.timing.text(), "  ");
    description.item("Frame", of_topic.frame, "  ");
    description.item("Points", of_topic.points, "  ");
    description.item("Fields", of_topic.fields, "  ");
    description.item("Point times", of_topic.point_times, "  ");
    description.item("Fixes", of_topic.fixes.text(), "  ");
    description.item("Problem", of_topic.problem, "  ");
  }
  const std::vector<std::string> links = tree.describe();
  if (!links.empty()) description.heading("tf");
  for (const std::string& link : links) description.line(link);
}

// Reads every scan, which also shows whether a run would get through.
void describe_folder(StoredRecording& recording, Decisions& decisions, Description& description) {
  Timing scans;
  Timing imu;
  Timing gnss;
  std::size_t fewest = SIZE_MAX;
  std::size_t most = 0;
  std::string fields;
  for (Measurements step; recording.next(step);) {
    decisions.add(step);
    scans.add(step.scan.stamp_ns);
    for (const ImuSample& sample : step.imu) imu.add(sample.stamp_ns);
    for (const GnssFix& fix : step.gnss) gnss.add(fix.stamp_ns);
    fewest = std::min(fewest, step.scan.points.size());
    most = std::max(most, step.scan.points.size());
    if (fields.empty()) fields = describe(recording.fields());
  }
  description.heading("Content");
  description.item("Scans", scans.text());
  description.item("Points", fmt::format("{} to {} in a scan", fewest, most));
  description.item("Fields", fields);
  if (recording.info().has_imu) description.item("IMU samples", imu.text());
  if (!gnss.empty()) description.item("GNSS fixes", gnss.text());
  if (const std::size_t poses = recording.info().truth.poses.size(); poses > 0) {
    description.item("Ground truth", fmt::format("{} poses", poses));
  }
}

void describe_reading(const StoredRecording& recording, const InputOptions& options, const Decisions& decisions,
                      Description& description) {
  const RecordingInfo& info = recording.info();
  for (const auto& [label, value] : recording.sources()) description.item(label, value);
  description.item("Sweeps", decisions.sweeps.text());
  description.item("Time field", recording.time_field());
  description.item("Point times", recording.point_times());
  description.item("IMU readings", decisions.imu.text());
  description.item("Fixes", decisions.gnss.text());
  if (info.T_camera_lidar) description.item("Camera poses", "for KITTI's evaluation, in trajectory_kitti_camera.txt");
  description.item(info.has_imu ? "T_lidar_imu" : "IMU", info.has_imu ? pose_text(info.T_lidar_imu) : "none");
  if (info.has_imu && info.imu_time_offset_s)
    description.item("Time offset", fmt::format("{} s", *info.imu_time_offset_s));
  if (info.T_base_lidar) description.item("T_base_lidar", pose_text(*info.T_base_lidar));
  if (info.T_wheels_lidar) description.item("On the wheels", pose_text(*info.T_wheels_lidar));
  for (const auto& [name, T_lidar_other] : info.other_lidars) {
    description.item("Other LiDAR", name + " at " + pose_text(T_lidar_other));
  }
  if (!options.use_gnss) return;
  const Eigen::Vector3d& p = info.p_lidar_gnss;
  description.item("p_lidar_gnss", fmt::format("[{:.4f}, {:.4f}, {:.4f}]", p.x(), p.y(), p.z()));
}

}  // namespace

DescribedInput describe_input(const std::vector<std::filesystem::path>& paths, const InputOptions& options) {
  constexpr std::string_view kReading = "How it is read";
  Input input;
  std::unique_ptr<StoredRecording> recording;
  try {
    input = identify_input(paths);
    if (input.folder) recording = open_input(input, options);
  } catch (const InputError& error) {
    return {"", error.what()};
  }
  Description description;
  Decisions decisions;
  std::string refusal;
  if (input.folder) {
    describe_folder(*recording, decisions, description);
    description.heading(kReading);
  } else {
    describe_bags(input, options, description);
    description.heading(kReading);
    try {
      recording = open_input(input, options);
      // Only reading it as a run does shows all that a run would refuse or warn of.
      for (Measurements step; recording->next(step);) decisions.add(step);
    } catch (const InputError& error) {
      if (!recording) refusal = error.what();
      recording.reset();
      description.item("Refused", error.what());
    }
  }
  if (recording) describe_reading(*recording, options, decisions, description);

  const std::vector<std::string> warnings = recording ? recording->take_warnings() : input.warnings.take();
  if (!warnings.empty()) description.heading("Warnings");
  for (const std::string& warning : warnings) description.line(warning);
  return {description.text(), refusal};
}

}  // namespace io

std::string describe_recording(const std::vector<std::filesystem::path>& paths, const InputOptions& options) {
  const io::DescribedInput described = io::describe_input(paths, options);
  if (described.text.empty()) throw InputError(described.refusal);
  return described.text;
}

}  // namespace tharsis
