#include "run/map_stage.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "mapping/gnss_fixes.hpp"
#include "run/cloud_file.hpp"
#include "run/geojson.hpp"
#include "run/level.hpp"
#include "run/mapping_options.hpp"
#include "run/result_text.hpp"
#include "tharsis/map_files.hpp"

namespace tharsis {
namespace {

std::string loops_csv(const std::vector<Loop>& loops, const Eigen::Isometry3d& T_base_lidar) {
  std::string text = "from,to,x,y,z,qx,qy,qz,qw\n";
  for (const Loop& loop : loops) {
    text +=
        seconds_text(loop.from_ns) + ' ' + tum_line(loop.to_ns, T_base_lidar * loop.T_from_to * T_base_lidar.inverse());
  }
  std::ranges::replace(text, ' ', ',');
  return text;
}

}  // namespace

MapStage::MapStage(const RecordingInfo& info, const Config& config, const RunOptions& options)
    : info_(info),
      config_(config),
      options_(options),
      T_base_lidar_(info.T_base_lidar.value_or(Eigen::Isometry3d::Identity())) {
  const Config::Mapping& mapping = config.mapping;
  const bool cloud = !options.cloud.empty();
  const bool map = !options.map.empty();
  if (!mapping.localize.empty()) {
    if (cloud || map) throw std::invalid_argument("--localize makes no map: leave out --cloud and --map");
    start_localizing();
    return;
  }
  if (cloud) names_ply(options.cloud);
  if (map && options.map.extension() != ".tmap") {
    throw std::invalid_argument("the map cannot be written to '" + options.map.string() + "': name it *.tmap");
  }
  for (const std::filesystem::path& path : {options.cloud, options.map}) {
    if (!path.empty()) const AtomicFile trial(path);
  }
  if (cloud) refuse_foreign_cloud(options.cloud);
  if (!mapping.loops && !config.input.use_gnss && !cloud && !map) return;
  mapper_.emplace(MappingOptions{mapping.loops, map, cloud, mapping.cloud_voxel_m, mapping.cloud_keeps_moving},
                  config.odometry.scan);
  mapper_->set_gnss_antenna(info.p_lidar_gnss);
}

void MapStage::start_localizing() {
  const Map map = load_map(config_.mapping.localize);
  T_odom_map_ = T_base_lidar_.inverse() * map.T_base_lidar();
  Localizer& localizer = localizer_.emplace(map, config_.odometry.scan);
  if (config_.mapping.initial_pose.empty()) return;
  localizer.set_initial_pose(map.T_base_lidar().inverse() * parse_initial_pose(config_.mapping.initial_pose) *
                             T_base_lidar_);
}

Estimate MapStage::add(const Measurements& measurements, const Frame& frame) {
  const Estimate& estimate = frame.estimate();
  if (mapper_) {
    if (config_.input.use_gnss) {
      for (const GnssFix& fix : measurements.gnss) mapper_->add_gnss(fix);
      has_altitude_ = has_altitude_ || std::ranges::any_of(measurements.gnss, mapping::has_altitude);
    }
    mapper_->add_frame(frame, measurements.scan);
  }
  if (!localizer_) return estimate;
  Estimate localized = localizer_->add_frame(frame);
  if (!localizer_->T_map_odom()) return localized;
  if (locked() && !estimate.skipped) ++locked_scans_;
  if (localized.reason == Reason::kNotLocalized && !adrift_ns_) adrift_ns_ = estimate.stamp_ns;
  return in_fixed_frame(localized, T_odom_map_);
}

Eigen::Isometry3d MapStage::T_result_map(const OptimizedTrack& track) const {
  return track.georeference ? track.georeference->T_enu_map : T_fixed_map_;
}

void MapStage::write_track(const OptimizedTrack& track, ResultFolder* folder, PoseTrack& shown) const {
  shown = track.trajectory;
  for (Eigen::Isometry3d& pose : shown.poses) pose = T_result_map(track) * pose * T_base_lidar_.inverse();
  if (folder == nullptr) return;
  OutputFile& file = folder->create("trajectory_optimized.tum");
  for (std::size_t i = 0; i < shown.poses.size(); ++i) file.write(tum_line(shown.stamps_ns[i], shown.poses[i]));
  if (config_.mapping.loops) folder->create("loops.csv").write(loops_csv(track.loops, T_base_lidar_));
  if (track.georeference)
    folder->create("track.geojson").write(track_geojson(*track.georeference, shown, has_altitude_));
}

std::vector<std::string> MapStage::conclude(ResultFolder* folder, const Eigen::Isometry3d& T_fixed_odom,
                                            RunSummary& run, PoseTrack& optimized) {
  RunSummary::Mapping& summary = run.mapping;
  if (localizer_) {
    summary.locked_scans = locked_scans_;
    if (adrift_ns_) {
      return {"the place in the map had to be searched again from the stamp " + seconds_text(*adrift_ns_) +
              ", after a loss of track, a gap in the scans or a scan that contradicts the map: do not trust the poses "
              "whose status is searching"};
    }
    if (localizer_->T_map_odom()) return {};
    return {"the place was never found in " + config_.mapping.localize +
            ", so all poses are the odometry's: check that it is the right map, or give --initial-pose"};
  }
  if (!mapper_) return {};
  T_fixed_map_ = T_fixed_odom * T_base_lidar_;
  mapper_->set_base_frame(T_fixed_map_);
  OptimizedTrack track = mapper_->optimize();
  if (config_.mapping.loops) summary.loops = track.loops.size();
  if (config_.input.use_gnss) {
    summary.gnss = {track.fixes_used, track.fixes_rejected, std::nullopt, std::nullopt};
    if (const std::optional<Georeference>& earth = track.georeference) {
      summary.gnss->origin = {earth->latitude_deg, earth->longitude_deg, earth->height_m};
      summary.gnss->T_enu_map = earth->T_enu_map * T_fixed_map_.inverse();
    } else if (track.warnings.empty()) {
      track.warnings.emplace_back("no GNSS fix came with these scans, so the track is not georeferenced");
    }
  }
  if (config_.mapping.loops || config_.input.use_gnss) {
    write_track(track, folder, optimized);
    track_ = track;
    // The ground truth covers this track if it covered the odometry's.
    if (run.errors) summary.errors = evaluate(track.trajectory, info_.truth);
  }
  write_maps(*mapper_, T_result_map(track), summary);
  return track.warnings;
}

void MapStage::write_maps(Mapper& mapper, const Eigen::Isometry3d& T_cloud_map, RunSummary::Mapping& summary) {
  if (!options_.map.empty()) {
    AtomicFile& file = map_file_.emplace(options_.map);
    try {
      file.write(mapper.map().encode());
    } catch (const InputError& error) {
      throw InputError(options_.map.string() + ": " + error.what());
    }
    file.close();
  }
  if (options_.cloud.empty()) return;
  Cloud cloud = mapper.cloud();
  if (cloud.points.empty()) {
    throw InputError(options_.cloud.string() +
                     ": no scan showed a surface, so there is no point cloud: check the input and scan.min_range");
  }
  for (Eigen::Vector3f& point : cloud.points) point = (T_cloud_map * point.cast<double>()).cast<float>();
  AtomicFile& file = cloud_file_.emplace(options_.cloud);
  write_cloud(cloud, file);
  file.close();
  summary.cloud_points = cloud.points.size();
}

void MapStage::commit() {
  if (map_file_) map_file_->commit();
  if (cloud_file_) cloud_file_->commit();
}

}  // namespace tharsis
