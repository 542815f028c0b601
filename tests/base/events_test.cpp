#include "base/events.hpp"

#include <gmock/gmock.h>

namespace tharsis {
namespace {

using testing::ElementsAre;
using testing::FieldsAre;
using testing::HasSubstr;
using testing::IsEmpty;

TEST(EventLogTest, AnEventSpansTheScansInARowThatHaveItsKind) {
  EventLog log;
  log.add(1, {});
  log.add(2, {{EventKind::kLost}, {EventKind::kLost}});
  log.add(3, {{EventKind::kLost}, {EventKind::kGap, 2.5}});
  EXPECT_THAT(log.take_ended(), IsEmpty());
  log.add(4, {{EventKind::kLost}});
  EXPECT_THAT(log.take_ended(), ElementsAre(FieldsAre("gap", 3, 3, HasSubstr("gap of 2.5 s"))));
  EXPECT_THAT(log.ongoing(), ElementsAre(FieldsAre("lost", 2, 4, HasSubstr("lost"))));
  EXPECT_THAT(log.take_ended(), IsEmpty());
}

TEST(EventLogTest, EachKindWarnsOnceAndSomeNever) {
  EventLog log;
  for (TimeNs stamp_ns = 0; stamp_ns < 6; ++stamp_ns) {
    log.add(stamp_ns, stamp_ns % 2 == 0 ? Findings{{EventKind::kLost}, {EventKind::kDegenerate}} : Findings{});
  }
  EXPECT_EQ(log.take_ended().size(), 6);
  EXPECT_THAT(log.take_warnings(), ElementsAre(HasSubstr("lost")));
}

TEST(EventLogTest, KeepsOnlyTheLatestForACallerWhoNeverAsks) {
  EventLog log;
  for (TimeNs stamp_ns = 0; stamp_ns < 30'000; ++stamp_ns) {
    log.add(stamp_ns, stamp_ns % 2 == 0 ? Findings{{EventKind::kImuGap}} : Findings{});
  }
  const std::vector<Event> events = log.take_ended();
  ASSERT_EQ(events.size(), 10'000);
  EXPECT_EQ(events.back().start_ns, 29'998);
}

}  // namespace
}  // namespace tharsis
