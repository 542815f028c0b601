#include "io/bag/extrinsics.hpp"

#include <algorithm>

namespace tharsis::io {
namespace {

/// A frame whose place relative to the LiDAR is wanted from tf.
struct WantedFrame {
  bool is_wanted = false;
  std::optional<std::string> name;
  std::optional<TfTree::Chain> chain;

  bool lacks_name() const { return is_wanted && !name; }
  bool has_links() const { return chain && chain->frames.size() > 1; }
  bool is_watched() const { return chain && !chain->is_static && !chain->moves; }
  bool is_settled() const { return !is_wanted || (chain && (chain->is_static || chain->moves)); }
};

class ExtrinsicsSearch {
 public:
  ExtrinsicsSearch(const BagSet& set, const ChosenTopics& topics, const Calibration& given, const InputOptions& options)
      : imu{topics.imu && !given.T_lidar_imu, {}, {}},
        gnss{topics.gnss && !given.p_lidar_gnss, {}, {}},
        base{!options.base_frame.empty() && !given.T_base_lidar, frame_name(options.base_frame), {}},
        wheels{topics.wheels && !given.T_base_lidar, {}, {}},
        topics_(topics) {
    for (const Topic& cloud : topics.other_clouds)
      others.push_back({!given.T_lidar_other.contains(frame_name(cloud.name)), {}, {}});
    for (WantedFrame& other : others) frames_.push_back(&other);
    for (const Topic& topic : set.topics) {
      if (kind_of(topic) == MessageKind::kTf) (is_static_tf(topic) ? static_left_ : dynamic_left_) += topic.messages;
    }
  }

  void read(BagCursor& cursor) {
    while (!is_done() && cursor.next()) {
      if (take(cursor) && lidar) find_chains();
    }
  }

  /// A later message may replace a static link. Each file is read only as far as its last one.
  void read_static_tf(const BagSet& set, Warnings& warnings) {
    if (static_left_ == 0 || std::ranges::none_of(frames_, &WantedFrame::has_links)) return;
    const auto is_wanted = [](const Topic& topic) { return kind_of(topic) == MessageKind::kTf && is_static_tf(topic); };
    for (const BagSet::File& file : set.files) {
      std::uint64_t left = 0;
      for (const Topic& topic : file.topics) left += is_wanted(topic) ? topic.messages : 0;
      const BagSet part{set.name, {file}, {}, {}, {}};
      for (BagCursor cursor(part, is_wanted, warnings); left > 0 && cursor.next(); --left) add_tf(cursor);
    }
    find_chains();
  }

  TfTree tree;
  std::optional<std::string> lidar;
  WantedFrame imu;
  WantedFrame gnss;
  WantedFrame base;
  WantedFrame wheels;
  std::vector<WantedFrame> others;
  int zero_stamps = 0;

 private:
  void find_chains() {
    for (WantedFrame* frame : frames_) {
      if (frame->is_wanted && frame->name) frame->chain = tree.find(*lidar, *frame->name);
    }
  }

  bool add_tf(BagCursor& cursor) {
    return cursor.try_decode([this](const Topic& topic, std::string_view bytes) { return tree.add(topic, bytes); });
  }

  static std::optional<MessageHeader> header_of(BagCursor& cursor) {
    return cursor.try_decode([](auto&&... message) { return std::optional(decode_header(message...)); });
  }

  // True if the message has told anything new.
  bool take(BagCursor& cursor) {
    const Topic& topic = cursor.topic();
    if (kind_of(topic) == MessageKind::kTf) {
      std::uint64_t& left = is_static_tf(topic) ? static_left_ : dynamic_left_;
      left -= std::min<std::uint64_t>(left, 1);
      if (!is_static_tf(topic) && !first_dynamic_ns_) first_dynamic_ns_ = cursor.log_ns();
      if (first_dynamic_ns_ && lidar) watched_ns_ = cursor.log_ns() - *first_dynamic_ns_;
      if (std::ranges::none_of(frames_, &WantedFrame::is_wanted)) return false;
      return add_tf(cursor);
    }
    if (is_topic(topic, topics_.cloud)) {
      if (knows_clouds()) return false;
      const std::optional<MessageHeader> header = header_of(cursor);
      if (!header) return false;
      zero_stamps = header->stamp_ns == 0 ? zero_stamps + 1 : 0;
      lidar = header->frame;
      return true;
    }
    WantedFrame& frame = frame_of(topic);
    if (!frame.lacks_name()) return false;
    frame.name = cursor.try_decode([](auto&&... message) { return std::optional(decode_sensor_frame(message...)); });
    // Many drivers leave it empty, and this is the name that REP 105 gives it.
    if (&frame == &wheels && frame.name == "") frame.name = "base_link";
    return true;
  }

  WantedFrame& frame_of(const Topic& topic) {
    for (std::size_t i = 0; i < others.size(); ++i) {
      if (is_topic(topic, topics_.other_clouds[i])) return others[i];
    }
    if (is_topic(topic, topics_.wheels)) return wheels;
    return is_topic(topic, topics_.imu) ? imu : gnss;
  }

  // A simulation's first stamp is rightly zero.
  bool knows_clouds() const { return lidar && zero_stamps != 1; }

  bool is_done() const {
    constexpr TimeNs kWatchNs = 10'000'000'000;
    if (!knows_clouds() || std::ranges::any_of(frames_, &WantedFrame::lacks_name)) return false;
    if (std::ranges::all_of(frames_, &WantedFrame::is_settled)) return true;
    // A robot may rest for long, so only all of /tf shows that a link is fixed which is not watched later.
    const bool rest_is_settled =
        base.is_settled() && wheels.is_settled() && std::ranges::all_of(others, &WantedFrame::is_settled);
    return static_left_ == 0 && (dynamic_left_ == 0 || (rest_is_settled && watched_ns_ > kWatchNs));
  }

  const ChosenTopics& topics_;
  std::vector<WantedFrame*> frames_ = {&imu, &gnss, &base, &wheels};
  std::uint64_t static_left_ = 0;
  std::uint64_t dynamic_left_ = 0;
  std::optional<TimeNs> first_dynamic_ns_;
  TimeNs watched_ns_ = 0;
};

std::string missing_link(const std::string& lidar, const WantedFrame& frame) {
  if (lidar.empty())
    return fmt::format("the clouds have no frame_id, so no tf links them to '{}'", frame.name.value_or(""));
  return fmt::format("{} the LiDAR's frame '{}' to '{}'", frame.chain ? "only a tf that moves links" : "no tf links",
                     lidar, frame.name.value_or(""));
}

}  // namespace

BagExtrinsics find_extrinsics(const BagSet& set, const ChosenTopics& topics, const InputOptions& options,
                              Warnings& warnings) {
  BagExtrinsics extrinsics;
  Calibration& calibration = extrinsics.calibration;
  for (const std::filesystem::path& path : set.calibrations) {
    if (std::error_code missing; !std::filesystem::exists(path, missing)) continue;
    read_calibration(path, calibration, warnings);
    extrinsics.chains.emplace_back("Calibration", path.string());
  }
  if (!options.calibration.empty()) read_calibration(options.calibration, calibration, warnings);
  ExtrinsicsSearch search(set, topics, calibration, options);
  const auto is_wanted = [&topics](const Topic& topic) {
    return is_topic(topic, topics.cloud) || is_topic(topic, topics.imu) || is_topic(topic, topics.gnss) ||
           is_topic(topic, topics.wheels) || kind_of(topic) == MessageKind::kTf ||
           std::ranges::any_of(topics.other_clouds, [&](const Topic& cloud) { return is_topic(topic, cloud); });
  };
  BagCursor cursor(set, is_wanted, warnings);
  search.read(cursor);
  if (!search.lidar) {
    if (const std::string problem = cursor.problem_of(topics.cloud); !problem.empty()) fail("{}", problem);
    const std::vector<std::string> problems = warnings.take();
    fail("{}: holds no whole scan on {}{}", set.name, topics.cloud.name,
         problems.empty() ? "" : " (" + problems[0] + ")");
  }
  search.read_static_tf(set, warnings);
  extrinsics.lacks_stamps = search.zero_stamps > 1;

  const auto T_lidar_of = [&](const WantedFrame& frame, const char* label) -> std::optional<Eigen::Isometry3d> {
    if (!frame.chain || frame.chain->moves) return std::nullopt;
    extrinsics.chains.emplace_back(label, frame.chain->text());
    if (frame.chain->was_replaced) {
      warnings.add(
          fmt::format("{}: tf_static gives differing values for {}; the last is used", set.name, frame.chain->text()));
    }
    return frame.chain->T_target_source;
  };
  for (std::size_t i = 0; i < search.others.size(); ++i) {
    const std::string& topic = topics.other_clouds[i].name;
    const WantedFrame& frame = search.others[i];
    const auto given = calibration.T_lidar_other.find(frame.is_wanted ? frame.name.value_or("") : frame_name(topic));
    const auto T_lidar_other =
        given != calibration.T_lidar_other.end() ? std::optional(given->second) : T_lidar_of(frame, "tf to LiDAR");
    if (!T_lidar_other) {
      fail(
          "{}: {}, which {} is in; give 'T_lidar_other: {{{}: [x, y, z, qx, qy, qz, qw]}}' in a file with --set "
          "input.calibration=FILE",
          set.name, missing_link(*search.lidar, frame), topic, topic);
    }
    extrinsics.T_lidar_others.push_back(*T_lidar_other);
  }
  if (topics.wheels) extrinsics.T_wheels_lidar = calibration.T_base_lidar;
  if (search.wheels.is_wanted) {
    const auto T_lidar_wheels = T_lidar_of(search.wheels, "tf to wheels");
    if (!T_lidar_wheels) {
      fail("{}: {}, which {} is in; give T_base_lidar in a file with --set input.calibration=FILE", set.name,
           missing_link(*search.lidar, search.wheels), topics.wheels.value_or(Topic()).name);
    }
    extrinsics.T_wheels_lidar = T_lidar_wheels->inverse();
  }
  if (search.base.is_wanted) {
    const auto T_lidar_base = T_lidar_of(search.base, "tf to base");
    const std::vector<std::string> frames = search.tree.frames();
    if (!T_lidar_base) {
      fail("{}: {}; {}give T_base_lidar in a file with --set input.calibration=FILE", set.name,
           missing_link(*search.lidar, search.base),
           frames.empty() ? "" : "choose a frame that is fixed to the LiDAR among " + listed(frames) + ", or ");
    }
    calibration.T_base_lidar = T_lidar_base->inverse();
  }
  if (search.imu.is_wanted) calibration.T_lidar_imu = T_lidar_of(search.imu, "tf to IMU");
  if (search.imu.is_wanted && !calibration.T_lidar_imu) {
    // The odometry calibrates any rotation, but not one that changes.
    if (!search.imu.chain) calibration.T_lidar_imu = Eigen::Isometry3d::Identity();
    warnings.add(fmt::format(
        "{}: {}, so the IMU is {}; give T_lidar_imu in a file with --set input.calibration=FILE", set.name,
        missing_link(*search.lidar, search.imu),
        search.imu.chain ? "not used" : "used with unknown extrinsics, which are estimated from the motion"));
  }
  if (const auto T_lidar_gnss = T_lidar_of(search.gnss, "tf to GNSS")) {
    calibration.p_lidar_gnss = T_lidar_gnss->translation();
  } else if (search.gnss.is_wanted) {
    warnings.add(
        fmt::format("{}: {}, so the antenna is taken to sit at the LiDAR; give p_lidar_gnss in a file with "
                    "--set input.calibration=FILE",
                    set.name, missing_link(*search.lidar, search.gnss)));
  }
  if (search.imu.is_watched()) extrinsics.watched_imu_frame = search.imu.name;
  if (search.gnss.is_watched()) extrinsics.watched_gnss_frame = search.gnss.name;
  extrinsics.lidar_frame = *search.lidar;
  extrinsics.tree = std::move(search.tree);
  return extrinsics;
}

}  // namespace tharsis::io
