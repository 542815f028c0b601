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
  nb::object thickness = nb::none();
  if (track.thickness) thickness = nb::make_tuple(track.thickness->before_m, track.thickness->after_m);
  return nb::make_tuple(to_python(track.trajectory), loops, georeference_fields(track.georeference), track.fixes_used,
                        track.fixes_rejected, thickness, track.map_links, track.warnings);
}

nb::tuple grid_fields(Mapper& mapper) {
  OccupancyGrid grid = without_gil([&] { return mapper.grid(); });
  return nb::make_tuple(to_array<std::int8_t>(std::move(grid.cells), {grid.height, grid.width}), grid.cell_m,
                        nb::make_tuple(grid.origin_m.x(), grid.origin_m.y()),
                        Eigen::Matrix4d(grid.T_grid_map.matrix()));
}

template <class Number, class Shape>
using Packed = nb::ndarray<const Number, Shape, nb::c_contig, nb::device::cpu>;

template <class Number>
std::vector<Eigen::Matrix<Number, 3, 1>> points_of(const Packed<Number, nb::shape<-1, 3>>& array) {
  std::vector<Eigen::Matrix<Number, 3, 1>> points;
  points.reserve(array.shape(0));
  for (std::size_t i = 0; i < array.shape(0); ++i) points.emplace_back(array.data() + 3 * i);
  return points;
}

void bind_files(nb::module_& module) {
  module.def("save_grid", [](const Packed<std::int8_t, nb::ndim<2>>& cells, double cell_m, double x_m, double y_m,
                             const std::filesystem::path& path) {
    without_gil([&] {
      save_grid({cell_m, {x_m, y_m}, cells.shape(1), cells.shape(0), {cells.data(), cells.data() + cells.size()}},
                path);
    });
  });
  module.def(
      "save_cloud",
      [](const Packed<float, nb::shape<-1, 3>>& points, const FloatArray& intensities,
         const std::optional<std::tuple<double, double, double, Eigen::Matrix4d>>& earth,
         const std::filesystem::path& path) {
        without_gil([&] {
          const Cloud cloud{points_of<float>(points), {intensities.data(), intensities.data() + intensities.size()}};
          if (!earth) return save_cloud(cloud, path);
          const auto& [latitude_deg, longitude_deg, height_m, T_enu_map] = *earth;
          save_cloud(cloud, {latitude_deg, longitude_deg, height_m, to_pose(T_enu_map)}, path);
        });
      },
      nb::arg(), nb::arg(), nb::arg().none(), nb::arg());
}

void bind_mapper(nb::module_& module) {
  nb::class_<Mapper>(module, "Mapper")
      .def(
          "__init__",
          [](Mapper* self, const Config& config, bool loops, bool refine, std::optional<double> cloud_voxel_m,
             bool cloud_keeps_moving, const std::optional<std::tuple<double, double, double>>& grid) {
            MappingOptions options{.loops = loops, .map = true, .cloud = cloud_voxel_m.has_value()};
            options.cloud_voxel_m = cloud_voxel_m.value_or(options.cloud_voxel_m);
            options.cloud_keeps_moving = cloud_keeps_moving;
            options.refine = refine;
            if (grid) options.grid = GridOptions{std::get<0>(*grid), std::get<1>(*grid), std::get<2>(*grid)};
            new (self) Mapper(options, config.odometry.scan);
          },
          nb::arg(), nb::arg(), nb::arg(), nb::arg().none(), nb::arg(), nb::arg().none())
      .def(
          "extend",
          [](Mapper& self, const Map& map, const std::optional<Eigen::Matrix4d>& pose) {
            self.extend(map, pose ? std::optional(to_pose(*pose)) : std::nullopt);
          },
          nb::arg(), nb::arg().none())
      .def("localized",
           [](const Mapper& self) {
             return self.localizer() != nullptr ? std::optional(self.localizer()->estimate()) : std::nullopt;
           })
      .def("grid", &grid_fields)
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
      .def_static("load", [](const std::filesystem::path& path) { return without_gil([&] { return load_map(path); }); })
      .def_static("from_points",
                  [](const Packed<double, nb::shape<-1, 3>>& points) {
                    return without_gil([&] { return Map::from_points(points_of<double>(points)); });
                  })
      .def("save", &save_map)
      .def("georeference", [](const Map& self) { return georeference_fields(self.georeference()); })
      .def("T_base_lidar", [](const Map& self) { return Eigen::Matrix4d(self.T_base_lidar().matrix()); })
      .def("surfels", [](const Map& self) { return to_python(self.surfels()); });

  bind_mapper(module);
  bind_files(module);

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
