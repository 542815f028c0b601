#pragma once

#include "odometry/tracker.hpp"

namespace tharsis {

/// Some clouds have been deskewed but keep their point times. They fit the map better as they are than deskewed again.
class SkewCheck {
 public:
  /// Looks at the sweep that was tracked last, until the answer is clear. True once the clouds prove to be rigid.
  bool finds_rigid(Tracker& tracker, const Sweep& sweep);

 private:
  double for_rigid_ = 0;
  double for_skew_ = 0;
};

}  // namespace tharsis
