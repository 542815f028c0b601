#include "run/report.hpp"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include "run/scratch_folder.hpp"

namespace tharsis {
namespace {

/// A floor of 64 m by 64 m in three levels, with a surfel in each cell.
std::vector<MapSurfel> floor_at(float x_m) {
  std::vector<MapSurfel> surfels;
  for (int level = 0; level < 3; ++level) {
    const float cell_m = std::ldexp(0.25F, level);
    for (int i = 0; i < 256 >> level; ++i) {
      for (int j = 0; j < 256 >> level; ++j) {
        const Eigen::Vector3f position = cell_m * Eigen::Vector3f(i + 0.5F, j + 0.5F, 0) + Eigen::Vector3f(x_m, -32, 0);
        surfels.push_back({position, Eigen::Vector3f::UnitZ(), cell_m, level});
      }
    }
  }
  return surfels;
}

std::size_t count_discs(const ReportMap& map) {
  std::size_t count = 0;
  map.for_each([&](const ReportMap::Disc&) { ++count; });
  return count;
}

TEST(ReportMap, KeepsOneDiscPerCellWithItsFirstVisit) {
  ReportMap map;
  map.merge(floor_at(-32), 0);
  map.merge(floor_at(-32), 1);
  EXPECT_EQ(count_discs(map), floor_at(-32).size());
  map.for_each([](const ReportMap::Disc& disc) { ASSERT_EQ(disc.visit, 0U); });
}

TEST(ReportMap, StaysBoundedAndCoversTheWholeRun) {
  constexpr std::uint32_t kFloors = 60;
  ReportMap map;
  for (std::uint32_t i = 0; i < kFloors; ++i) map.merge(floor_at(64.0F * i), i);
  EXPECT_LE(count_discs(map), ReportMap::kMaxSurfels);
  EXPECT_EQ(map.cell_m(0), 2);
  std::vector<int> discs(kFloors);
  map.for_each([&](const ReportMap::Disc& disc) { ++discs[disc.visit]; });
  EXPECT_THAT(discs, testing::Each(32 * 32));
}

TEST(Report, ALongRunLeavesRoomForAFullMapUnderTenMegabytes) {
  RunSummary summary;
  summary.name = std::string(100'000, '<');
  summary.warnings.assign(1000, std::string(5000, '<'));
  summary.events.assign(100'000, {"gap", 0, 1, std::string(200, 'x')});
  summary.verdict.doubts.assign(12, {"cause", "why", "advice", 1, std::vector<Verdict::Stretch>(20'000)});
  PoseTrack track;
  OptimizedTrack optimized;
  std::vector<ScanFigures> figures;
  for (TimeNs i = 0; i < 400'000; ++i) {
    track.poses.emplace_back(Eigen::Translation3d(static_cast<double>(i), 0, 0));
    track.stamps_ns.push_back(i * 100'000'000);
    figures.emplace_back(Estimate{}, 1.0);
    optimized.loops.push_back({0, track.stamps_ns.back()});
  }
  const ScratchFolder scratch;
  OutputFile file(scratch / "report.html", "report.html");
  Report().write(file, {summary, track, figures, {}, optimized}, Odometry());
  file.close();
  constexpr std::size_t kFullMapBytes = ReportMap::kMaxSurfels * 16 * 4 / 3;
  EXPECT_LT(scratch.read("report.html").size() + kFullMapBytes, 10'000'000U);
}

}  // namespace
}  // namespace tharsis
