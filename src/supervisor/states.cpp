#include "supervisor/states.hpp"

#include <algorithm>
#include <array>

namespace tharsis {
namespace {

struct Row {
  Evidence evidence;
  /// If set, the row holds only once this phase is overdue.
  std::optional<Phase> overdue;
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

// The first row that holds decides.
// clang-format off
constexpr auto kTable = std::to_array<Row>({
  // evidence           overdue           next              status          reason                map      doubt       event
  {E::kFewPoints,       {},               {},               S::kPredicted,  R::kFewPoints,        kKeep,   kHeld,      {}},
  {E::kNoStructure,     {},               P::kLost,         S::kLost,       R::kNoStructure,      kKeep,   kHeld,      K::kNoStructure},
  {E::kPoorFit,         P::kLost,         P::kTracking,     S::kLost,       R::kPoorFit,          kRenew,  kPermanent, K::kNewMap},
  {E::kPoorFit,         {},               P::kLost,         S::kLost,       R::kPoorFit,          kKeep,   kHeld,      K::kLost},
  {E::kRivals,          P::kRelocalizing, P::kTracking,     S::kSearching,  R::kRelocalizing,     kRenew,  kPermanent, K::kPlaceUnconfirmed},
  {E::kRivals,          {},               P::kRelocalizing, S::kSearching,  R::kRelocalizing,     kKeep,   kHeld,      K::kRelocalizing},
  {E::kUnconfirmed,     {},               P::kTracking,     S::kSearching,  R::kRelocalizing,     kExtend, kPermanent, K::kPlaceUnconfirmed},
  {E::kJumped,          {},               P::kTracking,     S::kSearching,  R::kRelocalizing,     kExtend, kCleared,   K::kJump},
  {E::kSensorsDisagree, {},               P::kTracking,     S::kDegenerate, R::kSensorsDisagree,  kExtend, kCleared,   {}},
  {E::kOpenDirection,   {},               P::kTracking,     S::kDegenerate, R::kOpenDirection,    kExtend, kCleared,   K::kDegenerate},
  {E::kDoubtfulFit,     {},               P::kTracking,     S::kOk,         R::kNone,             kKeep,   kCleared,   {}},
  {E::kGoodFit,         {},               P::kTracking,     S::kOk,         R::kNone,             kExtend, kCleared,   {}},
});
// clang-format on

}  // namespace

Decision decide(Phase phase, Evidence evidence, bool overdue) {
  const Row& row = *std::ranges::find_if(kTable, [&](const Row& candidate) {
    return candidate.evidence == evidence && (!candidate.overdue || (overdue && candidate.overdue == phase));
  });
  return {row.next.value_or(phase), row.status, row.reason, row.map, row.doubt, row.event};
}

}  // namespace tharsis
