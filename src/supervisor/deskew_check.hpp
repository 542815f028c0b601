#pragma once

#include "estimator/estimator.hpp"
#include "supervisor/search.hpp"

namespace tharsis {

/// Whether deskewing at this velocity moves the points by more than their noise.
bool skew_matters(const Sweep& sweep, const Vector6d& velocity);

/// Some clouds have been deskewed but keep their point times. They fit the map better as they are than deskewed again.
class DeskewCheck {
 public:
  explicit DeskewCheck(const Options& options) : options_(options) {}

  /// A sensor that starts in motion has no unbiased map yet, so each way gets a small map of its own: of two early
  /// sweeps, tried on two late ones. `middles` are the sweeps' poses.
  bool starts_rigid(RigidSearch& search, std::span<const Measured> scans, std::span<const TimedPose> middles) const;

  /// Looks at the state's newest sweep, until the answer is clear. True once the clouds prove to be rigid.
  bool finds_rigid(RigidSearch& search, const LocalMap& map, const Estimator& estimator, const State& state);

  /// Whether it goes by the residuals now. A spline that was fitted to a sample would hide what they show.
  bool reads_residuals() const { return reads_residuals_ && !residuals_.skewed(); }
  /// Whether the last looks have leant towards that.
  bool suspects_rigid() const { return residuals_.for_rigid > 0 && !residuals_.skewed(); }

 private:
  /// Sums the leads of "rigid" over "skewed", scan by scan. Giving up deskewing cannot be undone, and neither can
  /// ceasing to look, so no single scan may decide.
  struct Evidence {
    double most_per_scan = 0;
    double enough_for_rigid = 0;
    double enough_for_skew = 0;
    double for_rigid = 0;
    double for_skew = 0;

    void add(double lead, double noise = 0);
    bool rigid() const { return for_rigid >= enough_for_rigid; }
    bool skewed() const { return for_skew >= enough_for_skew; }
  };

  Options options_;
  std::optional<TimedPose> last_middle_;
  double matched_s_ = 0;
  bool reads_residuals_ = false;
  /// Tells when the motion changes. The map is made of deskewed scans and leans to skew, which must show much more.
  Evidence matches_{.most_per_scan = 2, .enough_for_rigid = 3, .enough_for_skew = 30};
  /// Tells in steady motion, where the map is bent just as the scans are. A log-likelihood ratio, and 7 is
  /// odds of 1,000.
  Evidence residuals_{.most_per_scan = 3, .enough_for_rigid = 7, .enough_for_skew = 21};
};

}  // namespace tharsis
