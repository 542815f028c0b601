#pragma once

#include "registration/slice.hpp"

namespace tharsis {

/// From best to worst.
enum class Verdict {
  kGood,
  kDoubtful,  ///< Worth another try with a wider blur.
  kSuspect,   ///< Worth a search, and kept out of the map.
  kLost,
};

/// Holds a fit against those of the last scans, since what is usual differs widely between a hall and a wood.
class FitJudge {
 public:
  /// Unless `compares`, only a scan with next to no matches is lost.
  explicit FitJudge(bool compares) : compares_(compares) {}

  Verdict verdict(const Fit& fit) const;
  void learn(const Fit& fit);
  void forget() { usual_quality_ = usual_matched_share_ = 0; }

 private:
  bool compares_;
  double usual_quality_ = 0;
  double usual_matched_share_ = 0;
};

}  // namespace tharsis
