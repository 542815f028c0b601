#include "io/stored_recording.hpp"

#include "io/words.hpp"
#include "sensors/point_times.hpp"
#include "tharsis/odometry.hpp"

namespace tharsis::io {

StoredRecording::StoredRecording(const InputOptions& options)
    : point_times_(options.point_times),
      looks_for_times_(options.point_times.source == PointTimeOptions::Source::kAuto) {
  extras_.wanted_time_field = options.point_times.field;
}

bool StoredRecording::read_timed_scan(Scan& scan) {
  if (!read_scan(scan)) return false;
  decode_times(scan);
  warnings_.add(point_times_.take_warnings());
  if (looks_for_times_ && !extras_.passed_time_field.empty()) warnings_.add(passed_field_warning(extras_));
  return true;
}

bool StoredRecording::next(Measurements& measurements) {
  constexpr std::size_t kScansToMeet = 100;
  Scan& scan = measurements.scan;
  std::optional<TimeNs> end_ns;
  if (!others_.empty()) {
    end_ns = others_.next([this](Scan& first) { return read_timed_scan(first); }, measurements);
    warnings_.add(others_.take_warnings());
  } else if (read_timed_scan(scan)) {
    end_ns = latest_ns(scan);
  }
  if (!end_ns) {
    if (scans_given_ > 0) warn_of_other_clocks();
    return false;
  }

  const TimeNs horizon_ns = *end_ns + Odometry::kImuLookaheadNs;
  imu_.take(scan.stamp_ns, horizon_ns, measurements.imu);
  gnss_.take(scan.stamp_ns, horizon_ns, measurements.gnss);
  wheels_.take(scan.stamp_ns, horizon_ns, measurements.wheels);
  if (scans_given_ == 0) first_stamp_ns_ = scan.stamp_ns;
  last_stamp_ns_ = scan.stamp_ns;
  if (++scans_given_ == kScansToMeet) warn_of_other_clocks();
  return true;
}

void StoredRecording::decode_times(Scan& scan) {
  if (!extras_.float_times.empty()) {
    std::swap(scan.times_s, extras_.float_times);
    if (looks_for_times_ && accepts_times(point_times_, scan)) return;
    extras_.raw_times.assign(scan.times_s.begin(), scan.times_s.end());
    // The next scans are likely to need decoding too.
    extras_.takes_float_times = false;
  }
  point_times_.decode(scan, extras_.raw_times, scan.times_s);
}

std::vector<ImuSample> StoredRecording::take_imu_until(TimeNs stamp_ns) {
  std::vector<ImuSample> samples;
  imu_.take(last_stamp_ns_, stamp_ns, samples);
  return samples;
}

void StoredRecording::warn_of_other_clocks() {
  for (const auto& [sensor, stamp_ns] : {std::pair{"IMU", imu_.stamp_apart_ns()}, {"GNSS", gnss_.stamp_apart_ns()}}) {
    if (!stamp_ns) continue;
    warnings_.add(
        fmt::format("the {} starts at {} s and the scans at {} s, so it may be on another clock; "
                    "carrying on without it until their times meet",
                    sensor, stamp_text(*stamp_ns), stamp_text(first_stamp_ns_)));
  }
}

void check_skip(const InputOptions& options, std::uint64_t scans) {
  if (options.skip_scans < 0 || static_cast<std::uint64_t>(options.skip_scans) >= scans) {
    fail("has {} scans, so skipping {} leaves none", scans, options.skip_scans);
  }
}

}  // namespace tharsis::io
