#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "tharsis/scan.hpp"

namespace tharsis {

/// Overrides for what `PointTimeDecoder` would otherwise detect.
struct PointTimeOptions {
  enum class Source {
    kAuto,     ///< The cloud's time field if it has one; else the scan is rigid.
    kNone,     ///< Every scan is rigid.
    kAzimuth,  ///< A sensor that turns clockwise from behind, and looks along +x at the stamp, as KITTI's does.
  };
  enum class Unit { kAuto, kSeconds, kMilliseconds, kMicroseconds, kNanoseconds };
  enum class Base { kAuto, kRelative, kAbsolute };

  Source source = Source::kAuto;
  Unit unit = Unit::kAuto;
  Base base = Base::kAuto;
  /// The name of the field, for the readers. Empty finds it by its name and its values.
  std::string field{};
};

/// Whether this name can only mean a point's time: `t`, `timestamp`, `offset_time`, `rel_time_ns` and the like.
bool is_point_time_field(std::string_view name);

/// Turns a driver's point times into `Scan::times_s`. The unit comes from the span of the values, and the base from
/// their distance to the stamp. Use one object for each sensor: an odd scan keeps the unit of the scans before it.
class PointTimeDecoder {
 public:
  explicit PointTimeDecoder(const PointTimeOptions& options = {}) : options_(options) {}

  /// Fills `times_s` from `raw`, or empties it if the scan is rigid. Only the stamp and points of `scan` are read.
  /// Throws std::invalid_argument unless `raw` is empty or has one value per point.
  void decode(const ScanView& scan, std::span<const double> raw, std::vector<float>& times_s);

  /// The earliest and latest point time on their own clock, to stamp a scan that has no stamp. Nothing if it is rigid.
  std::optional<std::pair<TimeNs, TimeNs>> range_ns(const ScanView& scan, std::span<const double> raw) const;

  /// What was decided for the last scan that had points, and why, in one line.
  const std::string& decision() const { return decision_; }

  /// Warnings since the last call, one line each. Each kind is given once.
  std::vector<std::string> take_warnings();

 private:
  struct Sweep;

  Sweep measure(const ScanView& scan, std::span<const double> raw) const;
  bool is_absolute(const Sweep& sweep, TimeNs stamp_ns) const;
  void from_field(const ScanView& scan, std::span<const double> raw, std::vector<float>& times_s);
  void from_azimuth(const ScanView& scan, std::vector<float>& times_s);
  void warn_once(bool& warned, std::string text);

  PointTimeOptions options_;
  PointTimeOptions::Unit last_unit_ = PointTimeOptions::Unit::kAuto;
  PointTimeOptions::Unit rival_unit_ = PointTimeOptions::Unit::kAuto;
  int rival_sweeps_ = 0;
  std::optional<TimeNs> last_stamp_ns_;
  double last_low_s_ = 0;
  std::vector<double> periods_s_;
  bool warned_of_rigid_ = false;
  bool warned_of_clock_ = false;
  bool warned_of_unit_ = false;
  std::string decision_;
  std::vector<std::string> warnings_;
};

}  // namespace tharsis
