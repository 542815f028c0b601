#pragma once

#include <deque>
#include <functional>
#include <memory>

#include "sensors/sample_feed.hpp"
#include "tharsis/recording.hpp"

namespace tharsis::io {

/// Never before the engine's end of the scan, whichever way that is rounded.
TimeNs latest_ns(const Scan& scan);

/// Deals the other LiDARs' scans out to the first's. Where the first is silent and they are not, it puts empty scans
/// in its place, so that a run goes on.
class OtherScans {
 public:
  using ReadScan = std::function<bool(Scan&)>;

  bool empty() const { return lidars_.empty(); }
  /// Only its scans are used.
  void add(std::unique_ptr<Recording> lidar);

  /// Fills in `scan` and `other_scans`, and returns the scan's end. Nothing once all LiDARs have ended.
  std::optional<TimeNs> next(const ReadScan& read_first, Measurements& measurements);
  std::vector<std::string> take_warnings();

 private:
  struct Stamped {
    TimeNs stamp_ns = 0;
    /// Null for one that is too old to be of use.
    std::shared_ptr<Scan> scan;
  };
  struct Lidar {
    std::unique_ptr<Recording> recording;
    /// Read, but not yet seen by the feed.
    std::deque<Stamped> later{};
    SampleFeed<Stamped> feed{};
    /// Whether its clock has met the first's.
    bool met = false;
    int read_in_step = 0;

    bool read_one();
    bool runs_past(TimeNs stamp_ns);
  };

  std::optional<TimeNs> missing_ns();
  void deal(TimeNs end_ns, std::vector<OtherScan>& scans);

  /// The feeds refer to them.
  std::deque<Lidar> lidars_;
  /// The first LiDAR's next two scans: a stamp is a stray one if the next goes back.
  std::deque<Scan> first_;
  bool first_ended_ = false;
  /// Between its last few scans.
  std::deque<double> steps_s_;
  double sweep_s_ = 0;
  /// Of the scan that was given last.
  std::optional<TimeNs> last_ns_;
  bool stands_in_ = false;
};

}  // namespace tharsis::io
