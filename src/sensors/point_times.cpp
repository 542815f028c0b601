#include "sensors/point_times.hpp"

#include <algorithm>
#include <array>
#include <cctype>
#include <charconv>
#include <cmath>
#include <limits>
#include <numbers>
#include <stdexcept>

#include "sensors/time_extremes.hpp"

namespace tharsis {
namespace {

using Unit = PointTimeOptions::Unit;
using Base = PointTimeOptions::Base;

constexpr std::array kUnits = {Unit::kSeconds, Unit::kMilliseconds, Unit::kMicroseconds, Unit::kNanoseconds};
// Less than a factor of 1000 apart, so at most one unit fits. Times scaled to 0..1 fit none.
constexpr double kShortestSweepS = 0.002;
constexpr double kLongestSweepS = 0.6;
// Times farther than this from both zero and the stamp are on another clock.
constexpr double kNearS = 1.0;
constexpr double kLatestS = 4.4e9;
// One stray time, or a jump of the clock, makes a sweep look like one in another unit.
constexpr int kSweepsToChangeUnit = 3;

double seconds_per(Unit unit) { return std::array{0.0, 1.0, 1e-3, 1e-6, 1e-9}[static_cast<std::size_t>(unit)]; }

std::string name_of(Unit unit) {
  return std::array{"", "seconds", "milliseconds", "microseconds", "nanoseconds"}[static_cast<std::size_t>(unit)];
}

std::string brief(double value) {
  std::array<char, 32> text{};
  return {text.data(), std::to_chars(text.data(), text.data() + text.size(), value, std::chars_format::general, 4).ptr};
}

double in_seconds(TimeNs stamp_ns) { return static_cast<double>(stamp_ns) / 1e9; }

// Drivers leave the times of missed returns at zero or at stale values.
bool is_return(const ScanView& scan, std::size_t index) {
  const float size = scan.point(index).cwiseAbs().sum();
  return size > 0 && size <= std::numeric_limits<float>::max();
}

Unit unit_of_span(double span) {
  for (const Unit candidate : kUnits) {
    const double span_s = span * seconds_per(candidate);
    if (span_s >= kShortestSweepS && span_s <= kLongestSweepS) return candidate;
  }
  return Unit::kAuto;
}

/// Whether it is a word for time, with up to `most` others before or after it that say whose or from when.
bool spells_time(std::string_view word, int most) {
  constexpr auto kTimes =
      std::to_array<std::string_view>({"t", "dt", "time", "times", "stamp", "stamps", "timestamp", "timestamps"});
  // CloudCompare puts "scalar" before every field that it writes.
  constexpr auto kOthers =
      std::to_array<std::string_view>({"scalar", "point", "pt", "offset", "off", "relative", "rel", "absolute", "abs",
                                       "delta", "gps", "utc", "unix", "scan", "sweep", "lidar", "laser", "firing"});
  if (std::ranges::find(kTimes, word) != kTimes.end()) return true;
  return most > 0 && std::ranges::any_of(kOthers, [&](std::string_view other) {
           return (word.starts_with(other) && spells_time(word.substr(other.size()), most - 1)) ||
                  (word.ends_with(other) && spells_time(word.substr(0, word.size() - other.size()), most - 1));
         });
}

}  // namespace

/// The range of one scan's raw times.
struct PointTimeDecoder::Sweep {
  double low = std::numeric_limits<double>::infinity();
  double high = -std::numeric_limits<double>::infinity();
  Unit unit = Unit::kAuto;
  /// Whether no time lies outside the range.
  bool covers_all = false;
  /// Why the times cannot be used; empty if they can.
  std::string flaw;

  double span() const { return high - low; }
  double low_s() const { return low * seconds_per(unit); }
  double high_s() const { return high * seconds_per(unit); }
  double distance_s(double time_s) const { return std::max({low_s() - time_s, time_s - high_s(), 0.0}); }

  void cover(const ScanView& scan, std::span<const double> raw, bool skip_zeros) {
    if (const auto returns = skip_zeros ? std::nullopt : extreme_returns(scan, raw)) {
      low = raw[(*returns)[0]];
      high = raw[(*returns)[1]];
      covers_all = true;
      return;
    }
    const auto counts = [&](std::size_t i) {
      return std::isfinite(raw[i]) && !(skip_zeros && raw[i] == 0) && is_return(scan, i);
    };
    // Times mostly rise, so from these two ends few values get past the first test.
    double least = low;
    double most = high;
    for (std::size_t i = 0, j = raw.size() - 1; i < raw.size(); ++i, --j) {
      if (raw[i] < least && counts(i)) least = raw[i];
      if (raw[j] > most && counts(j)) most = raw[j];
    }
    low = least;
    high = most;
  }

  bool lost_in_float32() const {
    if (std::max(-low, high) > std::numeric_limits<float>::max()) return false;
    const bool are_floats = static_cast<float>(low) == low && static_cast<float>(high) == high;
    return are_floats && span() < 4 * std::numeric_limits<float>::epsilon() * std::abs(high);
  }

  Unit fitting_unit() const { return unit_of_span(span()); }

  /// Only `next_unit` may take the place of `last_unit`.
  void judge(Unit given_unit, Unit last_unit, Unit next_unit) {
    unit = fitting_unit();
    if (last_unit != Unit::kAuto && (unit == Unit::kAuto || unit != next_unit)) unit = last_unit;
    if (unit == Unit::kAuto && span() < kShortestSweepS) unit = Unit::kSeconds;
    if (given_unit != Unit::kAuto) unit = given_unit;
    if (low > high) {
      flaw = "none of the point times is a number";
    } else if (low == high) {
      flaw = "the point times are all equal (" + brief(low) + ")";
    } else if (lost_in_float32()) {
      flaw = "the point times (" + brief(low) + ") are too large for the float32 that held them";
    } else if (unit == Unit::kAuto) {
      flaw = "the point times span " + brief(span()) + ", which is a sweep in no unit (see input.time_unit)";
    } else if (given_unit == Unit::kAuto && span() * seconds_per(unit) > kLongestSweepS) {
      flaw = "the point times span " + brief(span()) + ", which is no sweep in the " + name_of(unit) + " of the others";
    } else if (high_s() - low_s() > 10 * kNearS || std::max(-low_s(), high_s()) > kLatestS) {
      flaw = "point times from " + brief(low) + " to " + brief(high) + " are no sweep in " + name_of(unit);
    }
  }
};

bool is_point_time_field(std::string_view name) {
  std::string word;
  for (const unsigned char letter : name) {
    if (std::isalnum(letter) != 0) word += static_cast<char>(std::tolower(letter));
  }
  constexpr auto kUnitNames = std::to_array<std::string_view>(
      {"", "s", "ms", "us", "ns", "sec", "secs", "msec", "usec", "nsec", "nsecs", "nanosec", "seconds", "nanoseconds"});
  return std::ranges::any_of(kUnitNames, [&word](std::string_view unit) {
    return word.ends_with(unit) && spells_time(std::string_view(word).substr(0, word.size() - unit.size()), 3);
  });
}

bool is_span_of_sweep(double span) { return unit_of_span(span) != Unit::kAuto; }

PointTimeDecoder::Sweep PointTimeDecoder::measure(const ScanView& scan, std::span<const double> raw) const {
  if (raw.size() != scan.size) {
    throw std::invalid_argument("a scan of " + std::to_string(scan.size) + " points has " + std::to_string(raw.size()) +
                                " point times");
  }
  const Unit next_unit = rival_sweeps_ + 1 >= kSweepsToChangeUnit ? rival_unit_ : Unit::kAuto;
  Sweep sweep;
  sweep.cover(scan, raw, false);
  sweep.judge(options_.unit, last_unit_, next_unit);
  if (sweep.flaw.empty() || sweep.low != 0) return sweep;

  // Among absolute times, a zero is a time that was never set.
  Sweep without_zeros;
  without_zeros.cover(scan, raw, true);
  without_zeros.judge(options_.unit, last_unit_, next_unit);
  return without_zeros.flaw.empty() && without_zeros.low_s() > kNearS ? without_zeros : sweep;
}

std::optional<std::pair<TimeNs, TimeNs>> PointTimeDecoder::range_ns(const ScanView& scan,
                                                                    std::span<const double> raw) const {
  if (raw.empty()) return std::nullopt;
  const Sweep sweep = measure(scan, raw);
  if (!sweep.flaw.empty()) return std::nullopt;
  const auto in_ns = [](double time_s) {
    const double whole_s = std::floor(time_s);
    return static_cast<TimeNs>(whole_s) * 1'000'000'000 + std::llround((time_s - whole_s) * 1e9);
  };
  return std::pair<TimeNs, TimeNs>(in_ns(sweep.low_s()), in_ns(sweep.high_s()));
}

bool PointTimeDecoder::is_absolute(const Sweep& sweep, TimeNs stamp_ns) const {
  if (options_.base != Base::kAuto) return options_.base == Base::kAbsolute;
  const double from_zero_s = sweep.distance_s(0);
  const double from_stamp_s = sweep.distance_s(in_seconds(stamp_ns));
  if (from_zero_s > kNearS || from_stamp_s > kNearS) return from_stamp_s < from_zero_s;

  // Just after power-on both are near. Absolute times are those that move with the stamps, which a second LiDAR's
  // cloud of the same sweep cannot show.
  const double half_sweep_s = 0.5 * (sweep.high_s() - sweep.low_s());
  const double step_s = last_stamp_ns_ ? in_seconds(stamp_ns) - in_seconds(*last_stamp_ns_) : 0;
  if (step_s > half_sweep_s) return sweep.low_s() - last_low_s_ > 0.5 * step_s;
  return from_zero_s > from_stamp_s + half_sweep_s;
}

void PointTimeDecoder::from_field(const ScanView& scan, std::span<const double> raw, std::vector<float>& times_s) {
  const Sweep sweep = measure(scan, raw);
  rival_sweeps_ = sweep.fitting_unit() == rival_unit_ ? std::min(rival_sweeps_ + 1, kSweepsToChangeUnit) : 1;
  rival_unit_ = sweep.fitting_unit();
  if (!sweep.flaw.empty()) {
    times_s.clear();
    std::size_t returns = 0;
    for (std::size_t i = 0; i < scan.size && returns < 2; ++i) returns += is_return(scan, i) ? 1 : 0;
    if (returns < 2) return;
    decision_ = "rigid: " + sweep.flaw;
    warn_once(warned_of_rigid_, sweep.flaw + ", so such scans are treated as rigid");
    return;
  }

  const bool absolute = is_absolute(sweep, scan.stamp_ns);
  const double scale = seconds_per(sweep.unit);
  double origin = absolute ? in_seconds(scan.stamp_ns) / scale : 0;
  std::string base = absolute ? "absolute" : "relative to the stamp";
  std::string base_reason = absolute ? "lie around the stamp" : "lie around zero";
  if (options_.base != Base::kAuto) base_reason = "have the base that was set";
  if (sweep.distance_s(origin * scale) > (options_.base == Base::kAuto ? kNearS : 10 * kNearS)) {
    origin = sweep.low;
    base = "on another clock";
    base_reason = "lie far from the stamp, which is taken as the sweep's start";
    warn_once(warned_of_clock_, "the point times are " + brief(sweep.distance_s(in_seconds(scan.stamp_ns))) +
                                    " s from the scan's stamp, so the stamp is taken as the sweep's start");
  }
  decision_ = name_of(sweep.unit) + (options_.unit == Unit::kAuto ? ", " : " as set, ") + base + ": the values span " +
              brief(sweep.span()) + " and " + base_reason;

  times_s.resize(raw.size());
  std::ranges::transform(raw, times_s.begin(),
                         [=](double time) { return static_cast<float>((time - origin) * scale); });
  for (std::size_t i = 0; !sweep.covers_all && i < raw.size(); ++i) {
    if (raw[i] < sweep.low || raw[i] > sweep.high) times_s[i] = std::numeric_limits<float>::quiet_NaN();
  }
  if (last_unit_ != Unit::kAuto && sweep.unit != last_unit_) {
    warn_once(warned_of_unit_, "the point times were read as " + name_of(last_unit_) + " and now fit " +
                                   name_of(sweep.unit) + " (see input.time_unit)");
  }
  if (sweep.span() * scale >= kShortestSweepS) last_unit_ = sweep.unit;
  last_stamp_ns_ = scan.stamp_ns;
  last_low_s_ = sweep.low_s();
}

void PointTimeDecoder::from_azimuth(const ScanView& scan, std::vector<float>& times_s) {
  // The median of the last periods is the sensor's own, also where scans are missing.
  constexpr std::size_t kPeriods = 9;
  const double step_s = last_stamp_ns_ ? in_seconds(scan.stamp_ns) - in_seconds(*last_stamp_ns_) : 0;
  last_stamp_ns_ = scan.stamp_ns;
  if (step_s >= kShortestSweepS && step_s <= kLongestSweepS) periods_s_.push_back(step_s);
  if (periods_s_.size() > kPeriods) periods_s_.erase(periods_s_.begin());
  std::vector<double> sorted = periods_s_;
  std::sort(sorted.begin(), sorted.end());
  const double period_s = sorted.empty() ? 0.1 : sorted[(sorted.size() - 1) / 2];

  const auto seconds_per_rad = static_cast<float>(-period_s / (2 * std::numbers::pi));
  times_s.resize(scan.size);
  for (std::size_t i = 0; i < scan.size; ++i) {
    times_s[i] = seconds_per_rad * std::atan2(scan.point(i).y(), scan.point(i).x());
  }
  decision_ = "from azimuth, as set: one clockwise turn in " + brief(period_s) + " s that faces +x at the stamp";
}

void PointTimeDecoder::decode(const ScanView& scan, std::span<const double> raw, std::vector<float>& times_s) {
  if (options_.source == PointTimeOptions::Source::kAzimuth) {
    from_azimuth(scan, times_s);
  } else if (options_.source == PointTimeOptions::Source::kNone) {
    times_s.clear();
    decision_ = "rigid, as set";
  } else if (raw.empty()) {
    times_s.clear();
    if (scan.size > 0) decision_ = "rigid: the points have no time field";
  } else {
    from_field(scan, raw, times_s);
  }
}

void PointTimeDecoder::warn_once(bool& warned, std::string text) {
  if (!std::exchange(warned, true)) warnings_.push_back(std::move(text));
}

std::vector<std::string> PointTimeDecoder::take_warnings() { return std::exchange(warnings_, {}); }

}  // namespace tharsis
