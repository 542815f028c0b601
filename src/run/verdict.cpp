#include "run/verdict.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "base/time.hpp"

namespace tharsis {
namespace {

using enum Verdict::Grade;

/// A track is of no use if it is off by more than both: half a doorway, and twice the drift of a poor LiDAR odometry.
constexpr double kFarOffM = 0.5;
constexpr double kFarOffShare = 0.02;
/// Stretches that are closer than this count as one, and a shorter loss at the very end ruins nothing.
constexpr double kMomentS = 1.0;
/// A lock that slips now and then is no cause for doubt.
constexpr double kOutsideShare = 0.1;

struct Cause {
  /// A `Reason`, the kind of an event, or "outside_map".
  std::string_view name;
  /// Which scans an event of this kind spoils.
  enum class Reach { kNoEvent, kFromThen, kAll } reach;
  Verdict::Grade grade;
  std::string_view headline;
  /// Follows "N scans".
  std::string_view why;
  std::string_view advice;
};

using enum Cause::Reach;
/// The worst comes first.
constexpr auto kCauses = std::to_array<Cause>({
    {"millimetres", kAll, kBad, "The point clouds seem to be in millimetres. Do not trust this track.",
     "had points that seem to be in millimetres", "Scale the point clouds to metres"},
    {"fixed_frame", kAll, kBad, "The point clouds seem to be in a fixed frame. Do not trust this track.",
     "had points that seem to be in a fixed frame", "Record the point clouds in the sensor's frame"},
    {"new_map", kFromThen, kBad, "Tracking was lost, and the place was not found again.",
     "came after the map was begun anew, so their poses may be far off from those before",
     "Process the two parts apart with -n and -j, or join them with --loops"},
    {"place_unconfirmed", kFromThen, kBad, "Tracking went on from a guess, after a gap or a loss of track.",
     "came after a relocalisation with no certain place, so their poses may be far off from those before",
     "Check the map there. Process the two parts apart with -n and -j, or join them with --loops"},
    {"sensors_disagree", kNoEvent, kBad, "The LiDAR and the IMU disagree, so the track may be far off from there on.",
     "fit the map while the IMU felt another motion, as in a lift or a convoy",
     "Keep something that stands still in view, or leave that part out with -n and -j"},
    {"no_structure", kNoEvent, kDoubtful, "Tracked, but for a while the sensor saw no surface.",
     "showed no surface, so their poses are predictions", "Look for a covered sensor, fog or dust"},
    {"poor_fit", kNoEvent, kDoubtful, "Tracking was lost for a while. Check the map there.",
     "did not fit the map, so their poses are predictions",
     "Look for missing scans or wrong point times. In violent motion, record an IMU"},
    {"relocalizing", kNoEvent, kDoubtful, "Tracked, but after a gap or a loss of track some poses are guesses.",
     "came before relocalisation had found the place again, so their poses are guesses",
     "`tharsis info` lists the gaps. An IMU helps to bridge them"},
    {"not_localized", kNoEvent, kDoubtful, "Found the place, but had to search for it again.",
     "had no known place in the saved map. At the start their poses are the odometry's, and later they are guesses",
     "Check that it is the right map. A rough --initial-pose shortens the first search"},
    {"outside_map", kNoEvent, kDoubtful, "Found the place, but part of the track is outside the map.",
     "were not held by the saved map, so the odometry carried the pose and may drift", "Map that area too"},
    {"open_direction", kNoEvent, kDoubtful, "Tracked, but in places the scene did not fix the pose.",
     "left a direction open, as a corridor, a tunnel or an open field does, so expect drift along it",
     "Keep some structure in view. An IMU carries the track through for a few seconds"},
    {"few_points", kNoEvent, kDoubtful, "Tracked, but some poses are only predictions.",
     "had too few usable points, or only those of the scan before, so their poses are predictions",
     "Check scan.min_range and scan.max_range, and that the points are in metres"},
});

bool is_unplaced(const ScanFigures& scan) { return scan.reason == Reason::kNotLocalized; }

class Judge {
 public:
  Judge(const RunSummary& summary, std::span<const TimeNs> stamps_ns, std::span<const ScanFigures> scans)
      : summary_(summary),
        stamps_ns_(stamps_ns),
        scans_(scans),
        first_placed_(std::ranges::find_if_not(scans, is_unplaced) - scans.begin()),
        left_the_map_(summary.mapping.locked_scans &&
                      share_of(is_outside) > kOutsideShare * (1 - share_of(is_unplaced))) {}

  Verdict verdict() const {
    Verdict verdict{kGood, good_headline(), {}};
    for (const Cause& cause : kCauses) {
      Verdict::Doubt doubt = doubt_of(cause);
      if (doubt.scans == 0) continue;
      // Localisation always starts with a search.
      const bool is_expected = cause.name == to_string(Reason::kNotLocalized) && doubt.scans == first_placed_;
      if (!is_expected && cause.grade > verdict.grade) {
        verdict.grade = cause.grade;
        verdict.text = cause.headline;
      }
      verdict.doubts.push_back(std::move(doubt));
    }
    if (std::string text = ruin(); !text.empty() && verdict.grade != kBad) {
      verdict.grade = kBad;
      verdict.text = std::move(text);
    }
    return verdict;
  }

 private:
  static bool is_tracked(const ScanFigures& scan) {
    return scan.status == Status::kOk || scan.status == Status::kDegenerate;
  }
  static bool is_outside(const ScanFigures& scan) { return is_tracked(scan) && !scan.locked; }

  double share_of(bool (*holds)(const ScanFigures&)) const {
    return static_cast<double>(std::ranges::count_if(scans_, holds)) / static_cast<double>(scans_.size());
  }

  /// The first scan that an event of this kind spoils, or their number.
  std::size_t first_spoilt(const Cause& cause) const {
    const auto event = std::ranges::find(summary_.events, cause.name, &Event::kind);
    if (event == summary_.events.end()) return scans_.size();
    if (cause.reach == kAll) return 0;
    // A saved map finds the place for itself.
    if (summary_.mapping.locked_scans) return scans_.size();
    return std::ranges::find(stamps_ns_, event->start_ns) - stamps_ns_.begin();
  }

  Verdict::Doubt doubt_of(const Cause& cause) const {
    Verdict::Doubt doubt{std::string(cause.name), std::string(cause.why), std::string(cause.advice), 0, {}};
    const bool outside = cause.name == "outside_map";
    if (outside && !left_the_map_) return doubt;
    float sigma_before_m = 0;
    std::size_t last = 0;
    for (std::size_t i = cause.reach == kNoEvent ? 0 : first_spoilt(cause); i < scans_.size(); ++i) {
      const ScanFigures& scan = scans_[i];
      if (cause.reach == kNoEvent && !(outside ? is_outside(scan) : to_string(scan.reason) == cause.name)) continue;
      const double apart_s = seconds_between(stamps_ns_[last], stamps_ns_[i]);
      if (doubt.scans++ == 0 || apart_s < 0 || (i > last + 1 && apart_s >= kMomentS)) {
        doubt.stretches.push_back({.start_ns = stamps_ns_[i]});
        sigma_before_m = i == 0 ? 0 : scans_[i - 1].sigma_m;
      }
      Verdict::Stretch& stretch = doubt.stretches.back();
      stretch.end_ns = stamps_ns_[last = i];
      const double added_m2 = scan.sigma_m * scan.sigma_m - sigma_before_m * sigma_before_m;
      stretch.sigma_m = std::max(stretch.sigma_m, std::sqrt(std::max(0.0, added_m2)));
    }
    return doubt;
  }

  /// To a map that it extends, which may also happen once the run is over.
  bool is_joined() const { return summary_.mapping.map_links.value_or(0) > 0; }

  /// What makes the run bad as a whole, or nothing.
  std::string ruin() const {
    if (is_joined() && is_unplaced(scans_.back())) return {};
    if (first_placed_ == scans_.size()) return "The place was never found in the map.";
    if (is_unplaced(scans_.back())) return "The place in the map was lost, and not found again.";
    if (share_of(is_tracked) < 0.5 * (1 - share_of(is_unplaced))) {
      return "Most scans could not be used. Do not trust this track.";
    }
    std::size_t last_tracked = scans_.size() - 1;
    while (last_tracked > 0 && !is_tracked(scans_[last_tracked])) --last_tracked;
    if (seconds_between(stamps_ns_[last_tracked], stamps_ns_.back()) >= kMomentS) {
      return "Tracking was lost, and the run ended before it was found again.";
    }
    const double far_off_m = std::max(kFarOffM, kFarOffShare * summary_.length_m);
    if (const float sigma_m = scans_[last_tracked].sigma_m; !(sigma_m <= far_off_m)) {
      return fmt::format("By the end, the position is uncertain by {:.1f} m. Do not trust this track.", sigma_m);
    }
    if (summary_.errors && summary_.errors->ate_m > far_off_m) {
      return fmt::format("The track is {:.1f} m off the ground truth.", summary_.errors->ate_m);
    }
    return {};
  }

  std::string good_headline() const {
    if (first_placed_ == scans_.size() && is_joined())
      return "Joined to the map only once the run was over: see the warning.";
    const std::string text = first_placed_ > 0      ? "Found the place, and tracked from there."
                             : summary_.interrupted ? "Tracked until the run was stopped."
                                                    : "Tracked from start to end. Every scan fit the map.";
    return summary_.warnings.empty() ? text : text + " There are warnings to read.";
  }

  const RunSummary& summary_;
  std::span<const TimeNs> stamps_ns_;
  std::span<const ScanFigures> scans_;
  std::size_t first_placed_;
  bool left_the_map_;
};

}  // namespace

std::string_view to_string(Verdict::Grade grade) {
  return grade == kGood ? "good" : grade == kBad ? "bad" : "doubtful";
}

Verdict judge_run(const RunSummary& summary, std::span<const TimeNs> stamps_ns, std::span<const ScanFigures> scans) {
  return Judge(summary, stamps_ns, scans).verdict();
}

}  // namespace tharsis
