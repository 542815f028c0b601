#include "run/report.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <limits>
#include <map>
#include <set>
#include <span>
#include <utility>

#include "base/time.hpp"
#include "run/pose_pairs.hpp"

namespace tharsis {
namespace {

static_assert(std::endian::native == std::endian::little, "the page reads the arrays as little-endian");

/// With the map's own limit, these keep the file under 10 MB.
constexpr std::size_t kMaxReportRows = 20'000;
constexpr std::size_t kMaxReportLoops = 5'000;
constexpr std::size_t kMaxReportWarnings = 100;
constexpr std::size_t kMaxReportEvents = 500;
constexpr std::size_t kMaxReportStretches = 50;
constexpr std::size_t kMaxReportText = 1'000;

/// The local map forgets what it has not seen for 100 m.
constexpr double kPathBetweenVisitsM = 70;
/// A tracker that stays lost starts a new local map.
constexpr std::size_t kLostScansBetweenVisits = 20;
constexpr std::size_t kMostScansBetweenVisits = 300;

constexpr float kNoFigure = std::numeric_limits<float>::quiet_NaN();

/// A point of the plots and of the drawn track.
struct ReportRow {
  float time_s, speed_m_s, sigma_m, ms, status;
  float error_m = kNoFigure;
  float optimized_error_m = kNoFigure;
  Eigen::Vector3f position = Eigen::Vector3f::Zero();
  Eigen::Vector3f truth = Eigen::Vector3f::Constant(kNoFigure);
  /// Of the odometry's motion since the last scan that the ground truth covers.
  float motion_error_m = kNoFigure;
  /// 1 if scans are missing before the next row.
  float gap_follows = 0;
};
static_assert(sizeof(ReportRow) == 15 * sizeof(float));

struct ReportDisc {
  Eigen::Vector3f position;
  Eigen::Matrix<std::int8_t, 3, 1> normal;
  std::int8_t level;
};
static_assert(sizeof(ReportDisc) == 16);

std::string to_base64(std::span<const std::byte> bytes) {
  constexpr std::string_view kDigits = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
  std::string text((bytes.size() + 2) / 3 * 4, '=');
  for (std::size_t i = 0, out = 0; i < bytes.size(); i += 3, out += 4) {
    const std::size_t count = std::min<std::size_t>(3, bytes.size() - i);
    unsigned group = 0;
    for (std::size_t j = 0; j < count; ++j) group |= std::to_integer<unsigned>(bytes[i + j]) << (16 - 8 * j);
    for (std::size_t j = 0; j <= count; ++j) text[out + j] = kDigits[(group >> (18 - 6 * j)) & 63];
  }
  return text;
}

void write_block(OutputFile& file, const std::string& name, std::string_view text) {
  file.write(R"(<script type="text/plain" id="data-)" + name + "\">");
  file.write(text);
  file.write("</script>\n");
}

template <class Item>
void write_array(OutputFile& file, const std::string& name, const std::vector<Item>& items) {
  write_block(file, name, to_base64(std::as_bytes(std::span(items))));
}

/// Keeps the longest stretches and events. Each kind's first event stays, since its warning points to it.
void drop_shortest(RunSummary& summary) {
  const auto length_s = [](const auto& span) { return seconds_between(span.start_ns, span.end_ns); };
  for (Verdict::Doubt& doubt : summary.verdict.doubts) {
    std::ranges::stable_sort(doubt.stretches, std::greater(), length_s);
    doubt.stretches.resize(std::min(doubt.stretches.size(), kMaxReportStretches));
  }
  std::set<std::string> kinds;
  std::vector<Event> firsts;
  std::vector<Event> others;
  for (Event& event : summary.events) (kinds.insert(event.kind).second ? firsts : others).push_back(std::move(event));
  std::ranges::stable_sort(others, std::greater(), length_s);
  std::copy_n(others.begin(), std::min(others.size(), kMaxReportEvents), std::back_inserter(firsts));
  summary.events = std::move(firsts);
}

/// As JSON with no "<", so that no name can end its element.
std::string embedded_summary(RunSummary summary) {
  const auto shorten = [](std::string& text) {
    if (text.size() > kMaxReportText) text = text.substr(0, kMaxReportText) + "...";
  };
  if (const std::size_t count = summary.warnings.size(); count > kMaxReportWarnings) {
    summary.warnings.resize(kMaxReportWarnings);
    summary.warnings.push_back("summary.json has " + std::to_string(count - kMaxReportWarnings) + " more");
  }
  std::ranges::for_each(summary.warnings, shorten);
  shorten(summary.name);
  drop_shortest(summary);
  std::string text;
  for (const char letter : to_json(summary)) text += letter == '<' ? "\\u003c" : std::string(1, letter);
  return text;
}

/// Those that a run's evaluation counts.
PosePairs counted_pairs(const PoseTrack& track, const ReportedRun& run) {
  PosePairs pairs(track, run.truth);
  pairs.prefer([&](std::size_t scan) { return run.figures[scan].reason != Reason::kNotLocalized; });
  return pairs;
}

/// Calls `use(scan, position error)` for each of them. The error is in the track's frame.
template <class Use>
void for_each_error(const PoseTrack& track, const ReportedRun& run, const Use& use) {
  const PosePairs pairs = counted_pairs(track, run);
  const Eigen::Isometry3d T_track_truth = pairs.best_fit().inverse();
  for (std::size_t i = 0; i < pairs.size(); ++i) {
    const PosePair pair = pairs[i];
    use(pair.index, Eigen::Vector3d(pair.estimate.translation() - T_track_truth * pair.truth.translation()));
  }
}

void add_motion_errors(const ReportedRun& run, std::vector<ReportRow>& rows) {
  const PosePairs pairs = counted_pairs(run.track, run);
  for (std::size_t i = 1; i < pairs.size(); ++i) {
    rows[pairs[i].index].motion_error_m = static_cast<float>(motion_error(pairs[i - 1], pairs[i]).translation().norm());
  }
}

/// Such an event touches the scan after the gap.
void mark_gaps(const ReportedRun& run, std::vector<ReportRow>& rows) {
  std::map<TimeNs, TimeNs> ends_ns;
  for (const Event& event : run.summary.events) {
    if (event.kind == "gap" || event.kind == "clock_jump") ends_ns[event.start_ns] = event.end_ns;
  }
  for (std::size_t i = 1; i < rows.size(); ++i) {
    const TimeNs stamp_ns = run.track.stamps_ns[i];
    const auto later = ends_ns.upper_bound(stamp_ns);
    if (later != ends_ns.begin() && stamp_ns <= std::prev(later)->second) rows[i - 1].gap_follows = 1;
  }
}

std::vector<ReportRow> report_rows(const ReportedRun& run, const std::vector<Eigen::Isometry3d>& T_view_lidar) {
  std::vector<ReportRow> rows;
  for (const ScanFigures& scan : run.figures) {
    const double time_s = 1e-9 * static_cast<double>(run.track.stamps_ns[rows.size()] - run.track.stamps_ns.front());
    rows.push_back({.time_s = static_cast<float>(time_s),
                    .speed_m_s = scan.speed_m_s,
                    .sigma_m = scan.sigma_m,
                    .ms = scan.ms,
                    .status = static_cast<float>(scan.status),
                    .position = T_view_lidar[rows.size()].translation().cast<float>()});
  }
  mark_gaps(run, rows);
  if (!run.summary.errors) return rows;
  add_motion_errors(run, rows);

  // The track that is drawn comes last, so that the ground truth is fitted to that one.
  for (const auto& [track, column] : {std::pair(&run.track, &ReportRow::error_m),
                                      std::pair(&run.optimized.trajectory, &ReportRow::optimized_error_m)}) {
    if (track->poses.size() != rows.size()) continue;
    const std::vector<Eigen::Isometry3d>& poses = track->poses;
    for_each_error(*track, run, [&, error = column](std::size_t scan, const Eigen::Vector3d& error_m) {
      const Eigen::Vector3d p_lidar_truth = poses[scan].linear().transpose() * -error_m;
      rows[scan].*error = static_cast<float>(error_m.norm());
      rows[scan].truth = (T_view_lidar[scan] * p_lidar_truth).cast<float>();
    });
  }
  return rows;
}

/// Neighbours merge into their worst, so that downsampling hides no trouble.
std::vector<ReportRow> downsampled_rows(const std::vector<ReportRow>& rows) {
  const std::size_t stride = (rows.size() + kMaxReportRows - 1) / kMaxReportRows;
  std::vector<ReportRow> merged;
  for (std::size_t i = 0; i < rows.size(); ++i) {
    if (i % stride == 0) merged.push_back(rows[i]);
    for (const auto column : {&ReportRow::speed_m_s, &ReportRow::sigma_m, &ReportRow::ms, &ReportRow::error_m,
                              &ReportRow::optimized_error_m, &ReportRow::motion_error_m, &ReportRow::gap_follows}) {
      merged.back().*column = std::fmax(merged.back().*column, rows[i].*column);
    }
    // A loss is worse than the search that follows it, against the order of the enum.
    constexpr auto kLost = static_cast<float>(Status::kLost);
    float& status = merged.back().status;
    status = status == kLost || rows[i].status == kLost ? kLost : std::max(status, rows[i].status);
  }
  return merged;
}

std::vector<float> warning_times_s(const std::vector<std::size_t>& scans, const std::vector<TimeNs>& stamps_ns) {
  std::vector<float> times_s;
  for (const std::size_t scan : std::span(scans).first(std::min(scans.size(), kMaxReportWarnings))) {
    const TimeNs stamp_ns = stamps_ns[std::min(scan, stamps_ns.size() - 1)];
    times_s.push_back(static_cast<float>(seconds_between(stamps_ns.front(), stamp_ns)));
  }
  return times_s;
}

std::vector<Eigen::Vector3f> loop_ends(const ReportedRun& run, const std::vector<Eigen::Isometry3d>& T_view_lidar) {
  const std::vector<Loop>& loops = run.optimized.loops;
  const std::vector<TimeNs>& stamps_ns = run.track.stamps_ns;
  std::vector<Eigen::Vector3f> ends;
  for (std::size_t i = 0; i < loops.size(); i += (loops.size() + kMaxReportLoops - 1) / kMaxReportLoops) {
    for (const TimeNs stamp_ns : {loops[i].from_ns, loops[i].to_ns}) {
      const auto scan = std::lower_bound(stamps_ns.begin(), stamps_ns.end() - 1, stamp_ns) - stamps_ns.begin();
      ends.emplace_back(T_view_lidar[scan].translation().cast<float>());
    }
  }
  return ends;
}

}  // namespace

void Report::add(const Estimate& estimate, bool revokes_last, const Odometry& odometry) {
  if (estimate.skipped) return;
  // When localising, the estimate is in the saved map, and the local map is not.
  const Eigen::Isometry3d T_odom_lidar = odometry.pose_at(estimate.stamp_ns).value_or(estimate.T_odom_lidar);
  unvisited_m_ += (T_odom_lidar.translation() - latest_.T_odom_lidar.translation()).norm();
  latest_ = {revokes_last ? latest_.scan : scans_++, T_odom_lidar};
  if (!visits_.empty() && visits_.back().scan == latest_.scan) visits_.back() = latest_;
  if (estimate.provisional) return;
  if (!T_map_odom_ && estimate.reason != Reason::kNotLocalized) {
    T_map_odom_ = estimate.T_odom_lidar * latest_.T_odom_lidar.inverse();
  }
  const std::size_t scans = latest_.scan - (visits_.empty() ? 0 : visits_.back().scan);
  const std::size_t most_scans = estimate.status == Status::kLost ? kLostScansBetweenVisits : kMostScansBetweenVisits;
  // A new search may end in a jump, which must not take along what was seen before it.
  const bool was_unplaced = std::exchange(unplaced_, estimate.reason == Reason::kNotLocalized);
  if (scans >= most_scans || unvisited_m_ >= kPathBetweenVisitsM || (unplaced_ && !was_unplaced)) visit(odometry);
}

void Report::visit(const Odometry& odometry) {
  map_.merge(odometry.local_map(), static_cast<std::uint32_t>(visits_.size()));
  visits_.push_back(latest_);
  unvisited_m_ = 0;
}

void Report::write_map(OutputFile& file, const std::vector<Eigen::Isometry3d>& T_view_lidar) const {
  std::vector<Eigen::Isometry3f> T_view_odom;
  for (const Visit& visit : visits_) {
    T_view_odom.push_back((T_view_lidar[visit.scan] * visit.T_odom_lidar.inverse()).cast<float>());
  }
  // In pieces, to need no second copy of the map. Base64 joins up where a piece is a multiple of three bytes.
  std::vector<ReportDisc> piece;
  const auto flush = [&] {
    file.write(to_base64(std::as_bytes(std::span(piece))));
    piece.clear();
  };
  file.write(R"(<script type="text/plain" id="data-surfels">)");
  map_.for_each([&](const ReportMap::Disc& disc) {
    const Eigen::Isometry3f& T = T_view_odom[disc.visit];
    const Eigen::Vector3f normal = T.linear() * Eigen::Vector3f(disc.normal[0], disc.normal[1], disc.normal[2]);
    piece.push_back({T * disc.position, normal.cast<std::int8_t>(), disc.level});
    if (piece.size() == 3000) flush();
  });
  flush();
  file.write("</script>\n");

  std::vector<float> cells_m;
  for (int level = 0; level <= map_.top_level(); ++level) cells_m.push_back(map_.cell_m(level));
  write_array(file, "cells", cells_m);
}

void Report::write(OutputFile& file, const ReportedRun& run, const Odometry& odometry) {
  visit(odometry);

  // The view's frame is the first pose's, levelled if gravity is known.
  const bool optimized = run.optimized.trajectory.poses.size() == run.track.poses.size();
  std::vector<Eigen::Isometry3d> poses = (optimized ? run.optimized.trajectory : run.track).poses;
  // Only the first search is in `odom`. Later ones guess in the map's frame.
  for (std::size_t i = 0;
       T_map_odom_ && !optimized && i < poses.size() && run.figures[i].reason == Reason::kNotLocalized; ++i) {
    poses[i] = *T_map_odom_ * poses[i];
  }
  const Eigen::Isometry3d T_view_track =
      odometry.R_level_odom().value_or(Eigen::Quaterniond::Identity()) * poses.front().inverse();
  for (Eigen::Isometry3d& pose : poses) pose = T_view_track * pose;

  file.write(report_page());
  write_block(file, "summary", embedded_summary(run.summary));
  write_array(file, "rows", downsampled_rows(report_rows(run, poses)));
  write_block(file, "frame", odometry.R_level_odom() ? "level" : "lidar");
  write_array(file, "warnings", warning_times_s(warning_scans_, run.track.stamps_ns));
  write_array(file, "loops", loop_ends(run, poses));
  write_map(file, poses);
  file.write("</body>\n</html>\n");
}

}  // namespace tharsis
