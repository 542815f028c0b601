#pragma once

#include "factors/fit.hpp"

namespace tharsis {

/// From best to worst.
enum class Verdict {
  kGood,
  kDoubtful,  ///< Worth another try with a wider inflation, and kept out of the map.
  kSuspect,   ///< Worth a search.
  kLost,
};

/// Holds a fit against those of the last scans, since what is usual differs widely between a hall and a wood.
class FitJudge {
 public:
  /// Unless `compares`, only a scan with next to no matches is lost.
  explicit FitJudge(bool compares) : compares_(compares) {}

  Verdict verdict(const Fit& fit) const;
  /// Whether a scan raised the prior's cost by far more than scans usually do. It learns from each call.
  bool jerked(double pull);
  void learn(const Fit& fit);
  /// No more than this share of the next scans lies in the map, until that has caught up.
  void expect_overlap(double share);
  void forget() {
    usual_quality_ = usual_matched_share_ = 0;
    overlap_ = 1;
  }

 private:
  bool compares_;
  double usual_pull_ = 10;
  double usual_quality_ = 0;
  double usual_matched_share_ = 0;
  double overlap_ = 1;
};

}  // namespace tharsis
