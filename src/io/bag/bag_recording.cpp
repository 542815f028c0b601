#include "io/bag/bag_recording.hpp"

#include <deque>

#include "io/bag/messages.hpp"
#include "io/bag/mounting.hpp"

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
    naming(set_.name, [&] { check_skip(options, cloud_topic_.messages); });
    to_skip_ = options.skip_scans;
    info_.scans = cloud_topic_.messages - to_skip_;
    sources_.emplace_back("Scans", cloud_topic_.name);

    const Mounting mounting = find_mounting(set_, topics, options, warnings_);
    lacks_stamps_ = mounting.lacks_stamps;
    if (lacks_stamps_) {
      warnings_.add(fmt::format("{}: the clouds' stamps are zero, so the times of recording are used", set_.name));
    }
    sources_.emplace_back("Stamps", lacks_stamps_ ? "the times of recording" : "the messages' headers");
    if (topics.imu && mounting.calibration.T_lidar_imu) {
      info_.has_imu = true;
      info_.T_lidar_imu = *mounting.calibration.T_lidar_imu;
      imu_side_.topic = topics.imu;
      imu_ = SampleFeed<ImuSample>([this] { return pull(imu_side_); });
      sources_.emplace_back("IMU", topics.imu->name);
    }
    if (topics.gnss) {
      info_.p_lidar_gnss = mounting.calibration.p_lidar_gnss.value_or(Eigen::Vector3d::Zero());
      gnss_side_.topic = topics.gnss;
      gnss_ = SampleFeed<GnssFix>([this] { return pull(gnss_side_); });
      sources_.emplace_back("GNSS", topics.gnss->name);
    }
    if (!options.base_frame.empty()) info_.T_base_lidar = mounting.calibration.T_base_lidar;
    sources_.insert(sources_.end(), mounting.chains.begin(), mounting.chains.end());
  }

  std::optional<double> progress() const override { return cursor_.progress(); }

 private:
  struct Cloud {
    Scan scan;
    CloudExtras extras;
  };

  template <class Sample>
  struct Side {
    std::optional<Sample> (*decode)(const Topic&, std::string_view) = nullptr;
    std::optional<Topic> topic;
    std::deque<Sample> queue;
    /// Messages that the main cursor has taken.
    std::uint64_t taken = 0;
    std::unique_ptr<BagCursor> own_cursor;

    bool takes(const Topic& other) const { return !own_cursor && is_topic(other, topic); }
  };

  bool is_read_in_passing(const Topic& topic) const {
    return is_topic(topic, cloud_topic_) || imu_side_.takes(topic) || gnss_side_.takes(topic);
  }

  bool read_scan(Scan& scan) override {
    while (clouds_.empty()) {
      if (pump()) continue;
      if (given_ == 0) fail("{}: no whole scan is left on {}", set_.name, cloud_topic_.name);
      if (given_ < info_.scans) {
        warnings_.add(fmt::format("{}: only {} of the {} scans in its index could be read", set_.name, given_,
                                  info_.scans.value_or(0)));
      }
      return false;
    }
    std::swap(scan, clouds_.front().scan);
    std::swap(extras_, clouds_.front().extras);
    spare_ = std::move(clouds_.front());
    clouds_.pop_front();
    ++given_;
    return true;
  }

  // Takes one message from the main cursor.
  bool pump() {
    if (!cursor_.next()) return false;
    if (imu_side_.takes(cursor_.topic())) {
      take_in_passing(imu_side_);
    } else if (gnss_side_.takes(cursor_.topic())) {
      take_in_passing(gnss_side_);
    } else if (to_skip_ > 0) {
      --to_skip_;
    } else {
      Cloud cloud = std::exchange(spare_, {});
      cursor_.decode(
          [&](const Topic& topic, std::string_view bytes) { decode_cloud(topic, bytes, cloud.scan, cloud.extras); });
      if (lacks_stamps_) cloud.scan.stamp_ns = cursor_.log_ns();
      clouds_.push_back(std::move(cloud));
    }
    return true;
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
    if (const auto sample = cursor_.decode(side.decode)) side.queue.push_back(*sample);
    if (side.queue.size() >= kMostSamples) give_own_cursor(side);
  }

  template <class Sample>
  void give_own_cursor(Side<Sample>& side) {
    const auto is_wanted = [&side](const Topic& topic) { return is_topic(topic, side.topic); };
    side.own_cursor = std::make_unique<BagCursor>(set_, is_wanted, warnings_);
    for (std::uint64_t i = 0; i < side.taken; ++i) side.own_cursor->next();
  }

  template <class Sample>
  std::optional<Sample> pull(Side<Sample>& side) {
    while (side.queue.empty()) {
      if (side.own_cursor) {
        if (!side.own_cursor->next()) return std::nullopt;
        if (auto sample = side.own_cursor->decode(side.decode)) return sample;
      } else if (are_clouds_piling_up()) {
        give_own_cursor(side);
      } else if (!pump()) {
        return std::nullopt;
      }
    }
    const Sample sample = side.queue.front();
    side.queue.pop_front();
    return sample;
  }

  BagSet set_;
  BagCursor cursor_;
  Topic cloud_topic_;
  std::uint64_t to_skip_ = 0;
  bool lacks_stamps_ = false;
  std::size_t given_ = 0;
  std::deque<Cloud> clouds_;
  /// The memory of the scan before the last, for the next.
  Cloud spare_;
  Side<ImuSample> imu_side_{decode_imu, {}, {}, 0, {}};
  Side<GnssFix> gnss_side_{decode_gnss, {}, {}, 0, {}};
};

}  // namespace

std::unique_ptr<StoredRecording> open_bags(BagSet set, Warnings warnings, const InputOptions& options) {
  return std::make_unique<BagRecording>(std::move(set), std::move(warnings), options);
}

}  // namespace tharsis::io
