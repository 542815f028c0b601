#include <algorithm>
#include <limits>

#include "bindings.hpp"

namespace tharsis::python {
namespace {

using DoubleArray = nb::ndarray<const double, nb::ndim<1>, nb::c_contig, nb::device::cpu>;

/// The least and the greatest value, at the speed of memory.
std::array<float, 2> extremes(std::span<const float> values) {
  using Lanes = Eigen::Array<float, 16, 1>;
  constexpr std::size_t kLanes = Lanes::SizeAtCompileTime;
  Lanes low = Lanes::Constant(std::numeric_limits<float>::infinity());
  Lanes high = -low;
  for (; values.size() >= kLanes; values = values.subspan(kLanes)) {
    const Lanes block = Lanes::Map(values.data());
    low = low.min(block);
    high = high.max(block);
  }
  std::array ends = {low.minCoeff(), high.maxCoeff()};
  for (const float value : values) ends = {std::min(ends[0], value), std::max(ends[1], value)};
  return ends;
}

/// Whether the scan's times need no decoding; if so, the decoder has counted the scan. Decoding shifts and scales the
/// times by their range, so what leaves the earliest and the latest point as they are leaves all the others too.
bool accepts_times(PointTimeDecoder& decoder, const ScanArrays& arrays) {
  const ScanView scan = view_of(arrays);
  if (scan.times_s.empty()) return false;
  const std::array ends = extremes(scan.times_s);
  const auto shows = [&](std::size_t i, float time_s) {
    return scan.times_s[i] == time_s && scan.point(i).squaredNorm() > 0;
  };
  std::size_t first = 0;
  std::size_t last = scan.size - 1;
  while (first < scan.size && !shows(first, ends[0])) ++first;
  while (last > 0 && !shows(last, ends[1])) --last;
  if (first == scan.size || !shows(last, ends[1])) return false;

  const Scan two_points{scan.stamp_ns, {scan.point(first), scan.point(last)}, {}, {}};
  PointTimeDecoder trial = decoder;
  std::vector<float> decoded;
  trial.decode(two_points, std::array<double, 2>{ends[0], ends[1]}, decoded);
  if (!std::ranges::equal(decoded, ends)) return false;
  decoder = std::move(trial);
  return true;
}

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
      .def("accepts", &accepts_times)
      .def("decode", &decode)
      .def("range_ns",
           [](const PointTimeDecoder& decoder, const ScanArrays& scan, const DoubleArray& raw) {
             return decoder.range_ns(view_of(scan), {raw.data(), raw.size()});
           })
      .def("take_warnings", &PointTimeDecoder::take_warnings);
}

}  // namespace tharsis::python
