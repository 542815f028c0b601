#pragma once

#include <memory>
#include <vector>

#include "tharsis/scan.hpp"

namespace tharsis {

/// A message is not always one sweep: a driver may publish a turn in parts, or several LiDARs on one topic. This tells
/// such parts by when and where they look, and joins them. Clouds that are 60 ms or more apart are never touched.
class SweepAssembler {
 public:
  struct Step {
    /// How many clouds make the sweep that is now whole. Zero if this one waits for others.
    int parts = 1;
    /// Null if the cloud is the sweep. It has the stamp of its last part, and each point has its own time.
    std::shared_ptr<const Scan> joined;
    /// The first cloud passed for a sweep, and has proved to be a part of this one.
    bool replaces_first = false;
  };

  /// When a cloud was measured, and the arc of azimuths that it covers.
  struct Footprint {
    TimeNs stamp_ns = 0;
    float first_s = 0;
    float last_s = 0;
    float centre_rad = 0;
    /// Zero for a cloud with no returns.
    float width_rad = 0;
  };

  Step add(const ScanView& cloud);

 private:
  bool belongs(const std::vector<Footprint>& sweep, const Footprint& cloud) const;
  std::size_t usual_parts() const;
  void hold(const ScanView& cloud, const Footprint& footprint);
  Step release();

  /// The latest run of clouds that belong together, whether they were joined or not, and the lengths of those before.
  std::vector<Footprint> run_;
  std::vector<std::size_t> run_lengths_;
  std::vector<Scan> held_;
  std::vector<Footprint> held_footprints_;
};

}  // namespace tharsis
