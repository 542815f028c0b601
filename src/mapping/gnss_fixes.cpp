#include "mapping/gnss_fixes.hpp"

#include <algorithm>

namespace tharsis::mapping {
namespace {

/// All satellites are above the receiver, so its vertical dilution of precision is about twice the horizontal one.
constexpr double kVerticalRatio = 2;
/// All land lies within this of any height, so it says nothing.
constexpr double kUnknownHeightM = 1e4;

}  // namespace

std::vector<std::string> complete_fixes(std::vector<GnssFix>& fixes) {
  const auto first = std::ranges::find_if(fixes, has_altitude);
  const bool lacks_heights = first == fixes.end() && !fixes.empty();
  double height_m = first != fixes.end() ? first->height_m : 0;
  for (GnssFix& fix : fixes) {
    const bool has_height = has_altitude(fix);
    if (has_height) height_m = fix.height_m;
    fix.height_m = height_m;
    Eigen::Matrix3d& covariance = fix.covariance_m2;
    if (!states_variance(fix, 0) || !states_variance(fix, 1)) {
      covariance = Eigen::Vector3d(1, 1, 0).asDiagonal() * (kUnstatedDeviationM * kUnstatedDeviationM);
    }
    if (has_height && states_variance(fix, 2)) continue;
    covariance.row(2).setZero();
    covariance.col(2).setZero();
    covariance(2, 2) = has_height ? kVerticalRatio * kVerticalRatio * covariance.diagonal().maxCoeff()
                                  : kUnknownHeightM * kUnknownHeightM;
  }
  if (!lacks_heights) return {};
  return {"the GNSS fixes have no altitude: they are used across and not up, so heights are only relative"};
}

}  // namespace tharsis::mapping
