#include "bindings.hpp"
#include "run/level.hpp"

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

/// An odometer that is not finite is none.
void add_wheels(Odometry& odometry, const Stamps& stamps_ns, const Readings& twists, const Readings& odometers) {
  if (twists.shape(0) != stamps_ns.size() || odometers.shape(0) != stamps_ns.size()) {
    throw std::invalid_argument("each stamp of the wheels needs one twist, and one odometer if any has");
  }
  for (std::size_t i = 0; i < stamps_ns.size(); ++i) {
    const Eigen::Vector3d odometer(odometers.data() + 3 * i);
    odometry.add_wheels({stamps_ns(i),
                         {twists(i, 0), twists(i, 1)},
                         twists(i, 2),
                         odometer.allFinite() ? std::optional(odometer) : std::nullopt});
  }
}

nb::list other_lidars(const Odometry& odometry) {
  nb::list lidars;
  for (const OtherLidar& lidar : odometry.other_lidars()) {
    lidars.append(nb::make_tuple(to_text(lidar.name), Eigen::Matrix4d(lidar.T_lidar_other.matrix()), lidar.observed));
  }
  return lidars;
}

template <class Source>
std::optional<Eigen::Matrix3d> R_level_odom_of(const Source& source) {
  const auto rotation = source.R_level_odom();
  return rotation ? std::optional(rotation->toRotationMatrix()) : std::nullopt;
}

/// What `--level` applies to the poses of this base frame.
Eigen::Matrix3d level_rotation(const Eigen::Matrix3d& R_level_odom, const Eigen::Matrix4d& T_base_lidar) {
  return without_heading(levelling_of_base(Eigen::Quaterniond(R_level_odom), to_pose(T_base_lidar))).toRotationMatrix();
}

nb::object state_at(const Odometry& odometry, TimeNs imu_stamp_ns) {
  const std::optional<InertialState> state = odometry.state_at(imu_stamp_ns);
  if (!state) return nb::none();
  return to_python(*state);
}

nb::object imu_calibration(const Odometry& odometry) {
  const std::optional<ImuCalibration> found = odometry.imu_calibration();
  if (!found) return nb::none();
  return nb::make_tuple(Eigen::Matrix4d(found->T_lidar_imu.matrix()), found->time_offset_s, found->rotation_observed,
                        found->lever_arm_observed, found->time_offset_observed);
}

void bind_frame(nb::module_& module) {
  nb::class_<Frame>(module, "Frame")
      .def("estimate", &Frame::estimate, nb::rv_policy::copy)
      .def("points", [](const Frame& self) { return to_python(self.points()); })
      .def("deskew", [](const Frame& self, const ScanArrays& scan) { return to_python(self.deskew(view_of(scan))); })
      .def("joined_scan",
           [](const Frame& self) -> nb::object {
             return self.joined_scan() != nullptr ? nb::object(to_python(*self.joined_scan())) : nb::none();
           })
      .def("revised_start", &Frame::revised_start)
      .def("motion_covariance", &Frame::motion_covariance)
      .def("R_level_odom", &R_level_odom_of<Frame>);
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
  bind_frame(module);
  module.def("level_rotation", &level_rotation);
  module.attr("IMU_LOOKAHEAD_NS") = Odometry::kImuLookaheadNs;
  nb::class_<Odometry>(module, "Odometry")
      .def("__init__",
           [](Odometry* self, const Config& config, int threads) { new (self) Odometry(config.odometry, threads); })
      .def("set_imu_mounting",
           [](Odometry& self, const Eigen::Matrix4d& pose) { self.set_imu_mounting(to_pose(pose)); })
      .def("set_imu_time_offset", &Odometry::set_imu_time_offset)
      .def("add_imu", &add_imu)
      .def("awaits_imu", &Odometry::awaits_imu)
      .def("add_scan", [](Odometry& self,
                          const ScanArrays& scan) { return without_gil([&] { return self.add_scan(view_of(scan)); }); })
      .def("set_wheel_mounting",
           [](Odometry& self, const Eigen::Matrix4d& pose) { self.set_wheel_mounting(to_pose(pose)); })
      .def("add_wheels", &add_wheels)
      .def("wheel_scale", &Odometry::wheel_scale)
      .def("add_lidar",
           [](Odometry& self, const std::string& name, const Eigen::Matrix4d& pose) {
             return self.add_lidar({name, to_pose(pose)});
           })
      .def("add_other_scan",
           [](Odometry& self, int lidar, const ScanArrays& scan) { self.add_other_scan(lidar, view_of(scan)); })
      .def("missing_scan_ns", &Odometry::missing_scan_ns)
      .def("other_lidars", &other_lidars)
      .def("revised_start", &Odometry::revised_start)
      .def("pose_at",
           [](const Odometry& self, TimeNs stamp_ns) -> std::optional<Eigen::Matrix4d> {
             const auto pose = self.pose_at(stamp_ns);
             return pose ? std::optional(pose->matrix()) : std::nullopt;
           })
      .def("motion_covariance", &Odometry::motion_covariance)
      .def("R_level_odom", &R_level_odom_of<Odometry>)
      .def("local_map", [](const Odometry& self) { return to_python(self.local_map()); })
      .def("frame", &Odometry::frame)
      .def("state_at", &state_at)
      .def("imu_calibration", &imu_calibration)
      .def("take_events", [](Odometry& self) { return to_list(self.take_events()); })
      .def("ongoing_events", [](const Odometry& self) { return to_list(self.ongoing_events()); })
      .def("take_warnings", &Odometry::take_warnings);
}

}  // namespace tharsis::python
