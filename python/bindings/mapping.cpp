#include "bindings.hpp"
#include "tharsis/map_files.hpp"

namespace tharsis::python {
namespace {

nb::object georeference_fields(const std::optional<Georeference>& found) {
  if (!found) return nb::none();
  return nb::make_tuple(found->latitude_deg, found->longitude_deg, found->height_m,
                        Eigen::Matrix4d(found->T_enu_map.matrix()));
}

nb::tuple optimize(Mapper& mapper) {
  const OptimizedTrack track = without_gil([&] { return mapper.optimize(); });
  nb::list loops;
  for (const Loop& loop : track.loops) {
    loops.append(nb::make_tuple(loop.from_ns, loop.to_ns, Eigen::Matrix4d(loop.T_from_to.matrix())));
  }
  return nb::make_tuple(to_python(track.trajectory), loops, georeference_fields(track.georeference), track.fixes_used,
                        track.fixes_rejected, track.warnings);
}

void bind_mapper(nb::module_& module) {
  nb::class_<Mapper>(module, "Mapper")
      .def(
          "__init__",
          [](Mapper* self, const Config& config, bool loops, std::optional<double> cloud_voxel_m,
             bool cloud_keeps_moving) {
            MappingOptions options;
            options.loops = loops;
            options.map = true;
            options.cloud = cloud_voxel_m.has_value();
            options.cloud_voxel_m = cloud_voxel_m.value_or(options.cloud_voxel_m);
            options.cloud_keeps_moving = cloud_keeps_moving;
            new (self) Mapper(options, config.odometry.scan);
          },
          nb::arg(), nb::arg(), nb::arg().none(), nb::arg())
      .def("set_base_frame", [](Mapper& self, const Eigen::Matrix4d& pose) { self.set_base_frame(to_pose(pose)); })
      .def("set_gnss_antenna", &Mapper::set_gnss_antenna)
      .def("add_gnss",
           [](Mapper& self, TimeNs stamp_ns, double latitude_deg, double longitude_deg, double height_m,
              const Eigen::Matrix3d& covariance_m2) {
             self.add_gnss({stamp_ns, latitude_deg, longitude_deg, height_m, covariance_m2});
           })
      .def(
          "add_frame",
          [](Mapper& self, const Frame& frame, const std::optional<ScanArrays>& scan) {
            without_gil([&] { self.add_frame(frame, scan ? view_of(*scan) : ScanView()); });
          },
          nb::arg(), nb::arg().none())
      .def("optimize", &optimize)
      .def("map", [](Mapper& self) { return without_gil([&] { return self.map(); }); })
      .def("cloud", [](Mapper& self) {
        Cloud cloud = without_gil([&] { return self.cloud(); });
        const std::size_t count = cloud.intensities.size();
        return nb::make_tuple(to_python(std::move(cloud.points)),
                              to_array<float>(std::move(cloud.intensities), {count}));
      });
}

}  // namespace

void bind_mapping(nb::module_& module) {
  nb::class_<Map>(module, "Map")
      .def_static("load", &load_map)
      .def("save", &save_map)
      .def("georeference", [](const Map& self) { return georeference_fields(self.georeference()); })
      .def("T_base_lidar", [](const Map& self) { return Eigen::Matrix4d(self.T_base_lidar().matrix()); })
      .def("surfels", [](const Map& self) { return to_python(self.surfels()); });

  bind_mapper(module);

  nb::class_<Localizer>(module, "Localizer")
      .def("__init__", [](Localizer* self, const Map& map,
                          const Config& config) { new (self) Localizer(map, config.odometry.scan); })
      .def("set_initial_pose",
           [](Localizer& self, const Eigen::Matrix4d& pose) { self.set_initial_pose(to_pose(pose)); })
      .def("add_frame",
           [](Localizer& self, const Frame& frame) { return without_gil([&] { return self.add_frame(frame); }); })
      .def("T_map_odom",
           [](const Localizer& self) -> std::optional<Eigen::Matrix4d> {
             const auto pose = self.T_map_odom();
             return pose ? std::optional(pose->matrix()) : std::nullopt;
           })
      .def("locked", &Localizer::locked);
}

}  // namespace tharsis::python
