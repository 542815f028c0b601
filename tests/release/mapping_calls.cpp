#include <tharsis/map_files.hpp>
#include <tharsis/mapping.hpp>
#include <tharsis/run.hpp>

#include "program.hpp"

namespace release {
namespace {

using namespace tharsis;

constexpr int kMappedScans = 25;

template <class Follow>
void follow_demo(const Follow& follow) {
  const std::unique_ptr<Recording> demo = open_demo();
  Odometry odometry({}, 1);
  Measurements step;
  for (int i = 0; i < kMappedScans && demo->next(step); ++i) follow(step.scan, odometry.add_scan(step.scan), odometry);
}

Map make_map(const std::filesystem::path& scratch) {
  Mapper first({.loops = true, .map = true, .cloud = true, .cloud_voxel_m = 0.5, .cloud_keeps_moving = true},
               Options::Points{});
  Mapper mapper = std::move(first);
  mapper.set_base_frame(Eigen::Isometry3d(Eigen::Translation3d(0, 0, 1)));
  mapper.set_gnss_antenna(Eigen::Vector3d::Zero());
  mapper.add_gnss(GnssFix{-60'000'000'000, 50.7, 7.1, 60.0, Eigen::Matrix3d::Identity()});
  follow_demo([&](const Scan& scan, const Estimate& estimate, const Odometry& odometry) {
    mapper.add_scan(scan, estimate, odometry);
  });

  const OptimizedTrack track = mapper.optimize();
  expect(track.trajectory.poses.size() == kMappedScans && track.loops.empty() && !track.georeference);
  are<std::size_t>(track.fixes_used, track.fixes_rejected);
  are<std::vector<std::string>>(track.warnings);
  const Loop loop{1, 2, Eigen::Isometry3d::Identity()};
  expect(loop.from_ns < loop.to_ns && loop.T_from_to.translation().isZero());

  const Cloud cloud = mapper.cloud();
  expect(!cloud.points.empty() && cloud.intensities.empty());
  save_cloud(cloud, scratch / "demo.ply");
  expect(throws<std::invalid_argument>([&] { save_cloud(cloud, scratch / "demo.txt"); }));
  expect(throws<std::logic_error>([] { Mapper().map(); }));
  save_map(Map::decode(mapper.map().encode()), scratch / "demo.tmap");
  return load_map(scratch / "demo.tmap");
}

}  // namespace

void use_mapping(const std::filesystem::path& tests, const std::filesystem::path& scratch) {
  expect(!load_map(tests / "mapping/yard-v1.tmap").surfels().empty());
  expect(throws<InputError>([] { Map::decode("no map"); }));
  const Georeference bonn{.latitude_deg = 50.7, .longitude_deg = 7.1, .height_m = 60};
  expect(to_geodetic(bonn, bonn.T_enu_map.translation()).isApprox(Eigen::Vector3d(50.7, 7.1, 60), 1e-6));

  const Map map = make_map(scratch);
  expect(!map.georeference() && map.T_base_lidar().translation().z() == 1);
  Localizer first(map, Options::Points{});
  Localizer localizer = std::move(first);
  expect(!localizer.T_map_odom() && !localizer.locked());
  localizer.set_initial_pose(Eigen::Isometry3d::Identity());
  std::vector<Status> statuses;
  follow_demo([&](const Scan& scan, const Estimate& estimate, const Odometry& odometry) {
    statuses.push_back(localizer.add_scan(scan, estimate, odometry).status);
  });
  expect(statuses.front() == Status::kSearching && statuses.back() == Status::kOk);
  expect(localizer.locked() && localizer.T_map_odom().value().translation().norm() < 0.5);
}

}  // namespace release
