#pragma once

#include <nanobind/eigen/dense.h>
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/filesystem.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/string_view.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/unique_ptr.h>
#include <nanobind/stl/vector.h>

#include "gil.hpp"
#include "io/cloud/point_layout.hpp"
#include "tharsis/run.hpp"

// The module `_core` is private. The package around it checks arguments and gives the public names.
namespace tharsis::python {

namespace nb = nanobind;

void bind_scans(nb::module_& module);
void bind_point_times(nb::module_& module);
void bind_estimate(nb::module_& module);
void bind_odometry(nb::module_& module);
void bind_mapping(nb::module_& module);
void bind_recordings(nb::module_& module);
void bind_runs(nb::module_& module);

using PointArray = nb::ndarray<const float, nb::shape<-1, 3>, nb::device::cpu>;
using FloatArray = nb::ndarray<const float, nb::ndim<1>, nb::c_contig, nb::device::cpu>;

/// The fields of `tharsis.Scan`: stamp, points, times and intensities.
using ScanArrays = std::tuple<TimeNs, PointArray, FloatArray, FloatArray>;

/// Refers to the arrays' memory.
ScanView view_of(const ScanArrays& scan);

/// The fields of `tharsis.Scan`, in memory that Python owns.
nb::tuple to_python(Scan scan);

/// Fills the points, the intensities and `extras` from a `tharsis._scans.Packed`.
void unpack(nb::handle packed, Scan& scan, io::CloudExtras& extras);

/// The bytes of an array of `tharsis.SURFEL`.
nb::object to_python(std::vector<MapSurfel> surfels);
nb::object to_python(std::vector<Eigen::Vector3f> points);

/// The stamps, which may be none, and the poses as N x 4 x 4.
nb::tuple to_python(const PoseTrack& track);

/// The fields of `tharsis.Event` and of `tharsis.InertialState`.
nb::tuple to_python(const Event& event);
nb::tuple to_python(const InertialState& state);

template <class Item>
nb::list to_list(const std::vector<Item>& items) {
  nb::list list;
  for (const Item& item : items) list.append(to_python(item));
  return list;
}

/// Throws std::invalid_argument unless the matrix is a rigid motion.
Eigen::Isometry3d to_pose(const Eigen::Matrix4d& matrix);

/// Messages hold file names, which need not be valid UTF-8.
nb::str to_text(std::string_view bytes);

/// An array of `Number` over the vector's memory.
template <class Number, class Element>
nb::object to_array(std::vector<Element> values, std::initializer_list<std::size_t> shape) {
  auto* owned = new std::vector<Element>(std::move(values));
  const nb::capsule owner(owned, [](void* vector) noexcept { delete static_cast<std::vector<Element>*>(vector); });
  owned->reserve(1);  // NumPy wants an address even for no values.
  return nb::cast(nb::ndarray<nb::numpy, Number>(owned->data(), shape, owner));
}

/// Keeps a Python object for C++ code that does not hold the GIL.
inline std::shared_ptr<nb::object> keep(nb::handle object) {
  return {new nb::object(nb::borrow(object)), [](const nb::object* kept) { with_gil([kept] { delete kept; }); }};
}

/// Calls into Python from any thread, and gives its errors their C++ types, so that the command reports them in one
/// line.
template <class Function>
auto with_python(Function&& function) {
  return with_gil([&] {
    try {
      return std::forward<Function>(function)();
    } catch (const nb::python_error& error) {
      const nb::module_ core = nb::module_::import_("tharsis._core");
      const auto message = [&] {
        const nb::bytes bytes(nb::str(error.value()).attr("encode")("utf-8", "replace"));
        return std::string(bytes.c_str());
      };
      if (error.matches(core.attr("InputError"))) throw InputError(message());
      if (error.matches(core.attr("OutputError"))) throw OutputError(message());
      throw;
    }
  });
}

}  // namespace tharsis::python
