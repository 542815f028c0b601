#include "bindings.hpp"

namespace tharsis::python {
namespace {

/// All that Python sees of an estimate, but for its enumerations.
template <class Visit>
void for_each_field(Estimate& estimate, const Visit& visit) {
  visit("stamp_ns", estimate.stamp_ns);
  visit("scan_stamp_ns", estimate.scan_stamp_ns);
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
  visit("wheels_fused", estimate.wheels_fused);
  visit("intensity_fused", estimate.intensity_fused);
  visit("parts", estimate.parts);
  visit("replaces_first", estimate.replaces_first);
}

nb::dict state_of(Estimate& estimate) {
  nb::dict state;
  state["status"] = static_cast<int>(estimate.status);
  state["reason"] = static_cast<int>(estimate.reason);
  state["imu"] = static_cast<int>(estimate.imu);
  for_each_field(estimate,
                 [&](const char* name, const auto& field) { state[name] = nb::cast(field, nb::rv_policy::copy); });
  return state;
}

/// By name, so that a pickle stays readable when fields are added.
void restore(Estimate* self, const nb::dict& state) {
  Estimate& estimate = *new (self) Estimate();
  estimate.status = static_cast<Status>(nb::cast<int>(state["status"]));
  if (state.contains("reason")) estimate.reason = static_cast<Reason>(nb::cast<int>(state["reason"]));
  if (state.contains("imu")) estimate.imu = static_cast<ImuUse>(nb::cast<int>(state["imu"]));
  for_each_field(estimate, [&]<class Field>(const char* name, Field& field) {
    if (state.contains(name)) field = nb::cast<Field>(state[name]);
  });
}

Estimate estimate_in_base_frame(const Estimate& estimate, nb::handle T_base_lidar) {
  const nb::object as_pose = nb::module_::import_("tharsis._odometry").attr("as_pose");
  const nb::object matrix = surviving_exit([&] { return as_pose(T_base_lidar); });
  return in_base_frame(estimate, to_pose(nb::cast<Eigen::Matrix4d>(matrix)));
}

}  // namespace

void bind_estimate(nb::module_& module) {
  constexpr nb::rv_policy kCopy = nb::rv_policy::copy;
  nb::class_<Estimate>(
      module, "Estimate",
      "What is known once a scan has been processed. `odom` is the LiDAR's frame at the first estimate.")
      .def_ro("stamp_ns", &Estimate::stamp_ns, "When the pose holds: the sweep's end, or a rigid scan's stamp.")
      .def_ro("scan_stamp_ns", &Estimate::scan_stamp_ns, "The scan's own stamp, which no revision changes.")
      .def_prop_ro(
          "pose", [](const Estimate& self) { return Eigen::Matrix4d(self.T_odom_lidar.matrix()); }, kCopy,
          "T_odom_lidar, as a 4x4 matrix.")
      .def_prop_ro(
          "status", [](const Estimate& self) { return to_string(self.status); },
          "'ok', 'degenerate', 'predicted', 'lost' or 'searching'.")
      .def_prop_ro(
          "reason", [](const Estimate& self) { return to_string(self.reason); },
          "Why the status is not 'ok', such as 'open_direction'. Empty if it is.")
      .def_prop_ro(
          "imu", [](const Estimate& self) { return to_string(self.imu); },
          "The IMU's part: 'none', 'fused', 'gyro_only', 'accelerometer_only', 'missing' or 'validating'.")
      .def_ro("wheels_fused", &Estimate::wheels_fused, "The wheels took part, since a direction was open.")
      .def_ro("intensity_fused", &Estimate::intensity_fused, "The intensity fixed a direction that was open.")
      .def_ro("twist", &Estimate::twist, kCopy, "Linear (m/s), then angular (rad/s) velocity, in the LiDAR's frame.")
      .def_ro("twist_covariance", &Estimate::twist_covariance, kCopy, "Of the twist, 6x6.")
      .def_ro("covariance", &Estimate::covariance, kCopy,
              "Of the pose relative to the first, 6x6: x, y, z, then rotation about the fixed axes of `odom`.")
      .def_ro("provisional", &Estimate::provisional, "Start-up may still revise it: see `Odometry.revised_start`.")
      .def_ro("parts", &Estimate::parts, "The clouds that were joined into this sweep; 0 while the rest is awaited.")
      .def_ro("replaces_first", &Estimate::replaces_first, "The first cloud was a part of this sweep: drop its pose.")
      .def_ro("skipped", &Estimate::skipped,
              "The stamp repeated or went back. The other fields are the last estimate's.")
      .def_ro("keyframe", &Estimate::keyframe, "The map grew at this scan.")
      .def_ro("points", &Estimate::points, "Points left after cleaning and downsampling.")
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

nb::tuple to_python(const Event& event) {
  return nb::make_tuple(event.kind, event.start_ns, event.end_ns, to_text(event.text));
}

nb::tuple to_python(const InertialState& state) {
  return nb::make_tuple(state.stamp_ns, Eigen::Matrix4d(state.T_odom_lidar.matrix()), Vector6d(state.twist),
                        Eigen::Vector3d(state.gyro_bias_rad_s), Eigen::Vector3d(state.accel_bias_m_s2));
}

}  // namespace tharsis::python
