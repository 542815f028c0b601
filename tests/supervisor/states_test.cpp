#include "supervisor/states.hpp"

#include <gtest/gtest.h>

#include "supervisor/monitors.hpp"
#include "supervisor/relocalizer.hpp"

namespace tharsis {
namespace {

template <class Check>
void for_every_row(const Check& check) {
  for (const Phase phase : {Phase::kTracking, Phase::kLost, Phase::kRelocalizing}) {
    for (int evidence = 0; evidence <= static_cast<int>(Evidence::kGoodFit); ++evidence) {
      for (const bool overdue : {false, true}) {
        check(phase, static_cast<Evidence>(evidence), overdue, decide(phase, static_cast<Evidence>(evidence), overdue));
      }
    }
  }
}

TEST(StatesTest, OnlyAFitIsOkAndEveryOtherStatusHasAReason) {
  for_every_row([](Phase, Evidence evidence, bool, const Decision& decision) {
    EXPECT_EQ(decision.status == Status::kOk, evidence >= Evidence::kDoubtfulFit);
    EXPECT_EQ(decision.status == Status::kOk, decision.reason == Reason::kNone);
  });
}

TEST(StatesTest, NothingThatWasRejectedOrHasRivalsExtendsTheMap) {
  for_every_row([](Phase, Evidence evidence, bool, const Decision& decision) {
    EXPECT_TRUE(decision.map != MapAction::kExtend || (decision.accepted() && evidence != Evidence::kRivals));
    EXPECT_TRUE(decision.map == MapAction::kKeep || evidence > Evidence::kNoStructure) << "noise makes no map";
  });
}

TEST(StatesTest, TrackingResumesInAnUncertainPlaceOnlyWithItsDoubtKeptAndAnEvent) {
  for_every_row([](Phase, Evidence evidence, bool, const Decision& decision) {
    const bool uncertain = evidence >= Evidence::kPoorFit && evidence <= Evidence::kUnconfirmed;
    if (!uncertain) return;
    EXPECT_EQ(decision.doubt, decision.next == Phase::kTracking ? Doubt::kPermanent : Doubt::kHeld);
    EXPECT_TRUE(decision.event);
  });
}

TEST(StatesTest, TheOldMapIsGivenUpOnlyWhenTheLossIsOverdue) {
  EXPECT_EQ(decide(Phase::kTracking, Evidence::kPoorFit, true).map, MapAction::kKeep);
  EXPECT_EQ(decide(Phase::kLost, Evidence::kPoorFit, false).next, Phase::kLost);
  EXPECT_EQ(decide(Phase::kLost, Evidence::kPoorFit, true).map, MapAction::kRenew);
  EXPECT_EQ(decide(Phase::kLost, Evidence::kFewPoints, true).next, Phase::kLost);
}

Fit fit_with(double inliers) { return {.surfels = 1000, .weight = inliers}; }

TEST(MonitorsTest, AGapLowersTheBarButNotForGood) {
  const auto after_good_fits = [](UsualFit usual) {
    for (int i = 0; i < 50; ++i) usual = usual.after(fit_with(800), 0.1);
    return usual;
  };
  const UsualFit usual = after_good_fits({});
  EXPECT_EQ(grade(fit_with(80), usual), Grade::kPoor);
  EXPECT_EQ(grade(fit_with(80), usual.beyond(0.5)), Grade::kPoor);
  EXPECT_EQ(grade(fit_with(80), usual.beyond(100)), Grade::kGood);
  EXPECT_EQ(grade(fit_with(15), usual.beyond(100)), Grade::kPoor);
  EXPECT_EQ(grade(fit_with(80), after_good_fits(usual.beyond(100))), Grade::kPoor);
}

TEST(MonitorsTest, TheAllowanceForAGapDoesNotMakeAPlaceCertain) {
  Fit fit{.surfels = 1000, .weight = 500, .sharp_correspondences = 800, .sharp_weight = 400};
  const UsualFit usual = UsualFit{0.85, 0.8, 0.85}.beyond(10);
  EXPECT_EQ(grade(fit, usual), Grade::kGood);
  EXPECT_FALSE(explains(fit, usual));
  fit.sharp_weight = 650;
  EXPECT_TRUE(explains(fit, usual));
}

TEST(MonitorsTest, TheAllowanceForAGapEndsWithAScanThatDoesNotNeedIt) {
  const Fit sound = fit_with(800);
  UsualFit usual;
  for (int i = 0; i < 50; ++i) usual = usual.after(sound, 0.1);
  Fit stray = sound;
  stray.weight /= 8;
  EXPECT_NE(grade(stray, usual.beyond(10)), Grade::kPoor);
  EXPECT_EQ(grade(stray, usual.beyond(10).after(sound, 0.1)), Grade::kPoor);
}

TEST(MonitorsTest, ASlipAlongACorridorShowsWithNoHistory) {
  Fit fit = fit_with(800);
  fit.weakest = {100, 70};
  EXPECT_FALSE(has_slipped(fit));
  fit.weakest = {100, 10};
  EXPECT_TRUE(has_slipped(fit));
  EXPECT_EQ(grade(fit, {}), Grade::kGood);
}

TEST(LastSeenTest, ASlowSensorsVelocityIsBoundedByItsWay) {
  const auto after_half_a_metre = [](double speed_m_s, double step_s) {
    SplineSample now;
    now.pose.position.x() = 0.5;
    now.velocity[0] = speed_m_s;
    return LastSeen{.time_s = 10, .at = {}}.after(10 + step_s, now).at.velocity[0];
  };
  EXPECT_DOUBLE_EQ(after_half_a_metre(7.3, 0.5), 1.0);
  EXPECT_DOUBLE_EQ(after_half_a_metre(1.5, 0.5), 1.5);
  EXPECT_DOUBLE_EQ(after_half_a_metre(7.3, 0.1), 7.3);
}

}  // namespace
}  // namespace tharsis
