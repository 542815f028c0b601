#pragma once

#include <memory>
#include <optional>

#include "base/time.hpp"
#include "sensors/imu_halves.hpp"
#include "sensors/imu_screen.hpp"
#include "sensors/other_lidars.hpp"
#include "sensors/sample_feed.hpp"
#include "sensors/scan_clock.hpp"
#include "sensors/sweep.hpp"
#include "sensors/sweep_assembler.hpp"
#include "sensors/wheel_stream.hpp"

namespace tharsis {

/// All that was measured up to the end of one sweep, on the engine's clock.
struct Measured : ScanClock::Tick {
  std::shared_ptr<const Sweep> sweep;
  /// The scan's, by the input's own clock.
  TimeNs stamp_ns = 0;
  /// Never null. It also holds the last few seconds.
  const ImuStream* imu = nullptr;
  /// Null on a rig without wheels.
  const WheelStream* wheels = nullptr;

  TimeNs end_ns() const { return stamp_after(stamp_ns, sweep->last_s); }
};

/// Takes scans and samples as they arrive, from any front end. It holds every rule for stamps, and knows no pose.
class Synchronizer {
 public:
  /// For how long the readings are kept: the calibration's window and the widest time offset fit in.
  static constexpr double kKeptS = 6.0;

  explicit Synchronizer(const Options::Points& options) : downsampler_(options), others_(options) {}

  void add_imu(const ImuSample& sample);
  /// Whether the samples have yet to reach this stamp of their own clock.
  bool awaits_imu(TimeNs imu_stamp_ns) const;

  /// Each cloud comes here first. What this gives, the cloud itself or a joined sweep, is for `add_scan`.
  SweepAssembler::Step assemble(const ScanView& cloud, Findings& findings);
  /// Nothing for a scan that is skipped. It is given the samples that cover its sweep, at this offset of the IMU's
  /// clock, and no later ones: so the result does not depend on how early they were added.
  std::optional<Measured> add_scan(const ScanView& scan, double imu_offset_s, Findings& findings);
  /// From now on, each sweep is taken as deskewed.
  void ignore_point_times() { ignores_point_times_ = true; }

  /// Whether the next sweeps also get a denser sample.
  void sample_densely(bool dense) { dense_ = dense; }
  /// Whether the scans from now on also get their contrast.
  void sample_contrast(bool wanted) { samples_contrast_ = wanted; }
  void add_other_scan(int lidar, const ScanView& scan) { others_.add_scan(lidar, scan, samples_contrast_); }
  OtherLidars& other_lidars() { return others_; }
  WheelStream& wheels() { return wheels_; }

  const ScanClock& clock() const { return clock_; }
  /// The readings between two times, with those that no scan has needed yet.
  ImuStream imu_ahead(double from_s, double to_s) const;

 private:
  bool imu_runs_until(TimeNs stamp_ns) const;
  TimeNs covering_stamp_ns(TimeNs stamp_ns) const;
  ImuReading reading_of(const ImuSample& sample) const;
  void admit_imu(TimeNs scan_ns, TimeNs until_ns, Findings& findings);
  void check_coverage(double from_s, double to_s, Findings& findings);

  SweepAssembler assembler_;
  bool replaces_first_ = false;
  Downsampler downsampler_;
  /// As it was before the last scan.
  std::optional<Downsampler> last_downsampler_;
  ScanClock clock_;
  bool ignores_point_times_ = false;
  bool dense_ = false;
  float usual_last_s_ = 0;
  std::optional<double> last_end_s_;
  bool samples_contrast_ = false;
  OtherLidars others_;
  WheelStream wheels_;

  ImuHalves halves_;
  SampleFeed<ImuSample> feed_;
  std::vector<ImuSample> taken_;
  std::optional<TimeNs> newest_imu_ns_;
  ImuScreen screen_;
  ImuStream imu_;
  bool ever_covered_ = false;
  double uncovered_s_ = 0;
};

}  // namespace tharsis
