#include "bindings.hpp"
#include "cli/command.hpp"
#include "run/run_name.hpp"

namespace tharsis::python {
namespace {

using Path = std::filesystem::path;
/// The first input, which the demo lacks, then the result folder, the point cloud, the map and the grid.
using RunPaths = std::tuple<std::optional<Path>, Path, Path, Path, Path>;
using RowMajorPose = Eigen::Matrix<double, 4, 4, Eigen::RowMajor>;
using TrackArrays =
    std::pair<std::vector<TimeNs>, nb::ndarray<const double, nb::shape<-1, 4, 4>, nb::c_contig, nb::device::cpu>>;

PoseTrack track_of(const TrackArrays& arrays) {
  PoseTrack track{{}, arrays.first};
  for (std::size_t i = 0; i < arrays.second.shape(0); ++i) {
    track.poses.push_back(to_pose(Eigen::Map<const RowMajorPose>(arrays.second.data() + 16 * i)));
  }
  return track;
}

std::string evaluate_to_json(const TrackArrays& estimate, const TrackArrays& truth) {
  RunSummary summary;
  summary.errors = evaluate(track_of(estimate), track_of(truth));
  return to_json(summary);
}

/// Ctrl-C ends the run in order, and is raised once the results are written.
nb::tuple run_recording(Recording& recording, const Config& config, const RunPaths& paths, int threads,
                        nb::handle on_scan, nb::handle on_warning) {
  std::exception_ptr interruption;
  RunOptions options;
  std::optional<Path> input;
  std::tie(input, options.out, options.cloud, options.map, options.grid) = paths;
  options.name = input ? run_name(*input) : "demo";
  options.threads = threads;
  const auto observe = [&](const RunStep& step) {
    try {
      if (PyErr_CheckSignals() != 0) throw nb::python_error();
      if (on_scan.is_none()) return true;
      const nb::object scan = to_python(step.scan);
      const nb::object estimate = nb::cast(Estimate(step.estimate));
      return nb::cast<bool>(surviving_exit([&] { return on_scan(scan, estimate); }));
    } catch (const nb::python_error& error) {
      if (!error.matches(PyExc_KeyboardInterrupt)) throw;
      interruption = std::current_exception();
      return false;
    }
  };
  options.on_scan = [&](const RunStep& step) { return with_gil([&] { return observe(step); }); };
  options.on_warning = [&](const std::string& warning) { with_gil([&] { on_warning(to_text(warning)); }); };
  const RunResult result = without_gil([&] { return run(recording, config, options); });
  if (interruption) std::rethrow_exception(interruption);
  return nb::make_tuple(to_python(result.trajectory), to_json(result.summary), to_python(result.optimized),
                        to_list(result.summary.events), to_list(result.states));
}

/// The local map in the estimate's frame, which is a saved map's once the place in it is found.
std::vector<MapSurfel> surfels_of(const RunStep& step) {
  const Eigen::Isometry3d& T_shown_lidar = step.estimate.T_odom_lidar;
  const Eigen::Isometry3d T_odom_lidar = step.odometry.pose_at(step.estimate.stamp_ns).value_or(T_shown_lidar);
  const Eigen::Isometry3f T_shown_odom = (T_shown_lidar * T_odom_lidar.inverse()).cast<float>();
  std::vector<MapSurfel> surfels = step.odometry.local_map();
  for (MapSurfel& surfel : surfels) {
    surfel.position = T_shown_odom * surfel.position;
    surfel.normal = T_shown_odom.linear() * surfel.normal;
  }
  return surfels;
}

/// Hands a `tharsis._view.View` what it shows.
cli::Viewer open_view(const Path& file) {
  constexpr std::size_t kScansPerMap = 10;
  const auto view = with_python([&] {
    return keep(nb::module_::import_("tharsis._view").attr("View")(file.empty() ? nb::none() : nb::cast(file)));
  });
  const auto show = [view](const RunStep& step) {
    if (step.estimate.skipped) return;
    with_python([&] {
      view->attr("show_scan")(Estimate(step.estimate), to_python(step.odometry.deskew(step.scan)));
      if (step.scans % kScansPerMap == 1) view->attr("show_map")(to_python(surfels_of(step)));
    });
  };
  return {show, [view] { with_python([&] { view->attr("close")(); }); }};
}

std::unique_ptr<Recording> open_extra(const std::vector<Path>& paths, const Config& config, std::string_view refusal) {
  return with_python([&] {
    const nb::object found =
        nb::module_::import_("tharsis._readers").attr("open_extra")(paths, config, to_text(refusal));
    return found.is_none() ? nullptr : nb::cast<std::unique_ptr<Recording>>(found);
  });
}

/// Names and values go as bytes, since they need not be UTF-8.
int run_batch(const cli::Arguments& arguments, const Config& config) {
  const auto bytes_of = [](const std::string& text) { return nb::bytes(text.data(), text.size()); };
  return with_python([&] {
    nb::list inputs;
    nb::list flags;
    for (const Path& input : arguments.inputs) inputs.append(nb::make_tuple(input, bytes_of(run_name(input))));
    for (const auto& [name, value] : arguments.run_flags) {
      flags.append(nb::make_tuple(name, value ? nb::object(bytes_of(*value)) : nb::none()));
    }
    const nb::tuple cluster = nb::make_tuple(to_text(arguments.scheduler), arguments.workers, arguments.threads);
    return nb::cast<int>(nb::module_::import_("tharsis._batch")
                             .attr("command")(inputs, Path(arguments.out.value_or("")), flags, config, cluster));
  });
}

int command(const std::vector<nb::bytes>& arguments) {
  std::vector<std::string> words;
  for (const nb::bytes& argument : arguments) words.emplace_back(argument.c_str(), argument.size());
  return without_gil([&] { return cli::run_command(words, {open_extra, open_view, run_batch}); });
}

}  // namespace

nb::tuple to_python(const PoseTrack& track) {
  std::vector<RowMajorPose> poses;
  for (const Eigen::Isometry3d& pose : track.poses) poses.emplace_back(pose.matrix());
  return nb::make_tuple(to_array<TimeNs>(track.stamps_ns, {track.stamps_ns.size()}),
                        to_array<double>(std::move(poses), {track.poses.size(), 4, 4}));
}

void bind_runs(nb::module_& module) {
  module.def("run", &run_recording, nb::arg(), nb::arg(), nb::arg(), nb::arg(), nb::arg().none(), nb::arg());
  module.def("read_trajectory", [](const Path& path) {
    std::vector<std::string> warnings;
    const PoseTrack track = read_trajectory(path, warnings);
    return nb::make_tuple(to_python(track), warnings);
  });
  module.def("evaluate", &evaluate_to_json);
  module.def("command", &command);
}

}  // namespace tharsis::python
