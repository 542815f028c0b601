// Each kernel, and each pass around it, on a scan's worth of data.
#include <benchmark/benchmark.h>

#include <random>

#include "estimator/surfelizer.hpp"
#include "sensors/sweep.hpp"
#include "surfel/bin_kernel.hpp"

namespace tharsis {
namespace {

/// A 128-beam scan of a hall, its sweep, and a map of it.
struct Hall {
  Hall() {
    std::mt19937 random(1);
    std::normal_distribution<float> noise(0, 0.02F);
    for (int i = 0; i < 128 * 1024; ++i) {
      const int column = i / 128;
      const float azimuth = 0.006136F * static_cast<float>(column);
      const Eigen::Vector3f ray(std::cos(azimuth), std::sin(azimuth), static_cast<float>(i % 128 - 64) / 64);
      const float scale = 1 / ray.cwiseQuotient(Eigen::Vector3f(28.1F, 13.1F, 4.4F)).lpNorm<Eigen::Infinity>();
      scan.points.emplace_back(ray * (scale + noise(random)));
      scan.times_s.push_back(1e-4F * static_cast<float>(column));
    }
    for (int i = 0; i < 8; ++i) {
      for (Eigen::Vector3f& point : scan.points) point.x() += 1e-4F;
      downsampler.downsample(scan, sweep);
      map.insert(sweep.points, motion);
    }
    Surfelizer(options).as_one_body(sweep.points, motion, {}, {&slice, 1});
    slice.associate(map, Reach::kOwnCell);
    slice.weigh(map, {});
  }

  Options options;
  Scan scan;
  Sweep sweep;
  Downsampler downsampler{options.scan};
  SweepMotion motion = SweepMotion::fit(0.F, 0.1024F, [](double) { return Pose(); });
  Bins bins{levels_of(options.map)};
  LocalMap map{options.map, options.surfels};
  Slice slice;
};

Hall& hall() {
  static Hall instance;
  return instance;
}

template <class Work>
void measure(benchmark::State& state, std::size_t items, const Work& work) {
  while (state.KeepRunning()) {
    work();
    benchmark::ClobberMemory();
  }
  state.SetItemsProcessed(state.iterations() * static_cast<std::int64_t>(items));
}

void thin(benchmark::State& state) {
  measure(state, hall().scan.points.size(), [&h = hall()] { h.downsampler.downsample(h.scan, h.sweep); });
}

void place(benchmark::State& state) {
  const Hall& h = hall();
  const Placement placement{h.bins.levels(), h.motion.coefficients[0].data(), h.motion.terms, 0.05F, 20, 4, 0};
  PlacedPoints placed{};
  measure(state, PlacedPoints::kCapacity,
          [&] { place_points(h.sweep.points, 0, PlacedPoints::kCapacity, placement, placed); });
}

void bin(benchmark::State& state) {
  Bins bins(hall().bins.levels());
  measure(state, hall().sweep.points.size(), [&, &h = hall()] { bins.fill(h.sweep.points, h.motion); });
}

void decompose(benchmark::State& state) {
  EigenColumns table;
  table.resize(hall().bins.all().size());
  for (std::size_t i = 0; i < table.size(); ++i) {
    table.set<6>(i, EigenField::kMatrix, hall().bins.all()[i].moments.covariance().data());
  }
  measure(state, table.size(), [&] { decompose_symmetric(table); });
}

void locate(benchmark::State& state) {
  measure(state, hall().slice.surfels.size(), [&h = hall()] { h.slice.follow(h.map, h.motion, 0); });
}

void associate(benchmark::State& state) {
  measure(state, hall().slice.surfels.size(), [&h = hall()] { h.slice.associate(h.map, Reach::kOwnCell); });
}

void weigh_robustly(benchmark::State& state) {
  measure(state, hall().slice.surfels.size(), [&h = hall()] { h.slice.weigh(h.map, {}); });
}

void count_facing(benchmark::State& state) {
  measure(state, hall().slice.surfels.size(),
          [&h = hall()] { benchmark::DoNotOptimize(h.slice.facing_weight(Vector6d::UnitX(), {})); });
}

Slice mixture_slice() {
  Options options;
  options.registration.mixture = true;
  Slice slice;
  Surfelizer(options).as_one_body(hall().sweep.points, hall().motion, {}, {&slice, 1});
  slice.associate(hall().map, Reach::kNeighbours);
  slice.weigh(hall().map, {});
  return slice;
}

void weigh_mixture(benchmark::State& state) {
  Slice slice = mixture_slice();
  measure(state, slice.surfels.size(), [&] { slice.weigh(hall().map, {}); });
}

void sum_mixture(benchmark::State& state) {
  Slice slice = mixture_slice();
  measure(state, slice.surfels.size(), [&] { slice.linearize(); });
}

BENCHMARK(thin);
BENCHMARK(place);
BENCHMARK(bin);
BENCHMARK(decompose);
BENCHMARK(locate);
BENCHMARK(associate);
BENCHMARK(weigh_robustly);
BENCHMARK(count_facing);
BENCHMARK(weigh_mixture);
BENCHMARK(sum_mixture);

}  // namespace
}  // namespace tharsis

BENCHMARK_MAIN();
