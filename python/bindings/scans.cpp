#include <algorithm>

#include "bindings.hpp"

namespace tharsis::python {
namespace {

io::Scalar scalar_named(const std::string& name) {
  for (int index = 0; index <= static_cast<int>(io::Scalar::kUint64); ++index) {
    if (io::name_of(static_cast<io::Scalar>(index)) == name) return static_cast<io::Scalar>(index);
  }
  throw std::invalid_argument("a field of a point cannot be " + name);
}

nb::tuple unpack_to_arrays(nb::handle packed, const std::string& time_field) {
  Scan scan;
  io::CloudExtras extras;
  extras.wanted_time_field = time_field;
  try {
    unpack(packed, scan, extras);
  } catch (const InputError& error) {
    throw std::invalid_argument(error.what());
  }
  const std::size_t times = extras.raw_times.size();
  return nb::make_tuple(to_python(std::move(scan)), to_array<double>(std::move(extras.raw_times), {times}),
                        to_text(io::passed_field_warning(extras)));
}

}  // namespace

ScanView view_of(const ScanArrays& scan) {
  const auto& [stamp_ns, points, times_s, intensities] = scan;
  ScanView view;
  view.stamp_ns = stamp_ns;
  view.xyz = points.data();
  view.size = points.shape(0);
  if (view.size > 0 && (points.stride(1) != 1 || (view.size > 1 && points.stride(0) < 3))) {
    throw std::invalid_argument("the x, y and z of a point must lie side by side");
  }
  if (view.size > 1) view.stride = points.stride(0);
  view.times_s = {times_s.data(), times_s.size()};
  view.intensities = {intensities.data(), intensities.size()};
  for (const std::size_t count : {times_s.size(), intensities.size()}) {
    if (count != 0 && count != view.size) {
      throw std::invalid_argument("a scan needs one time and one intensity for each point, or none");
    }
  }
  return view;
}

nb::tuple to_python(Scan scan) {
  const std::array counts = {scan.points.size(), scan.times_s.size(), scan.intensities.size()};
  return nb::make_tuple(scan.stamp_ns, to_array<float>(std::move(scan.points), {counts[0], 3}),
                        to_array<float>(std::move(scan.times_s), {counts[1]}),
                        to_array<float>(std::move(scan.intensities), {counts[2]}));
}

void unpack(nb::handle packed, Scan& scan, io::CloudExtras& extras) {
  using Bytes = nb::ndarray<const std::uint8_t, nb::ndim<1>, nb::c_contig, nb::device::cpu>;
  using Field = std::tuple<std::string, std::string, std::size_t, std::size_t>;
  const auto [bytes, fields, count, point_bytes] =
      nb::cast<std::tuple<Bytes, std::vector<Field>, std::size_t, std::size_t>>(packed);
  extras.fields.clear();
  for (const auto& [name, type, offset, values] : fields)
    extras.fields.push_back({name, scalar_named(type), offset, point_bytes, values});
  const io::PointBlock block{{reinterpret_cast<const char*>(bytes.data()), bytes.size()}, count};
  without_gil([&] { io::decode_points(block, scan, extras); });
}

void bind_scans(nb::module_& module) {
  module.def("unpack", &unpack_to_arrays);
  module.def("end_time_ns", [](const ScanArrays& scan) { return end_time_ns(view_of(scan)); });
}

}  // namespace tharsis::python
