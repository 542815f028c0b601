#include "sensors/point_times.hpp"
#include "bindings.hpp"

namespace tharsis::python {
namespace {

using DoubleArray = nb::ndarray<const double, nb::ndim<1>, nb::c_contig, nb::device::cpu>;

nb::object decode(PointTimeDecoder& decoder, const ScanArrays& scan, const DoubleArray& raw) {
  std::vector<float> times_s;
  without_gil([&] { decoder.decode(view_of(scan), {raw.data(), raw.size()}, times_s); });
  const std::size_t count = times_s.size();
  return to_array<float>(std::move(times_s), {count});
}

}  // namespace

void bind_point_times(nb::module_& module) {
  nb::class_<PointTimeDecoder>(module, "PointTimes")
      .def("__init__",
           [](PointTimeDecoder* self, const Config& config) { new (self) PointTimeDecoder(config.input.point_times); })
      .def("accepts",
           [](PointTimeDecoder& decoder, const ScanArrays& scan) { return accepts_times(decoder, view_of(scan)); })
      .def("decode", &decode)
      .def("range_ns",
           [](const PointTimeDecoder& decoder, const ScanArrays& scan, const DoubleArray& raw) {
             return decoder.range_ns(view_of(scan), {raw.data(), raw.size()});
           })
      .def("take_warnings", &PointTimeDecoder::take_warnings);
}

}  // namespace tharsis::python
