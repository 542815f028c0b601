#include "run/map_stage.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "io/problems.hpp"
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
  const bool grid = !options.grid.empty();
  if (!mapping.localize.empty()) {
    if (cloud || map || grid)
      throw std::invalid_argument("--localize makes no map: leave out --cloud, --grid and --map");
    const std::optional<Eigen::Isometry3d> initial_pose = open_saved(mapping.localize);
    Localizer& localizer = localizer_.emplace(*saved_, config.odometry.scan);
    if (initial_pose) localizer.set_initial_pose(*initial_pose);
    return;
  }
  check_outputs();
  if (!closes_loops() && !mapping.refine && !config.input.use_gnss && !cloud && !map && !grid) return;
  MappingOptions wanted{closes_loops(), map, cloud, mapping.cloud_voxel_m, mapping.cloud_keeps_moving, mapping.refine};
  if (grid) wanted.grid = GridOptions{mapping.grid_cell_m, mapping.grid_min_height_m, mapping.grid_max_height_m};
  mapper_.emplace(wanted, config.odometry.scan);
  mapper_->set_gnss_antenna(info.p_lidar_gnss);
  if (mapping.extend.empty()) return;
  const std::optional<Eigen::Isometry3d> initial_pose = open_saved(mapping.extend);
  mapper_->extend(*saved_, initial_pose);
}

void MapStage::check_outputs() const {
  if (!options_.cloud.empty()) format_of(options_.cloud);
  if (!options_.map.empty() && options_.map.extension() != ".tmap") {
    throw std::invalid_argument("the map cannot be written to '" + options_.map.string() + "': name it *.tmap");
  }
  if (!options_.grid.empty()) GridFiles(options_.grid).refuse_foreign();
  for (const std::filesystem::path& path : {options_.cloud, options_.map}) {
    if (!path.empty()) const AtomicFile trial(path);
  }
  if (!options_.cloud.empty()) refuse_foreign_cloud(options_.cloud);
}

std::optional<Eigen::Isometry3d> MapStage::open_saved(const std::string& path) {
  const Eigen::Isometry3d T_fixed_map = saved_.emplace(load_map(path)).T_base_lidar();
  T_odom_map_ = T_base_lidar_.inverse() * T_fixed_map;
  if (config_.mapping.initial_pose.empty()) return std::nullopt;
  return T_fixed_map.inverse() * parse_initial_pose(config_.mapping.initial_pose) * T_base_lidar_;
}

Estimate MapStage::add(const Measurements& measurements, const Frame& frame) {
  if (mapper_) {
    if (config_.input.use_gnss) {
      for (const GnssFix& fix : measurements.gnss) mapper_->add_gnss(fix);
      has_altitude_ = has_altitude_ || std::ranges::any_of(measurements.gnss, mapping::has_altitude);
    }
    mapper_->add_frame(frame, measurements.scan);
  }
  if (localizer_) localizer_->add_frame(frame);
  if (localizer() == nullptr) return frame.estimate();
  const Estimate& localized = localizer()->estimate();
  if (!localizer()->T_map_odom()) return localized;
  if (locked() && !localized.skipped) ++locked_scans_;
  if (localized.reason == Reason::kNotLocalized && !adrift_ns_) adrift_ns_ = localized.stamp_ns;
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
  if (closes_loops()) folder->create("loops.csv").write(loops_csv(track.loops, T_base_lidar_));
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
  OptimizedTrack track = mapper_->optimize();
  T_fixed_map_ = track.map_links > 0 ? saved_->T_base_lidar() : T_fixed_odom * T_base_lidar_;
  mapper_->set_base_frame(T_fixed_map_);
  if (closes_loops()) summary.loops = track.loops.size();
  if (track.thickness) summary.thickness_m = {track.thickness->before_m, track.thickness->after_m};
  if (saved_) summary.map_links = track.map_links;
  if (saved_ && track.map_links == 0) {
    track.warnings.push_back("the scans never overlapped " + config_.mapping.extend +
                             ", so it is left alone and no map is saved: check that it is the right map, start in it, "
                             "or give --initial-pose");
  }
  if (config_.input.use_gnss) {
    summary.gnss = {track.fixes_used, track.fixes_rejected, std::nullopt, std::nullopt};
    if (const std::optional<Georeference>& earth = track.georeference) {
      summary.gnss->origin = {earth->latitude_deg, earth->longitude_deg, earth->height_m};
      summary.gnss->T_enu_map = earth->T_enu_map * T_fixed_map_.inverse();
    } else if (track.warnings.empty()) {
      track.warnings.emplace_back("no GNSS fix came with these scans, so the track is not georeferenced");
    }
  }
  if (closes_loops() || config_.input.use_gnss || config_.mapping.refine) {
    write_track(track, folder, optimized);
    track_ = track;
    // The ground truth covers this track if it covered the odometry's.
    if (run.errors) summary.errors = evaluate(track.trajectory, info_.truth);
  }
  write_maps(*mapper_, track, summary);
  return track.warnings;
}

void MapStage::write_maps(Mapper& mapper, const OptimizedTrack& track, RunSummary::Mapping& summary) {
  const Eigen::Isometry3d T_cloud_map = T_result_map(track);
  const bool joined = track.map_links > 0;
  if (!options_.map.empty() && (joined || !saved_)) {
    AtomicFile& file = map_file_.emplace(options_.map);
    file.write(io::naming(options_.map, [&] { return mapper.map(); }).encode());
    file.close();
  }
  if (!options_.grid.empty()) {
    const OccupancyGrid grid = io::naming(options_.grid, [&] { return mapper.grid(); });
    grid_files_.emplace(options_.grid).write(grid);
    summary.T_grid_trajectory = grid.T_grid_map * T_cloud_map.inverse();
  }
  if (options_.cloud.empty()) return;
  Cloud cloud = mapper.cloud();
  if (cloud.points.empty()) {
    throw InputError(options_.cloud.string() +
                     ": no scan showed a surface, so there is no point cloud: check the input and scan.min_range");
  }
  for (Eigen::Vector3f& point : cloud.points) point = (T_cloud_map * point.cast<double>()).cast<float>();
  std::optional<Georeference> earth = joined ? saved_->georeference() : track.georeference;
  if (earth) earth->T_enu_map = earth->T_enu_map * T_cloud_map.inverse();
  AtomicFile& file = cloud_file_.emplace(options_.cloud);
  write_cloud(cloud, earth, file);
  file.close();
  summary.cloud_points = cloud.points.size();
}

void MapStage::commit() {
  if (map_file_) map_file_->commit();
  if (grid_files_) grid_files_->commit();
  if (cloud_file_) cloud_file_->commit();
}

}  // namespace tharsis
