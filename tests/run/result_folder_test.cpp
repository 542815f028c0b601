#include "run/result_folder.hpp"

#include <gmock/gmock.h>

#include "run/scratch_folder.hpp"
#include "tharsis/run.hpp"

namespace tharsis {
namespace {

using testing::ElementsAre;

void fill(ResultFolder& folder, const std::string& text) {
  folder.create("scans.csv").write(text);
  folder.create("summary.json").write(text);
}

TEST(ResultFolderTest, AppearsOnlyWhenCommitted) {
  const ScratchFolder scratch;
  {
    ResultFolder folder(scratch / "deep/out/");
    fill(folder, "new");
    EXPECT_FALSE(std::filesystem::exists(scratch / "deep/out"));
    folder.commit();
  }
  EXPECT_THAT(scratch.names("deep"), ElementsAre("out"));
  EXPECT_EQ(scratch.read("deep/out/scans.csv"), "new");
}

TEST(ResultFolderTest, AnEarlierResultIsKeptOrReplacedWhole) {
  const ScratchFolder scratch;
  for (const char* name : {"scans.csv", "summary.json", "trajectory.tum", "notes.txt"}) scratch.write(name, "old");
  const std::set<std::string> before = scratch.names();
  for (const bool commit : {false, true}) {
    EXPECT_EQ(scratch.names(), before);
    EXPECT_EQ(scratch.read("scans.csv"), "old");
    ResultFolder folder(scratch / "");
    fill(folder, "new");
    if (commit) folder.commit();
  }
  EXPECT_THAT(scratch.names(), ElementsAre("notes.txt", "scans.csv", "summary.json"));
  EXPECT_EQ(scratch.read("scans.csv"), "new");
  EXPECT_EQ(scratch.read("notes.txt"), "old");
}

TEST(ResultFolderTest, RefusesToReplaceWhatNoRunWrote) {
  const ScratchFolder scratch;
  const std::filesystem::path own = scratch.write("config.yaml", "mine");
  EXPECT_THROW(ResultFolder(scratch / ""), OutputError);
  EXPECT_THROW(ResultFolder{own}, OutputError);
  EXPECT_THROW(ResultFolder(own / "below"), OutputError);
  EXPECT_THAT(scratch.names(), ElementsAre("config.yaml"));
}

TEST(ResultFolderTest, AClaimGivesWayToInputsAndToWhatNoRunWrote) {
  const ScratchFolder scratch;
  for (const char* name : {"scans.csv", "summary.json", "own", "input", "stale"}) scratch.write(name, "old");
  const auto is_written = [](const std::filesystem::path& path) { return path.filename() != "own"; };
  const std::vector inputs = {scratch / "below/../input", scratch / "tharsis-input"};
  ResultFolder folder(scratch / "");
  EXPECT_EQ(folder.claim("stale", inputs, is_written), "stale");
  for (const char* name : {"own", "input"}) folder.create(folder.claim(name, inputs, is_written)).write("new");
  fill(folder, "new");
  folder.commit();
  EXPECT_EQ(scratch.read("own") + scratch.read("input"), "oldold");
  EXPECT_EQ(scratch.read("tharsis-own") + scratch.read("tharsis-2-input"), "newnew");
  EXPECT_FALSE(std::filesystem::exists(scratch / "stale"));
}

TEST(ResultFolderTest, AFullDiskIsAnErrorEvenForAShortFile) {
  OutputFile file("/dev/full", "out/scans.csv");
  file.write("short");
  EXPECT_THAT([&] { file.close(); },
              testing::ThrowsMessage<OutputError>(testing::ContainsRegex("out/scans.csv: .*free some space")));
}

}  // namespace
}  // namespace tharsis
