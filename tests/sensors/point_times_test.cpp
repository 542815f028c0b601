#include "tharsis/point_times.hpp"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <cmath>
#include <functional>
#include <numbers>

#include "sensors/sweep.hpp"

namespace tharsis {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

constexpr TimeNs kEpochNs = 1'700'000'000'000'000'000;
constexpr std::size_t kSweepPoints = 100;

/// Sweeps whose points are evenly spread over their period, in an order that is not that of time.
class PointTimesTest : public testing::Test {
 protected:
  PointTimesTest() { scan_.points.assign(kSweepPoints, Eigen::Vector3f(1, 2, 3)); }

  double offset_s(std::size_t i) const { return period_s_ * static_cast<double>(i * 37 % kSweepPoints) / kSweepPoints; }

  void write(TimeNs stamp_ns, const std::function<double(double)>& raw_of_offset) {
    scan_.stamp_ns = stamp_ns;
    raw_.clear();
    for (std::size_t i = 0; i < kSweepPoints; ++i) raw_.push_back(raw_of_offset(offset_s(i)));
  }

  const std::vector<float>& decode() {
    decoder_.decode(scan_, raw_, scan_.times_s);
    return scan_.times_s;
  }

  void expect_offsets(double shift_s = 0) {
    ASSERT_EQ(decode().size(), kSweepPoints) << decoder_.decision();
    for (std::size_t i = 0; i < kSweepPoints; ++i) {
      ASSERT_NEAR(scan_.times_s[i], offset_s(i) + shift_s, 1e-6) << decoder_.decision();
    }
  }

  double period_s_ = 0.1;
  Scan scan_;
  std::vector<double> raw_;
  PointTimeDecoder decoder_;
};

TEST_F(PointTimesTest, EveryUnitBaseClockAndPeriodGivesTheSameSeconds) {
  for (const double period_s : {0.01, 0.05, 0.1, 0.2, 0.4}) {
    for (const double per_second : {1.0, 1e3, 1e6, 1e9}) {
      for (const TimeNs start_ns : {kEpochNs, TimeNs{500'000'000'000}, TimeNs{0}}) {
        for (int form = 0; form < 4; ++form) {
          const bool absolute = form % 2 == 1;
          const double shift_s = form < 2 ? 0 : -period_s;
          SCOPED_TRACE(testing::Message()
                       << period_s << " s, " << per_second << " per s, " << start_ns << ", " << form);
          period_s_ = period_s;
          decoder_ = PointTimeDecoder();
          for (int i = 0; i < 20; ++i) {
            const TimeNs stamp_ns = start_ns + i * std::llround(period_s * 1e9);
            const double base_s = absolute ? static_cast<double>(stamp_ns) / 1e9 : 0;
            write(stamp_ns, [&](double offset_s) { return (base_s + shift_s + offset_s) * per_second; });
            expect_offsets(shift_s);
          }
          EXPECT_THAT(decoder_.take_warnings(), IsEmpty());
        }
      }
    }
  }
}

TEST_F(PointTimesTest, SaysWhatItDecidedAndWhy) {
  write(kEpochNs, [](double offset_s) { return 1.7e18 + offset_s * 1e9; });
  decode();
  EXPECT_EQ(decoder_.decision(), "nanoseconds, absolute: the values span 9.9e+07 and lie around the stamp");
}

TEST_F(PointTimesTest, UselessTimesMakeRigidScansWithOneWarning) {
  const std::vector<std::pair<std::function<double(double)>, std::string>> cases = {
      {[](double) { return 0.0; }, "all equal"},
      {[](double offset_s) { return static_cast<float>(1.7e9 + offset_s); }, "all equal"},
      // This sweep straddles a step of 128 s, which would pass for milliseconds.
      {[](double offset_s) { return static_cast<float>(1700000063.95 + offset_s); }, "float32"},
      {[](double offset_s) { return 10 * offset_s; }, "no unit"},
      {[](double) { return std::nan(""); }, "number"}};
  for (const auto& [raw_of_offset, reason] : cases) {
    decoder_ = PointTimeDecoder();
    write(kEpochNs, raw_of_offset);
    EXPECT_THAT(decode(), IsEmpty());
    EXPECT_THAT(decode(), IsEmpty());
    EXPECT_THAT(decoder_.take_warnings(), ElementsAre(HasSubstr(reason)));
  }
}

TEST_F(PointTimesTest, MissedReturnsAndUnsetTimesDoNotSpoilTheRest) {
  write(kEpochNs, [](double offset_s) { return 1.7e9 + offset_s; });
  scan_.points[1].setZero();
  scan_.points[2].x() = NAN;
  scan_.points[3].y() = INFINITY;
  raw_[1] = raw_[2] = raw_[3] = 12345;
  raw_[4] = NAN;
  raw_[5] = 0;
  ASSERT_EQ(decode().size(), kSweepPoints);
  for (std::size_t i = 1; i <= 5; ++i) EXPECT_TRUE(std::isnan(scan_.times_s[i]));
  EXPECT_NEAR(scan_.times_s[6], offset_s(6), 1e-6);
}

TEST_F(PointTimesTest, ASliverOfASweepKeepsTheUnit) {
  for (const double period_s : {0.1, 1e-4, 0.1}) {
    period_s_ = period_s;
    write(kEpochNs, [](double offset_s) { return offset_s * 1e9; });
    expect_offsets();
  }
}

TEST_F(PointTimesTest, AStrayTimeOrAJumpSpoilsOnlyItsOwnSweep) {
  for (const double base_s : {0.0, 1.7e9}) {
    decoder_ = PointTimeDecoder();
    for (const double stray_s : {0.0, 5.0, 67.0, 0.0, 67.0, 0.0}) {
      write(kEpochNs, [&](double offset_s) { return base_s + offset_s; });
      raw_[1] += stray_s;
      if (stray_s == 0) expect_offsets();
      EXPECT_EQ(decode().empty(), stray_s > 0) << stray_s;
    }
    EXPECT_THAT(decoder_.take_warnings(), ElementsAre(HasSubstr("rigid")));
  }
}

TEST_F(PointTimesTest, ThreeSweepsInARowChangeTheUnit) {
  for (const double first_per_second : {1.0, 1e6}) {
    decoder_ = PointTimeDecoder();
    write(kEpochNs, [&](double offset_s) { return offset_s * first_per_second; });
    decode();
    write(kEpochNs, [](double offset_s) { return offset_s * 1e3; });
    decode();
    decode();
    expect_offsets();
    EXPECT_THAT(decoder_.take_warnings(), testing::Contains(HasSubstr("now fit milliseconds")));
  }
}

TEST_F(PointTimesTest, TimesOnAnotherClockStartAtTheStamp) {
  write(kEpochNs, [](double offset_s) { return 812.5 + offset_s; });
  expect_offsets();
  EXPECT_THAT(decoder_.take_warnings(), ElementsAre(HasSubstr("sweep's start")));
}

TEST_F(PointTimesTest, OverridesWin) {
  period_s_ = 1;
  decoder_ = PointTimeDecoder({.unit = PointTimeOptions::Unit::kSeconds, .base = PointTimeOptions::Base::kAbsolute});
  write(250'000'000, [](double offset_s) { return offset_s; });
  expect_offsets(-0.25);
  decoder_ = PointTimeDecoder({.source = PointTimeOptions::Source::kNone});
  EXPECT_THAT(decode(), IsEmpty());
}

TEST_F(PointTimesTest, TimesComeFromTheAzimuthOnlyOnRequest) {
  period_s_ = 0.05;
  for (std::size_t i = 0; i < kSweepPoints; ++i) {
    const double azimuth = std::numbers::pi * (0.99 - 2 * offset_s(i) / period_s_);
    scan_.points[i] = Eigen::Vector3d(std::cos(azimuth), std::sin(azimuth), 1).cast<float>();
  }
  EXPECT_THAT(decode(), IsEmpty());

  decoder_ = PointTimeDecoder({.source = PointTimeOptions::Source::kAzimuth});
  decode();
  // The gap must not pass for a slower turn.
  for (const TimeNs stamp_ms : {50, 100, 400}) {
    scan_.stamp_ns = stamp_ms * 1'000'000;
    expect_offsets(-0.495 * period_s_);
  }
}

TEST_F(PointTimesTest, RefusesAWrongNumberOfTimes) {
  raw_ = {0.0, 0.1};
  EXPECT_THROW(decode(), std::invalid_argument);
}

TEST_F(PointTimesTest, TheEndIsTheLatestTimeOfAReturnWhereverItLies) {
  for (std::size_t i = 0; i < kSweepPoints; ++i) {
    Scan scan = scan_;
    scan.times_s.assign(kSweepPoints, 0.01F);
    scan.times_s[i] = 0.09F;
    scan.times_s[(i + 8) % kSweepPoints] = NAN;
    scan.times_s[(i + 9) % kSweepPoints] = 0.05F;
    EXPECT_EQ(last_time_s(scan), 0.09F);
    scan.points[i].setZero();
    EXPECT_EQ(last_time_s(scan), 0.05F);
  }
}

}  // namespace
}  // namespace tharsis
