#include "tharsis/config.hpp"

#include <gmock/gmock.h>

#include "run/scratch_folder.hpp"

namespace tharsis {
namespace {

using testing::ContainsRegex;
using testing::ThrowsMessage;

Config loaded(const std::string& text) {
  const ScratchFolder scratch;
  Config config;
  load_config(config, scratch.write("my.yaml", text));
  return config;
}

TEST(ConfigTest, EveryValueSurvivesTheFile) {
  Config config;
  apply_preset(config, "paper");
  config.odometry.scan.max_range_m = 100.0 / 3;
  config.odometry.imu.mode = ImuMode::kOff;
  config.input.skip_scans = 7;
  config.max_scans = 9;
  for (const char* name : {"", "null", "~", "a: b # \"c\"\nd", "[x]", " padded ", "/über"}) {
    config.input.topic = config.input.base_frame = name;
    const Config read = loaded(to_yaml(config));
    EXPECT_EQ(to_yaml(read), to_yaml(config));
    EXPECT_EQ(read.input.topic, name);
    EXPECT_EQ(read.input.base_frame, name);
    EXPECT_EQ(read.input.skip_scans, 7);
    EXPECT_EQ(read.odometry.scan.max_range_m, 100.0 / 3);
  }
}

TEST(ConfigTest, ReadsAFileAsPeopleWriteIt) {
  for (const char* text :
       {"spline:\n  order: 4\n", "spline.order: 4", "\xEF\xBB\xBFspline:\r\n\r\n  order: '4'  # cubic\r\n",
        "---\nversion: 1\nmap:\nspline: {order: 4}\n"}) {
    EXPECT_EQ(loaded(text).odometry.spline.order, 4) << text;
  }
  EXPECT_EQ(to_yaml(loaded("# nothing\n")), to_yaml(Config()));
}

TEST(ConfigTest, AMistakeIsNamedWithItsLine) {
  const auto refused = [](const char* pattern) { return ThrowsMessage<std::invalid_argument>(ContainsRegex(pattern)); };
  EXPECT_THAT([] { loaded("spline:\n  ordre: 3\n"); }, refused("my.yaml:2: .*'spline.order'"));
  EXPECT_THAT([] { loaded("\n\nspline.order: 9\n"); }, refused("my.yaml:3: spline.order cannot be '9'"));
  EXPECT_THAT([] { loaded("spline.order:\n"); }, refused("my.yaml:1: spline.order cannot be ''"));
  EXPECT_THAT([] { loaded("spline.order: [3]\n"); }, refused("single value"));
  EXPECT_THAT([] { loaded("spline: &a {order: *a}\n"); }, refused("single value"));
  EXPECT_THAT([] { loaded("spline.order: 3\nspline: {order: 2}\n"); }, refused("my.yaml:2: .*twice"));
}

TEST(ConfigTest, ANewerOrBrokenFileIsRefused) {
  const auto refused = [](const char* pattern) { return ThrowsMessage<InputError>(ContainsRegex(pattern)); };
  EXPECT_THAT([] { loaded("future: 1\nversion: 2\n"); }, refused("my.yaml:2: .*version 1"));
  EXPECT_THAT([] { loaded("spline: {order: 3\n"); }, refused("my.yaml:.*not valid YAML"));
  EXPECT_THAT([] { loaded("spline.order=3\n"); }, refused("my.yaml:1: expected 'key: value'"));
  EXPECT_THAT([] { loaded("\n{spline.order: 3},\n"); }, refused("my.yaml:2: .*stray"));
}

TEST(ConfigTest, AFailedLoadChangesNothing) {
  const ScratchFolder scratch;
  Config config;
  EXPECT_ANY_THROW(load_config(config, scratch.write("my.yaml", "spline.order: 4\nnonsense: 1\n")));
  EXPECT_EQ(to_yaml(config), to_yaml(Config()));
}

}  // namespace
}  // namespace tharsis
