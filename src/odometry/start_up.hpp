#pragma once

#include <vector>

#include "odometry/pipeline.hpp"
#include "supervisor/initialization.hpp"

namespace tharsis {

/// The first map is made before the motion is known. This keeps the first second's measurements, or fewer at a high
/// rate, and runs them through the pipeline again whenever it has learnt better how they began.
class StartUp {
 public:
  /// Unless it `revises`, the sensor is taken to start at rest.
  StartUp(Pipeline& pipeline, const Options& options) : pipeline_(pipeline), revises_(options.registration.search) {}

  /// Whether a scan still belongs to the start, which lasts longer while it is `in_doubt`.
  bool takes(const Measured& measured, bool in_doubt) const;
  Estimate track(const Measured& measured, const Inertial& given, Findings& findings);
  /// Whether the last scan was the one that ends the start.
  bool complete() const;
  /// Whether the starting speed is still to be searched for.
  bool seeks_speed() const { return revises_ && !speed_found_; }
  /// Gives the sweeps' memory back.
  void finish();
  /// The first scan, which is the only one so far, is void.
  void forget_first();

  /// Tracks all again with each sweep taken as deskewed, and keeps that if it gives this multiple of the inliers.
  bool try_rigid(double least_gain);
  /// Whether deskewing may have broken the track. The share of inliers grows with the young map, unless tracking fails.
  bool went_badly() const;

  Estimate latest() const;
  const std::vector<Measured>& scans() const { return scans_; }
  /// Of the scans that had points.
  const std::vector<TimedPose>& middles() const { return middles_; }
  const std::vector<Estimate>& estimates() const { return estimates_; }

 private:
  void process(std::size_t scan);
  void replay();
  void find_motion();
  void ask_other_sensors();

  Pipeline& pipeline_;
  bool revises_;
  bool finished_ = false;
  Inertial given_;
  std::vector<Measured> scans_;
  std::vector<Estimate> estimates_;
  std::vector<TimedPose> middles_;
  /// Of the scan that was processed last.
  Findings findings_;
  StartMotion motion_;
  /// Where the first sweep began, as it is in the map.
  Pose first_start_;
  bool imu_trusted_ = false;
  bool speed_found_ = false;
  /// The scan that the speed was searched with.
  std::size_t speed_scan_ = 0;
  bool asked_others_ = false;
  bool motion_fitted_ = false;
  bool by_geometry_ = false;
};

/// The same scan, taken as deskewed. `after_s` is the time of the last pose that was given out, so that stamps rise.
Measured as_rigid(Measured measured, std::optional<double> after_s);

}  // namespace tharsis
