#include <cmath>
#include <fstream>
#include <nlohmann/json.hpp>

#include "run/calibration_file.hpp"
#include "tharsis/run.hpp"

namespace tharsis {
namespace {

using Json = nlohmann::ordered_json;

constexpr int kSummaryVersion = 1;

double rounded(double value) { return std::round(value * 1e6) / 1e6; }

Json rounded(const std::optional<double>& value) { return value ? Json(rounded(*value)) : Json(); }

/// From Linux's own record, since getrusage also counts what the parent process held before the exec.
std::optional<double> peak_memory_mb() {
  std::ifstream status("/proc/self/status");
  for (std::string word; status >> word;) {
    if (double kib = 0; word == "VmHWM:" && status >> kib) return kib * 1024 / 1e6;
  }
  return std::nullopt;
}

Json pose_json(const Eigen::Isometry3d& pose) {
  const Eigen::Vector3d p = pose.translation();
  const Eigen::Quaterniond q(pose.linear());
  return {p.x(), p.y(), p.z(), q.x(), q.y(), q.z(), q.w()};
}

/// In seconds. A double holds an epoch time to about a microsecond.
double stamp_json(TimeNs stamp_ns) { return std::round(static_cast<double>(stamp_ns) / 1e3) / 1e6; }

Json verdict_json(const Verdict& verdict) {
  Json doubts = Json::array();
  for (const Verdict::Doubt& doubt : verdict.doubts) {
    Json stretches = Json::array();
    for (const Verdict::Stretch& one : doubt.stretches) {
      stretches.push_back(
          {{"start", stamp_json(one.start_ns)}, {"end", stamp_json(one.end_ns)}, {"sigma_m", rounded(one.sigma_m)}});
    }
    doubts.push_back({{"cause", doubt.cause},
                      {"scans", doubt.scans},
                      {"why", doubt.why},
                      {"advice", doubt.advice},
                      {"stretches", stretches}});
  }
  return {{"grade", to_string(verdict.grade)}, {"text", verdict.text}, {"doubts", doubts}};
}

Json events_json(const std::vector<Event>& events) {
  Json json = Json::array();
  for (const Event& event : events) {
    json.push_back({{"start", stamp_json(event.start_ns)},
                    {"end", stamp_json(event.end_ns)},
                    {"kind", event.kind},
                    {"text", event.text}});
  }
  return json;
}

Json calibration_json(const ImuCalibration& calibration, const std::string& file) {
  return {{"T_lidar_imu", pose_json(calibration.T_lidar_imu)},
          {"imu_time_offset_s", rounded(calibration.time_offset_s)},
          {"held", held_parts(calibration)},
          {"file", file.empty() ? Json() : Json(file)}};
}

Json errors_json(const TrajectoryErrors& errors) {
  return {{"poses", errors.poses},
          {"length_m", rounded(errors.length_m)},
          {"ate_m", rounded(errors.ate_m)},
          {"ate_max_m", rounded(errors.ate_max_m)},
          {"ate_deg", rounded(errors.ate_deg)},
          {"rpe_m", rounded(errors.rpe_m)},
          {"rpe_deg", rounded(errors.rpe_deg)},
          {"kitti_percent", rounded(errors.kitti_percent)},
          {"kitti_deg_per_100m", rounded(errors.kitti_deg_per_100m)}};
}

Json statuses_json(const std::map<Status, std::size_t>& counts) {
  Json json;
  for (const Status status :
       {Status::kOk, Status::kDegenerate, Status::kPredicted, Status::kLost, Status::kSearching}) {
    json[std::string(to_string(status))] = counts.contains(status) ? counts.at(status) : 0;
  }
  return json;
}

Json mapping_json(const RunSummary::Mapping& mapping) {
  Json json;
  if (mapping.loops) json["loops"] = *mapping.loops;
  if (mapping.gnss) {
    json["fixes_used"] = mapping.gnss->fixes_used;
    json["fixes_rejected"] = mapping.gnss->fixes_rejected;
    if (const auto& origin = mapping.gnss->origin) {
      json["origin"] = {{"latitude_deg", (*origin)[0]}, {"longitude_deg", (*origin)[1]}, {"height_m", (*origin)[2]}};
    }
    if (const auto& pose = mapping.gnss->T_enu_map) json["T_enu_map"] = pose_json(*pose);
  }
  if (mapping.errors) json["errors"] = errors_json(*mapping.errors);
  if (mapping.cloud_points) json["cloud_points"] = *mapping.cloud_points;
  if (mapping.locked_scans) json["locked_scans"] = *mapping.locked_scans;
  if (const auto& thickness_m = mapping.thickness_m) {
    json["thickness_m"] = {{"before", rounded((*thickness_m)[0])}, {"after", rounded((*thickness_m)[1])}};
  }
  if (mapping.map_links) json["map_links"] = *mapping.map_links;
  if (mapping.T_grid_trajectory) json["T_grid_trajectory"] = pose_json(*mapping.T_grid_trajectory);
  return json;
}

}  // namespace

std::string to_json(const RunSummary& summary) {
  const StageTimes& stages = summary.stages;
  Json json = {
      {"version", kSummaryVersion},
      {"tharsis", THARSIS_VERSION},
      {"input", summary.name},
      {"verdict", verdict_json(summary.verdict)},
      {"start", stamp_json(summary.start_ns)},
      {"scans", summary.scans},
      {"skipped_scans", summary.skipped_scans},
      {"status", statuses_json(summary.statuses)},
      {"interrupted", summary.interrupted},
      {"imu", summary.imu},
      {"imu_fused_scans", summary.imu_fused_scans},
      {"wheels_fused_scans", summary.wheels_fused_scans},
      {"intensity_fused_scans", summary.intensity_fused_scans},
      {"level", summary.level},
      {"point_times", summary.point_times},
      {"length_m", rounded(summary.length_m)},
      {"ms_per_scan",
       {{"mean", rounded(summary.mean_ms)}, {"p99", rounded(summary.p99_ms)}, {"max", rounded(summary.max_ms)}}},
      {"ms_per_stage",
       {{"thin", rounded(stages.thin_ms)},
        {"bin", rounded(stages.bin_ms)},
        {"associate", rounded(stages.associate_ms)},
        {"solve", rounded(stages.solve_ms)},
        {"map", rounded(stages.map_ms)}}},
      {"wall_s", rounded(summary.wall_s)},
      {"peak_memory_mb", rounded(peak_memory_mb())},
      {"simd", simd_target()},
      {"threads", summary.threads},
      {"warnings", summary.warnings},
  };
  if (const auto& q = summary.R_level_odom) json["R_level_odom"] = {q->x(), q->y(), q->z(), q->w()};
  if (summary.calibration) json["calibration"] = calibration_json(*summary.calibration, summary.calibration_file);
  if (summary.wheel_scale) json["wheel_scale"] = rounded(summary.wheel_scale);
  for (const OtherLidar& lidar : summary.other_lidars) {
    json["other_lidars"].push_back(
        {{"name", lidar.name}, {"T_lidar_other", pose_json(lidar.T_lidar_other)}, {"observed", lidar.observed}});
  }
  if (summary.errors) json["errors"] = errors_json(*summary.errors);
  if (const Json mapping = mapping_json(summary.mapping); !mapping.is_null()) json["mapping"] = mapping;
  json["events"] = events_json(summary.events);
  // File and topic names need not be valid UTF-8.
  return json.dump(2, ' ', false, Json::error_handler_t::replace) + '\n';
}

}  // namespace tharsis
