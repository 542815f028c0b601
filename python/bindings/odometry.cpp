#include "bindings.hpp"

namespace tharsis::python {
namespace {

using Stamps = nb::ndarray<const TimeNs, nb::ndim<1>, nb::c_contig, nb::device::cpu>;
using Readings = nb::ndarray<const double, nb::shape<-1, 3>, nb::c_contig, nb::device::cpu>;

void add_imu(Odometry& odometry, const Stamps& stamps_ns, const Readings& gyro, const Readings& accelerometer) {
  if (gyro.shape(0) != stamps_ns.size() || accelerometer.shape(0) != stamps_ns.size()) {
    throw std::invalid_argument("each IMU stamp needs one angular velocity and one acceleration");
  }
  for (std::size_t i = 0; i < stamps_ns.size(); ++i) {
    odometry.add_imu(
        {stamps_ns(i), Eigen::Vector3d(gyro.data() + 3 * i), Eigen::Vector3d(accelerometer.data() + 3 * i)});
  }
}

/// All that Python sees of an estimate, but for its status.
template <class Visit>
void for_each_field(Estimate& estimate, const Visit& visit) {
  visit("stamp_ns", estimate.stamp_ns);
  visit("pose", estimate.T_odom_lidar.matrix());
  visit("twist", estimate.twist);
  visit("twist_covariance", estimate.twist_covariance);
  visit("covariance", estimate.covariance);
  visit("provisional", estimate.provisional);
  visit("skipped", estimate.skipped);
  visit("keyframe", estimate.keyframe);
  visit("points", estimate.points);
  visit("surfels", estimate.surfels);
  visit("matches", estimate.matches);
  visit("kappa", estimate.kappa);
}

nb::dict state_of(Estimate& estimate) {
  nb::dict state;
  state["status"] = static_cast<int>(estimate.status);
  for_each_field(estimate,
                 [&](const char* name, const auto& field) { state[name] = nb::cast(field, nb::rv_policy::copy); });
  return state;
}

/// By name, so that a pickle stays readable when fields are added.
void restore(Estimate* self, const nb::dict& state) {
  Estimate& estimate = *new (self) Estimate();
  estimate.status = static_cast<Status>(nb::cast<int>(state["status"]));
  for_each_field(estimate, [&]<class Field>(const char* name, Field& field) {
    if (state.contains(name)) field = nb::cast<Field>(state[name]);
  });
}

Estimate estimate_in_base_frame(const Estimate& estimate, nb::handle T_base_lidar) {
  const nb::object as_pose = nb::module_::import_("tharsis._odometry").attr("as_pose");
  const nb::object matrix = surviving_exit([&] { return as_pose(T_base_lidar); });
  return in_base_frame(estimate, to_pose(nb::cast<Eigen::Matrix4d>(matrix)));
}

void bind_estimate(nb::module_& module) {
  constexpr nb::rv_policy kCopy = nb::rv_policy::copy;
  nb::class_<Estimate>(
      module, "Estimate",
      "What is known once a scan has been processed. `odom` is the LiDAR's frame at the first estimate.")
      .def_ro("stamp_ns", &Estimate::stamp_ns, "When the pose holds: the sweep's end, or a rigid scan's stamp.")
      .def_prop_ro(
          "pose", [](const Estimate& self) { return Eigen::Matrix4d(self.T_odom_lidar.matrix()); }, kCopy,
          "T_odom_lidar, as a 4x4 matrix.")
      .def_prop_ro(
          "status", [](const Estimate& self) { return to_string(self.status); },
          "'ok', 'degenerate', 'predicted', 'lost' or 'searching'.")
      .def_ro("twist", &Estimate::twist, kCopy, "Linear (m/s), then angular (rad/s) velocity, in the LiDAR's frame.")
      .def_ro("twist_covariance", &Estimate::twist_covariance, kCopy, "Of the twist, 6x6.")
      .def_ro("covariance", &Estimate::covariance, kCopy,
              "Of the pose relative to the first, 6x6: x, y, z, then rotation about the fixed axes of `odom`.")
      .def_ro("provisional", &Estimate::provisional, "Start-up may still revise it: see `Odometry.revised_start`.")
      .def_ro("skipped", &Estimate::skipped,
              "The stamp repeated or went back. The other fields are the last estimate's.")
      .def_ro("keyframe", &Estimate::keyframe, "The map grew at this scan.")
      .def_ro("points", &Estimate::points, "Points left after cleaning and thinning.")
      .def_ro("surfels", &Estimate::surfels, "Surfels made of them.")
      .def_ro("matches", &Estimate::matches, "Surfels that fit the map.")
      .def_ro("kappa", &Estimate::kappa, "Condition number of the matched normals' covariance.")
      .def("in_base_frame", &estimate_in_base_frame, nb::arg("T_base_lidar"),
           "The same for a frame that is rigidly joined to the LiDAR.")
      .def("__getstate__", &state_of)
      .def("__setstate__", &restore)
      .def("__repr__", [](const Estimate& self) {
        const Eigen::Vector3d position = self.T_odom_lidar.translation();
        return nb::str("<Estimate at {} ns: {}, position ({:.3f}, {:.3f}, {:.3f})>")
            .format(self.stamp_ns, to_string(self.status), position.x(), position.y(), position.z());
      });
}

}  // namespace

Eigen::Isometry3d to_pose(const Eigen::Matrix4d& matrix) {
  const Eigen::Matrix3d rotation = matrix.topLeftCorner<3, 3>();
  if (!matrix.allFinite() || !matrix.row(3).isApprox(Eigen::RowVector4d::UnitW()) || !rotation.isUnitary(1e-3) ||
      rotation.determinant() < 0) {
    throw std::invalid_argument("a pose must be a 4x4 matrix with a rotation, a translation and a last row of 0 0 0 1");
  }
  Eigen::Isometry3d pose(matrix);
  if (!rotation.isUnitary(1e-12)) pose.linear() = Eigen::Quaterniond(rotation).normalized().toRotationMatrix();
  return pose;
}

nb::object to_python(std::vector<MapSurfel> surfels) {
  static_assert(sizeof(MapSurfel) == 32, "tharsis.SURFEL has the same layout");
  const std::size_t bytes = surfels.size() * sizeof(MapSurfel);
  return to_array<std::uint8_t>(std::move(surfels), {bytes});
}

nb::object to_python(std::vector<Eigen::Vector3f> points) {
  const std::size_t count = points.size();
  return to_array<float>(std::move(points), {count, 3});
}

void bind_odometry(nb::module_& module) {
  bind_estimate(module);
  module.attr("IMU_LOOKAHEAD_NS") = Odometry::kImuLookaheadNs;
  nb::class_<Odometry>(module, "Odometry")
      .def("__init__",
           [](Odometry* self, const Config& config, int threads) { new (self) Odometry(config.odometry, threads); })
      .def("set_imu_mounting",
           [](Odometry& self, const Eigen::Matrix4d& pose) { self.set_imu_mounting(to_pose(pose)); })
      .def("add_imu", &add_imu)
      .def("add_scan", [](Odometry& self,
                          const ScanArrays& scan) { return without_gil([&] { return self.add_scan(view_of(scan)); }); })
      .def("revised_start", &Odometry::revised_start)
      .def("pose_at",
           [](const Odometry& self, TimeNs stamp_ns) -> std::optional<Eigen::Matrix4d> {
             const auto pose = self.pose_at(stamp_ns);
             return pose ? std::optional(pose->matrix()) : std::nullopt;
           })
      .def("motion_covariance", &Odometry::motion_covariance)
      .def("R_level_odom",
           [](const Odometry& self) -> std::optional<Eigen::Matrix3d> {
             const auto rotation = self.R_level_odom();
             return rotation ? std::optional(rotation->toRotationMatrix()) : std::nullopt;
           })
      .def("deskew", [](const Odometry& self, const ScanArrays& scan) { return to_python(self.deskew(view_of(scan))); })
      .def("local_map", [](const Odometry& self) { return to_python(self.local_map()); })
      .def("take_warnings", &Odometry::take_warnings);
}

}  // namespace tharsis::python
