#include "cli/summary_text.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "base/time.hpp"
#include "run/calibration_file.hpp"

namespace tharsis::cli {
namespace {

std::string mapping_text(const RunSummary::Mapping& mapping) {
  std::string text;
  if (mapping.loops) text += fmt::format("Loop closures: {}.\n", *mapping.loops);
  if (mapping.map_links) text += fmt::format("Links to the saved map: {}.\n", *mapping.map_links);
  if (const auto& thickness_m = mapping.thickness_m) {
    text += fmt::format("Thickness of the surfaces: {:.1f} mm before refinement, {:.1f} mm after.\n",
                        1000 * (*thickness_m)[0], 1000 * (*thickness_m)[1]);
  }
  if (mapping.gnss) {
    text += fmt::format("GNSS fixes: {} used, {} rejected.\n", mapping.gnss->fixes_used, mapping.gnss->fixes_rejected);
  }
  if (mapping.errors) text += fmt::format("Error of the optimised track (ATE): {:.4f} m.\n", mapping.errors->ate_m);
  if (mapping.cloud_points) text += fmt::format("Points in the point cloud: {}.\n", *mapping.cloud_points);
  if (mapping.locked_scans) text += fmt::format("Scans held by the map: {}.\n", *mapping.locked_scans);
  return text;
}

std::string imu_text(const RunSummary& summary) {
  if (!summary.imu) return {};
  std::string text = fmt::format("IMU: fused in {} of {} scans.\n", summary.imu_fused_scans, summary.scans);
  if (!summary.calibration) return text;
  text += fmt::format("Calibration: extrinsics and a time offset of {:.1f} ms are in {}",
                      1000 * summary.calibration->time_offset_s, summary.calibration_file);
  std::string held = io::listed(held_parts(*summary.calibration));
  std::ranges::replace(held, '_', ' ');
  return text + (held.empty() ? ".\n" : fmt::format("; held as given, for lack of motion: {}.\n", held));
}

std::string rig_text(const RunSummary& summary) {
  std::string text;
  for (const OtherLidar& lidar : summary.other_lidars) {
    text += fmt::format("LiDAR {}: its extrinsics are in {}{}.\n", io::printable(lidar.name), summary.calibration_file,
                        lidar.observed ? "" : "; the scans have not shown all of them");
  }
  if (summary.wheel_scale || summary.wheels_fused_scans > 0) {
    text += fmt::format("Wheels: needed in {} scans, at a scale of {:.4f}.\n", summary.wheels_fused_scans,
                        summary.wheel_scale.value_or(1));
  }
  if (summary.intensity_fused_scans > 0)
    text += fmt::format("Intensity: needed in {} scans.\n", summary.intensity_fused_scans);
  return text;
}

/// The longest few, in their order, in seconds from the start.
std::string stretches_text(std::vector<Verdict::Stretch> stretches, TimeNs start_ns) {
  constexpr std::size_t kMostShown = 3;
  const std::size_t left_out = stretches.size() - std::min(stretches.size(), kMostShown);
  std::ranges::stable_sort(stretches, std::greater(),
                           [](const Verdict::Stretch& one) { return seconds_between(one.start_ns, one.end_ns); });
  stretches.resize(stretches.size() - left_out);
  std::ranges::sort(stretches, {}, &Verdict::Stretch::start_ns);
  std::vector<std::string> parts;
  for (const Verdict::Stretch& stretch : stretches) {
    std::string& part = parts.emplace_back(fmt::format("{:.1f}", seconds_between(start_ns, stretch.start_ns)));
    if (stretch.end_ns != stretch.start_ns)
      part += fmt::format(" to {:.1f}", seconds_between(start_ns, stretch.end_ns));
    part += stretch.sigma_m >= 0.005 ? fmt::format(" s (sigma +{:.2f} m)", stretch.sigma_m) : " s";
  }
  if (left_out > 0) parts.push_back(fmt::format("{} more", left_out));
  return io::listed(parts);
}

std::string verdict_text(const RunSummary& summary) {
  std::string text = fmt::format("Verdict: {}. {}\n", to_string(summary.verdict.grade), summary.verdict.text);
  for (const Verdict::Doubt& doubt : summary.verdict.doubts) {
    text += fmt::format("  At {}: {} scan{} {}.\n    {}.\n", stretches_text(doubt.stretches, summary.start_ns),
                        doubt.scans, doubt.scans == 1 ? "" : "s", doubt.why, doubt.advice);
  }
  return text;
}

}  // namespace

std::string summary_text(const RunSummary& summary, const std::filesystem::path& out) {
  std::string text =
      fmt::format("Tracked {} scans over {:.1f} m {} an IMU, at {:.2f} ms per scan ({}).\n", summary.scans,
                  summary.length_m, summary.imu ? "with" : "without", summary.mean_ms, simd_target());
  std::string counts;
  for (const auto& [status, count] : summary.statuses) counts += fmt::format(", {} {}", count, to_string(status));
  if (summary.skipped_scans != 0) counts += fmt::format(", {} skipped", summary.skipped_scans);
  text += fmt::format("Status: {}.\n", counts.substr(2)) + imu_text(summary) + rig_text(summary);
  if (summary.errors) text += fmt::format("Error against the ground truth (ATE): {:.4f} m.\n", summary.errors->ate_m);
  text += mapping_text(summary.mapping) + verdict_text(summary);
  return text + fmt::format("Results are in {}\n", out.string());
}

}  // namespace tharsis::cli
