#pragma once

#include <string>
#include <vector>

#include "io/cloud/point_layout.hpp"
#include "io/other_scans.hpp"
#include "io/problems.hpp"
#include "sensors/sample_feed.hpp"
#include "tharsis/recording.hpp"

namespace tharsis::io {

/// What folders and bags share: point times, the dealing of samples to scans, and warnings.
class StoredRecording : public Recording {
 public:
  const RecordingInfo& info() const final { return info_; }
  bool next(Measurements& measurements) final;
  std::string point_times() const final { return point_times_.decision(); }
  std::vector<std::string> take_warnings() final { return warnings_.take(); }
  std::vector<ImuSample> take_imu_until(TimeNs stamp_ns) final;

  /// Of the last scan.
  const std::vector<PointField>& fields() const { return extras_.fields; }
  const std::string& time_field() const { return extras_.time_field; }
  /// What is read from where, as labelled lines for `describe_recording`.
  const std::vector<std::pair<std::string, std::string>>& sources() const { return sources_; }

 protected:
  explicit StoredRecording(const InputOptions& options);

  /// Fills in the stamp, the points, the intensities and `extras_`. False at the end.
  virtual bool read_scan(Scan& scan) = 0;

  RecordingInfo info_;
  Warnings warnings_;
  PointTimeDecoder point_times_;
  CloudExtras extras_;
  SampleFeed<ImuSample> imu_;
  SampleFeed<GnssFix> gnss_;
  SampleFeed<WheelSample> wheels_;
  OtherScans others_;
  std::vector<std::pair<std::string, std::string>> sources_;

 private:
  void decode_times(Scan& scan);
  bool read_timed_scan(Scan& scan);
  void warn_of_other_clocks();

  bool looks_for_times_;
  std::size_t scans_given_ = 0;
  TimeNs first_stamp_ns_ = 0;
  TimeNs last_stamp_ns_ = 0;
};

/// Fails if `skip_scans` leaves none of `scans`.
void check_skip(const InputOptions& options, std::uint64_t scans);

}  // namespace tharsis::io
