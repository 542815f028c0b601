#include "io/bag/bag_recording.hpp"

#include <deque>

#include "io/bag/extrinsics.hpp"
#include "io/bag/messages.hpp"
#include "io/stamp_order.hpp"
#include "io/words.hpp"

namespace tharsis::io {
namespace {

/// The bag is read once: scans wait in a short queue until the samples that they need have come. Where those lie far
/// away in the bag (after a gap, in another file, or in a bag written topic by topic), they get a cursor of their own.
class BagRecording : public StoredRecording {
 public:
  BagRecording(BagSet set, Warnings warnings, const InputOptions& options)
      : StoredRecording(options),
        set_(std::move(set)),
        cursor_(
            set_, [this](const Topic& topic) { return is_read_in_passing(topic); }, warnings_) {
    warnings_ = std::move(warnings);
    const ChosenTopics topics = choose_topics(set_, options, warnings_);
    cloud_topic_ = topics.cloud;
    extras_.takes_float_times = true;
    naming(set_.name, [&] { check_skip(options, cloud_topic_.messages); });
    to_skip_ = options.skip_scans;
    info_.scans = cloud_topic_.messages - to_skip_;
    sources_.emplace_back("Scans", cloud_topic_.name);

    if (set_.order)
      sources_.emplace_back("Order", "by the times of recording, since the rows, chunks or files are not");

    extrinsics_ = find_extrinsics(set_, topics, options, warnings_);
    if (extrinsics_.lacks_stamps) {
      warnings_.add(fmt::format("{}: the clouds' stamps are zero, so the times of recording are used", set_.name));
    }
    sources_.emplace_back("Stamps", extrinsics_.lacks_stamps ? "the times of recording" : "the messages' headers");
    info_.calibration_paths = set_.calibrations;
    if (!options.calibration.empty()) info_.calibration_paths.emplace_back(options.calibration);
    info_.imu_time_offset_s = extrinsics_.calibration.imu_time_offset_s;
    if (topics.imu && extrinsics_.calibration.T_lidar_imu) {
      info_.has_imu = true;
      info_.T_lidar_imu = *extrinsics_.calibration.T_lidar_imu;
      imu_side_.topic = topics.imu;
      imu_ = SampleFeed<ImuSample>([this] { return pull(imu_side_); });
      imu_side_.accelerometer = topics.accelerometer;
      sources_.emplace_back("IMU",
                            topics.imu->name + (topics.accelerometer ? " with " + topics.accelerometer->name : ""));
    }
    if (topics.gnss) {
      info_.p_lidar_gnss = extrinsics_.calibration.p_lidar_gnss.value_or(Eigen::Vector3d::Zero());
      gnss_side_.topic = topics.gnss;
      gnss_ = SampleFeed<GnssFix>([this] { return pull(gnss_side_); });
      sources_.emplace_back("GNSS", topics.gnss->name);
    }
    if (topics.wheels) {
      info_.T_wheels_lidar = extrinsics_.T_wheels_lidar;
      wheel_side_.topic = topics.wheels;
      wheels_ = SampleFeed<WheelSample>([this] { return pull(wheel_side_); });
      sources_.emplace_back("Wheels", topics.wheels->name);
    }
    for (std::size_t i = 0; i < topics.other_clouds.size(); ++i) {
      // Each has its own frame, order and convention of point times, so it is a recording of its own.
      InputOptions own;
      own.topic = topics.other_clouds[i].name;
      own.use_imu = false;
      own.point_times = options.point_times;
      others_.add(open_bags(set_, {}, own));
      info_.other_lidars.emplace_back(own.topic, extrinsics_.T_lidar_others[i]);
    }
    if (!options.base_frame.empty()) info_.T_base_lidar = extrinsics_.calibration.T_base_lidar;
    sources_.insert(sources_.end(), extrinsics_.chains.begin(), extrinsics_.chains.end());
  }

  std::optional<double> progress() const override { return cursor_.progress(); }

 private:
  struct Cloud {
    Scan scan;
    CloudExtras extras;
  };

  /// The stamps of the scans from one file.
  struct Stretch {
    std::filesystem::path path;
    TimeNs first_ns = 1;
    TimeNs last_ns = 0;
  };

  template <class Sample>
  struct Side {
    std::optional<Sample> (*decode)(const Topic&, std::string_view) = nullptr;
    std::optional<Topic> topic;
    std::deque<Sample> queue;
    /// Messages that the main cursor has taken.
    std::uint64_t taken = 0;
    std::unique_ptr<BagCursor> own_cursor;
    std::string frame;
    /// Of an IMU whose `topic` has only the gyro.
    std::optional<Topic> accelerometer{};
    StampOrder order{};

    bool has(const Topic& other) const { return topic && (is_topic(other, topic) || is_topic(other, accelerometer)); }
    bool takes(const Topic& other) const { return !own_cursor && has(other); }
  };

  bool is_read_in_passing(const Topic& topic) const {
    return is_topic(topic, cloud_topic_) || imu_side_.takes(topic) || gnss_side_.takes(topic) ||
           wheel_side_.takes(topic) || is_watched_tf(topic);
  }

  bool is_watched_tf(const Topic& topic) const {
    return (extrinsics_.watched_imu_frame || extrinsics_.watched_gnss_frame) && kind_of(topic) == MessageKind::kTf &&
           !is_static_tf(topic);
  }

  bool read_scan(Scan& scan) override {
    // A topic whose first messages are all malformed is not damaged, but of no use.
    constexpr std::size_t kMostMalformed = 10;
    while (clouds_.empty()) {
      if ((given_ > 0 || malformed_ < kMostMalformed) && pump()) continue;
      if (given_ == 0 && malformed_ > 0) fail("{}", cursor_.problem_of(cloud_topic_));
      if (given_ == 0) fail("{}: no whole scan is left on {}", set_.name, cloud_topic_.name);
      if (given_ + left_out_ < info_.scans) {
        warnings_.add(fmt::format("{}: only {} of the {} scans in its index could be read", set_.name, given_,
                                  info_.scans.value_or(0)));
      }
      return false;
    }
    const std::size_t index = cloud_order_.choose([this](std::size_t ahead) {
      while (ahead >= clouds_.size() && !are_clouds_piling_up() && pump()) {
      }
      return ahead < clouds_.size() ? std::optional(clouds_[ahead].scan.stamp_ns) : std::nullopt;
    });
    if (index > 0) note_late_messages();
    std::swap(scan, clouds_[index].scan);
    std::swap(extras_, clouds_[index].extras);
    spare_ = std::move(clouds_[index]);
    clouds_.erase(clouds_.begin() + static_cast<std::ptrdiff_t>(index));
    ++given_;
    return true;
  }

  void note_late_messages() {
    if (!std::exchange(has_late_messages_, true))
      sources_.emplace_back("Order", "some messages were recorded late, and go by their stamps");
  }

  // Takes one message from the main cursor.
  bool pump() {
    if (!cursor_.next()) return false;
    if (imu_side_.takes(cursor_.topic())) {
      take_in_passing(imu_side_);
    } else if (gnss_side_.takes(cursor_.topic())) {
      take_in_passing(gnss_side_);
    } else if (wheel_side_.takes(cursor_.topic())) {
      take_in_passing(wheel_side_);
    } else if (is_watched_tf(cursor_.topic())) {
      watch_links();
    } else if (to_skip_ > 0) {
      --to_skip_;
    } else {
      take_cloud();
    }
    return true;
  }

  void take_cloud() {
    Cloud cloud = std::exchange(spare_, {});
    cloud.extras.wanted_time_field = extras_.wanted_time_field;
    cloud.extras.takes_float_times = extras_.takes_float_times;
    const std::optional<bool> is_taken = cursor_.try_decode([&](const Topic& topic, std::string_view bytes) {
      if (!set_.decode_packets) {
        decode_cloud(topic, bytes, cloud.scan, cloud.extras);
      } else if (const std::vector<RawPacket> packets = decode_velodyne_packets(topic, bytes); !packets.empty()) {
        set_.decode_packets(packets, cloud.scan, cloud.extras);
      } else {
        return std::optional(false);
      }
      return std::optional(is_in_frame(topic, bytes, extrinsics_.lidar_frame));
    });
    if (!is_taken.value_or(false)) {
      ++(is_taken ? left_out_ : malformed_);
      return;
    }
    if (extrinsics_.lacks_stamps) cloud.scan.stamp_ns = cursor_.log_ns();
    if (!set_.order) warn_of_overlap(cloud.scan.stamp_ns);
    clouds_.push_back(std::move(cloud));
  }

  // Two sensors may publish on one topic, and the extrinsics are those of the first.
  bool is_in_frame(const Topic& topic, std::string_view bytes, std::string& frame) {
    const std::string own = decode_header(topic, bytes).frame;
    if (frame.empty()) frame = own;
    if (own.empty() || own == frame) return true;
    warnings_.add(fmt::format("{}: {} starts in the frame '{}', so its messages in '{}' are left out", set_.name,
                              topic.name, frame, own));
    return false;
  }

  void warn_of_overlap(TimeNs stamp_ns) {
    if (cursor_.path() != stretch_.path) stretch_before_ = std::exchange(stretch_, {cursor_.path(), stamp_ns});
    stretch_.last_ns = stamp_ns;
    if (stamp_ns < stretch_before_.first_ns || stamp_ns > stretch_before_.last_ns) return;
    warnings_.add(
        fmt::format("{}: its scans overlap in time with those of {}; if both hold the same recording, name only one",
                    stretch_.path.string(), stretch_before_.path.string()));
  }

  void watch_links() {
    if (!cursor_.try_decode(
            [this](const Topic& topic, std::string_view bytes) { return extrinsics_.tree.add(topic, bytes); }))
      return;
    end_if_moving(imu_side_, extrinsics_.watched_imu_frame);
    end_if_moving(gnss_side_, extrinsics_.watched_gnss_frame);
  }

  template <class Sample>
  void end_if_moving(Side<Sample>& side, std::optional<std::string>& frame) {
    if (!frame || !side.topic) return;
    if (const auto chain = extrinsics_.tree.find(extrinsics_.lidar_frame, *frame); chain && !chain->moves) return;
    warnings_.add(fmt::format("{}: the tf between '{}' and '{}' moves at {} s, so {} is not used from there on",
                              set_.name, extrinsics_.lidar_frame, *frame, stamp_text(cursor_.log_ns()),
                              side.topic->name));
    side.topic.reset();
    frame.reset();
  }

  template <class Sample>
  std::optional<Sample> decode_sample(BagCursor& cursor, Side<Sample>& side) {
    const bool is_accelerometer = is_topic(cursor.topic(), side.accelerometer);
    std::optional<Sample> sample = cursor.try_decode([&](const Topic& topic, std::string_view bytes) {
      return is_accelerometer || is_in_frame(topic, bytes, side.frame) ? side.decode(topic, bytes) : std::nullopt;
    });
    if constexpr (std::is_same_v<Sample, ImuSample>) {
      if (!sample || !side.accelerometer) return sample;
      Eigen::Vector3d& other = is_accelerometer ? sample->angular_velocity_rad_s : sample->acceleration_m_s2;
      other.setConstant(std::numeric_limits<double>::quiet_NaN());
      if (!sample->angular_velocity_rad_s.allFinite() && !sample->acceleration_m_s2.allFinite()) sample.reset();
    }
    return sample;
  }

  bool are_clouds_piling_up() const {
    constexpr std::size_t kMostClouds = 64;
    constexpr std::size_t kMostPoints = 500'000;
    std::size_t points = 0;
    for (const Cloud& cloud : clouds_) points += cloud.scan.points.size();
    return clouds_.size() >= kMostClouds || points >= (clouds_.size() >= 3 ? kMostPoints : 4 * kMostPoints);
  }

  template <class Sample>
  void take_in_passing(Side<Sample>& side) {
    constexpr std::size_t kMostSamples = 20'000;
    ++side.taken;
    if (const auto sample = decode_sample(cursor_, side)) side.queue.push_back(*sample);
    if (side.queue.size() >= kMostSamples) give_own_cursor(side);
  }

  template <class Sample>
  void give_own_cursor(Side<Sample>& side) {
    const auto is_wanted = [&side](const Topic& topic) { return side.has(topic); };
    side.own_cursor = std::make_unique<BagCursor>(set_, is_wanted, warnings_);
    for (std::uint64_t i = 0; i < side.taken; ++i) side.own_cursor->next();
  }

  template <class Sample>
  std::optional<TimeNs> peek(Side<Sample>& side, std::size_t index) {
    while (side.queue.size() <= index) {
      if (!side.topic) return std::nullopt;
      if (side.own_cursor) {
        if (!side.own_cursor->next()) return std::nullopt;
        if (const auto sample = decode_sample(*side.own_cursor, side)) side.queue.push_back(*sample);
      } else if (are_clouds_piling_up()) {
        // Looking for a late sample is not worth a second pass over the bag.
        if (index > 0) return std::nullopt;
        give_own_cursor(side);
      } else if (!pump()) {
        return std::nullopt;
      }
    }
    return side.queue[index].stamp_ns;
  }

  template <class Sample>
  std::optional<Sample> pull(Side<Sample>& side) {
    if (!peek(side, 0)) return std::nullopt;
    // Two topics are each in order, and fixes are sorted where they are used.
    const bool as_they_came = side.accelerometer || std::is_same_v<Sample, GnssFix>;
    const std::size_t index =
        as_they_came ? 0 : side.order.choose([&](std::size_t ahead) { return peek(side, ahead); });
    if (index > 0) note_late_messages();
    const Sample sample = side.queue[index];
    side.queue.erase(side.queue.begin() + static_cast<std::ptrdiff_t>(index));
    return sample;
  }

  BagSet set_;
  BagCursor cursor_;
  Topic cloud_topic_;
  std::uint64_t to_skip_ = 0;
  BagExtrinsics extrinsics_;
  Stretch stretch_;
  Stretch stretch_before_;
  /// Clouds in other frames.
  std::size_t left_out_ = 0;
  std::size_t malformed_ = 0;
  std::size_t given_ = 0;
  StampOrder cloud_order_;
  bool has_late_messages_ = false;
  std::deque<Cloud> clouds_;
  /// The memory of the scan before the last, for the next.
  Cloud spare_;
  Side<ImuSample> imu_side_{decode_imu, {}, {}, 0, {}, {}};
  Side<GnssFix> gnss_side_{decode_gnss, {}, {}, 0, {}, {}};
  Side<WheelSample> wheel_side_{decode_wheels, {}, {}, 0, {}, {}};
};

}  // namespace

std::unique_ptr<StoredRecording> open_bags(BagSet set, Warnings warnings, const InputOptions& options) {
  return std::make_unique<BagRecording>(std::move(set), std::move(warnings), options);
}

}  // namespace tharsis::io
