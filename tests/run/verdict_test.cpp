#include "run/verdict.hpp"

#include <gmock/gmock.h>

namespace tharsis {
namespace {

using testing::HasSubstr;
using enum Verdict::Grade;

constexpr TimeNs kPeriodNs = 100'000'000;

/// 100 good scans over 100 m, to be spoilt.
class VerdictTest : public testing::Test {
 protected:
  VerdictTest() {
    summary_.length_m = 100;
    for (TimeNs i = 0; i < 100; ++i) stamps_ns_.push_back(i * kPeriodNs);
  }

  void spoil(int first, int last, Status status, Reason reason) {
    for (int i = first; i <= last; ++i) {
      scans_[i].status = status;
      scans_[i].reason = reason;
    }
  }
  void search(int first, int last) { spoil(first, last, Status::kSearching, Reason::kNotLocalized); }
  void lock(int first, int last) {
    summary_.mapping.locked_scans = last - first + 1;
    for (int i = 0; i < 100; ++i) scans_[i].locked = i >= first && i <= last;
  }
  Verdict judge() const { return judge_run(summary_, stamps_ns_, scans_); }

  RunSummary summary_;
  std::vector<TimeNs> stamps_ns_;
  std::vector<ScanFigures> scans_{100, ScanFigures(Estimate(), 1)};
};

TEST_F(VerdictTest, AWarningAloneDoubtsNoPose) {
  summary_.warnings = {"deg/s"};
  EXPECT_EQ(judge().grade, kGood);
  EXPECT_THAT(judge().text, HasSubstr("warnings"));
  EXPECT_TRUE(judge().doubts.empty());
}

TEST_F(VerdictTest, EveryReasonHasItsDoubt) {
  for (int reason = 1; reason <= static_cast<int>(Reason::kNotLocalized); ++reason) {
    spoil(10, 12, Status::kLost, static_cast<Reason>(reason));
    const Verdict verdict = judge();
    EXPECT_NE(verdict.grade, kGood);
    ASSERT_EQ(verdict.doubts.size(), 1);
    EXPECT_EQ(verdict.doubts[0].cause, to_string(static_cast<Reason>(reason)));
  }
}

TEST_F(VerdictTest, StretchesUnderASecondApartAreOne) {
  for (const int first : {10, 15, 50}) spoil(first, first + 2, Status::kDegenerate, Reason::kOpenDirection);
  for (int i = 0; i < 100; ++i) scans_[i].sigma_m = i < 50 ? 0.3F : 0.5F;
  const Verdict verdict = judge();
  EXPECT_EQ(verdict.grade, kDoubtful);
  EXPECT_EQ(verdict.doubts.at(0).scans, 9);
  EXPECT_THAT(verdict.doubts.at(0).stretches,
              testing::ElementsAre(testing::FieldsAre(10 * kPeriodNs, 17 * kPeriodNs, testing::DoubleNear(0, 1e-3)),
                                   testing::FieldsAre(50 * kPeriodNs, 52 * kPeriodNs, testing::DoubleNear(0.4, 1e-6))));
}

TEST_F(VerdictTest, ALossRuinsTheRunOnlyIfThePlaceIsNotFoundAgain) {
  spoil(40, 59, Status::kLost, Reason::kPoorFit);
  EXPECT_EQ(judge().grade, kDoubtful);
  summary_.events = {{"new_map", 60 * kPeriodNs, 60 * kPeriodNs, ""}};
  EXPECT_EQ(judge().grade, kBad);
  EXPECT_EQ(judge().doubts.at(0).scans, 40);
  summary_.events.clear();
  spoil(85, 99, Status::kSearching, Reason::kRelocalizing);
  EXPECT_EQ(judge().grade, kBad);
}

TEST_F(VerdictTest, MostlyPredictionsAreBad) {
  spoil(10, 70, Status::kPredicted, Reason::kFewPoints);
  EXPECT_EQ(judge().grade, kBad);
}

TEST_F(VerdictTest, AnUncertaintyOrAnErrorBeyondTwoPercentOfThePathIsBad) {
  for (const float off_m : {1.9F, 2.1F}) {
    summary_.errors.reset();
    scans_.back().sigma_m = off_m;
    EXPECT_EQ(judge().grade, off_m > 2 ? kBad : kGood);
    scans_.back().sigma_m = 0;
    summary_.errors.emplace().ate_m = off_m;
    EXPECT_EQ(judge().grade, off_m > 2 ? kBad : kGood);
  }
}

TEST_F(VerdictTest, PointsInAFixedFrameSpoilScansThatWereAllOk) {
  summary_.events = {{"fixed_frame", 60 * kPeriodNs, 99 * kPeriodNs, ""}};
  EXPECT_EQ(judge().grade, kBad);
  EXPECT_EQ(judge().doubts.at(0).scans, 100);
}

TEST_F(VerdictTest, ATrackThatLeavesTheSavedMapIsDoubtful) {
  search(0, 29);
  lock(30, 97);
  EXPECT_EQ(judge().grade, kGood);
  lock(30, 69);
  EXPECT_EQ(judge().grade, kDoubtful);
  EXPECT_EQ(judge().doubts.at(1).cause, "outside_map");
  EXPECT_EQ(judge().doubts.at(1).scans, 30);
}

TEST_F(VerdictTest, ALaterSearchIsToldFromTheFirst) {
  lock(10, 99);
  search(0, 9);
  EXPECT_THAT(judge(), testing::FieldsAre(kGood, HasSubstr("tracked from there"), testing::SizeIs(1)));
  search(50, 52);
  EXPECT_THAT(judge(), testing::FieldsAre(kDoubtful, HasSubstr("search for it again"), testing::_));
  search(99, 99);
  EXPECT_THAT(judge(), testing::FieldsAre(kBad, HasSubstr("not found again"), testing::_));
  search(0, 99);
  EXPECT_THAT(judge(), testing::FieldsAre(kBad, HasSubstr("never found"), testing::_));
}

}  // namespace
}  // namespace tharsis
