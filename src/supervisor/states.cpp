#include "supervisor/states.hpp"

#include <algorithm>
#include <array>

namespace tharsis {
namespace {

struct Row {
  Evidence evidence;
  /// In any phase if unset.
  std::optional<Phase> phase;
  bool only_overdue;
  /// The phase stays if unset.
  std::optional<Phase> next;
  Status status;
  Reason reason;
  MapAction map;
  Doubt doubt;
  std::optional<EventKind> event;
};

using E = Evidence;
using P = Phase;
using S = Status;
using R = Reason;
using K = EventKind;
using enum MapAction;
using enum Doubt;

// The first row that holds decides. Where there have been rivals, a wrong guess would spoil the old map.
// clang-format off
constexpr auto kTable = std::to_array<Row>({
  // evidence           phase             overdue next              status          reason                map      doubt       event
  {E::kFewPoints,       {},               false,  {},               S::kPredicted,  R::kFewPoints,        kKeep,   kHeld,      {}},
  {E::kNoStructure,     {},               false,  P::kLost,         S::kLost,       R::kNoStructure,      kKeep,   kHeld,      K::kNoStructure},
  {E::kPoorFit,         P::kLost,         true,   P::kTracking,     S::kLost,       R::kPoorFit,          kRenew,  kPermanent, K::kNewMap},
  {E::kPoorFit,         {},               false,  P::kLost,         S::kLost,       R::kPoorFit,          kKeep,   kHeld,      K::kLost},
  {E::kRivals,          P::kRelocalizing, true,   P::kTracking,     S::kSearching,  R::kRelocalizing,     kRenew,  kPermanent, K::kPlaceUnconfirmed},
  {E::kRivals,          {},               false,  P::kRelocalizing, S::kSearching,  R::kRelocalizing,     kKeep,   kHeld,      K::kRelocalizing},
  {E::kUnconfirmed,     P::kRelocalizing, false,  P::kTracking,     S::kSearching,  R::kRelocalizing,     kRenew,  kPermanent, K::kPlaceUnconfirmed},
  {E::kUnconfirmed,     {},               false,  P::kTracking,     S::kSearching,  R::kRelocalizing,     kExtend, kPermanent, K::kPlaceUnconfirmed},
  {E::kJumped,          {},               false,  P::kTracking,     S::kSearching,  R::kRelocalizing,     kExtend, kCleared,   K::kJump},
  {E::kSensorsDisagree, {},               false,  P::kTracking,     S::kDegenerate, R::kSensorsDisagree,  kExtend, kCleared,   {}},
  {E::kOpenDirection,   {},               false,  P::kTracking,     S::kDegenerate, R::kOpenDirection,    kExtend, kCleared,   K::kDegenerate},
  {E::kDoubtfulFit,     {},               false,  P::kTracking,     S::kOk,         R::kNone,             kKeep,   kCleared,   {}},
  {E::kGoodFit,         {},               false,  P::kTracking,     S::kOk,         R::kNone,             kExtend, kCleared,   {}},
});
// clang-format on

}  // namespace

Decision decide(Phase phase, Evidence evidence, bool overdue) {
  const Row& row = *std::ranges::find_if(kTable, [&](const Row& candidate) {
    return candidate.evidence == evidence && candidate.phase.value_or(phase) == phase &&
           (overdue || !candidate.only_overdue);
  });
  return {row.next.value_or(phase), row.status, row.reason, row.map, row.doubt, row.event};
}

}  // namespace tharsis
